//! A measured scan's points on and near the piece, for the chart that looks at more than the map.
//!
//! It is made from the file and the stored summary, and only on request. So it is the same whenever it is made, and
//! a part that does not need it pays nothing.

use rayon::prelude::*;

use super::sampling::Sampling;
use super::scan::Scan;
use super::scanner::ScannerReport;
use super::table::Table;
use super::{Inspector, Summary, checks};
use crate::formats::Contents;
use crate::geometry::{CurveTree, Neighbours, Pose, PoseRows, Vec3, moved, pose_from_rows};

/// More points than this add little once they are averaged.
const MOST_POINTS: usize = 150_000;
/// A point belongs to the piece within this share of the nominal's size, which leaves room for a member to move.
const REACH: f64 = 0.1;
/// In the search for tables, a point is on the nominal within this many noise sigmas plus this share of its size.
const BAND_SIGMAS: f64 = 4.0;
const BAND_SHARE: f64 = 0.005;
/// On a square raster, the tenth neighbour lies this many spacings away.
const SPACINGS_PER_REACH: f64 = 1.83;

/// Points without the tables and the ignored regions. Everything is in the nominal's frame.
#[derive(Clone)]
pub struct PointSample {
    pub points: Vec<Vec3>,
    /// For each point, a direction out of the material.
    pub sides: Vec<Vec3>,
    /// Whether the sides point to the scanner.
    pub has_rays: bool,
    /// The usual gap between points, or between scan lines.
    pub spacing_mm: f64,
    /// How far neighbouring points usually scatter about their own plane.
    pub roughness_mm: f64,
}

impl Inspector {
    /// `summary` is what measuring this file gave. None if hardly any of its points lie near the nominal.
    pub fn sample_points(&self, file: Contents, summary: &Summary) -> Option<PointSample> {
        let scan = self.in_mm(file, &self.settings).0;
        self.sample(scan, &summary.pose, summary.evidence.map(|evidence| evidence.scanner), summary.noise_sd_mm)
    }

    /// The same for a piece's views, each with its name. It is as coarse and as rough as the worst of them.
    pub fn sample_views(&self, files: Vec<(String, Contents)>, summary: &Summary) -> Option<PointSample> {
        let of_view = |(name, file): (String, Contents)| {
            let view = summary.views.iter().find(|view| view.name == name)?;
            self.sample(
                self.in_mm(file, self.settings_of(Some(&name))).0,
                &view.pose,
                Some(view.scanner),
                view.noise_sd_mm,
            )
        };
        files.into_iter().map(of_view).collect::<Option<Vec<_>>>()?.into_iter().reduce(|all, view| PointSample {
            points: [all.points, view.points].concat(),
            sides: [all.sides, view.sides].concat(),
            has_rays: all.has_rays && view.has_rays,
            spacing_mm: all.spacing_mm.max(view.spacing_mm),
            roughness_mm: all.roughness_mm.max(view.roughness_mm),
        })
    }

    fn sample(
        &self,
        scan: Scan,
        pose: &PoseRows,
        scanner: Option<ScannerReport>,
        noise_sd: f64,
    ) -> Option<PointSample> {
        let pose = pose_from_rows(pose);
        let scan = self.without_tables(scan, &pose, noise_sd)?;
        let rays = scanner.filter(|scanner| scanner.has_rays());

        let nodes = &self.nominal.layout().nodes;
        let tree = Neighbours::new(nodes.iter().map(|node| &node.position));
        let place = |index: usize| {
            let point = moved(&pose, &scan.points[index]);
            let (node, distance) = tree.nearest(&point, 1).pop()?;
            let by_ray = rays.and_then(|scanner| scanner.seen_from(&point));
            let by_file = || (pose.rotation * scan.side(index)).try_normalize(0.0);
            let is_wanted = distance <= REACH * self.nominal.size && !self.applied.ignored[node];
            is_wanted.then(|| (point, by_ray.or_else(by_file).unwrap_or(nodes[node].normal)))
        };
        let (points, sides): (Vec<Vec3>, Vec<Vec3>) =
            (0..scan.len()).into_par_iter().with_min_len(1024).filter_map(place).unzip();
        if points.len() < checks::LEAST_POINTS_ON_PART {
            return None;
        }
        let sampling = Sampling::of(&CurveTree::new(&points), |_| true);
        let spacing_mm = sampling.reach / SPACINGS_PER_REACH;
        Some(PointSample { points, sides, has_rays: rays.is_some(), spacing_mm, roughness_mm: sampling.roughness })
    }

    fn without_tables(&self, scan: Scan, pose: &Pose, noise_sd: f64) -> Option<Scan> {
        if scan.len() < checks::LEAST_POINTS {
            return None;
        }
        let band = BAND_SIGMAS * noise_sd + BAND_SHARE * self.nominal.size;
        let tables = Table::find(&self.nominal, &CurveTree::new(&scan.points), None, pose, band);
        let on_table = scan.mark(|point| tables.iter().any(|table| table.holds(point)));
        Some(scan.sample_where(MOST_POINTS, |index| !on_table[index]))
    }
}
