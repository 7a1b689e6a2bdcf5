//! Fusion of two height fields z(x,y), as in the paper.

use rayon::prelude::*;

use super::first_stage::FirstStage;
use super::{Findings, FusionError, Gap, Linkage, Noise, Pair, Site, Smoothing, register};
use crate::geometry::{Bounds, Surface, Vec2, Vec3, curve_order, evenly_spaced};
use crate::gp::{Estimate, Singular};
use crate::surface::cloud::triangulate_plane;

/// Larger scans get triangles, unless a Gaussian process is asked for.
const GP_UP_TO: usize = 200_000;
const LEAST_POINTS: usize = 30;
/// The scanned region is found from this many points, and described by this many.
const OUTLINE_POINTS: usize = 20_000;
const SURVEY_POINTS: usize = 4000;
/// More noise than this share of the extent is no noise, but a second layer.
const MOST_NOISE: f64 = 0.02;

#[derive(Clone, Copy, Debug, Default)]
pub struct HeightOptions {
    pub smoothing: Option<Smoothing>,
    pub icp: bool,
    pub scan_noise: Option<f64>,
    pub probe_noise: Option<f64>,
    /// How many points to propose for probing.
    pub next: usize,
}

/// The two stages at one place.
#[derive(Clone, Copy, Debug)]
pub struct FusedHeight {
    pub scanned: Estimate,
    pub scale: f64,
    pub shift: Estimate,
}

impl FusedHeight {
    pub fn fused(&self) -> Estimate {
        Estimate {
            value: self.scanned.value + self.shift.value,
            sd: (self.scale * self.scanned.sd).hypot(self.shift.sd),
        }
    }
}

/// The first stage, and where it holds.
struct Scanned {
    stage: FirstStage,
    region: Surface,
    bounds: Bounds,
    /// About how far apart the outline's points are.
    spacing: f64,
}

impl Scanned {
    fn covers(&self, at: &Vec2) -> bool {
        self.region.closest_where(&at.push(0.0), None, 2.0 * self.spacing, |_| true).is_some()
    }

    fn gap(&self, point: &Vec3) -> Option<Gap> {
        let at = Some(point.xy()).filter(|at| self.covers(at))?;
        // Over a few points, as one triangle's slope is mostly noise.
        let rise =
            |step: Vec2| (self.stage.height(&(at + step)) - self.stage.height(&(at - step))) / (2.0 * step.norm());
        let [x, y] = [Vec2::x(), Vec2::y()].map(|axis| rise(axis * self.spacing));
        let normal = Vec3::new(-x, -y, 1.0).normalize();
        Some(Gap { distance: (point.z - self.stage.height(&at)) * normal.z, normal })
    }

    fn sites(&self, places: &[Vec2]) -> Result<Vec<(Site, Estimate)>, Singular> {
        let (centre, half) = (self.bounds.centre(), self.bounds.size().xy().max() / 2.0);
        let site = |(at, scanned): (&Vec2, Estimate)| {
            let (across, height) = ((at - centre.xy()) / half, scanned.value - centre.z);
            (Site { at: at.push(scanned.value), place: at.push(0.0), height, across, tilt: across.push(0.0) }, scanned)
        };
        Ok(places.iter().zip(self.stage.estimates(places)?).map(site).collect())
    }
}

/// In the scan's frame and unit.
pub struct FusedHeights {
    scanned: Scanned,
    linkage: Linkage,
    pub smoothing: Smoothing,
    pub scan_noise: Noise,
    pub findings: Findings,
}

impl FusedHeights {
    pub fn fit(scan: &[Vec3], probes: &[Vec3], options: HeightOptions) -> Result<Self, FusionError> {
        let (bounds, order) = (Bounds::of(scan), curve_order(scan));
        let some = |count| evenly_spaced(scan.len(), count).map(|index| scan[order[index] as usize].xy());
        let region = triangulate_plane(some(OUTLINE_POINTS));
        if scan.len() < LEAST_POINTS || region.area() <= 1e-6 * bounds.diagonal().powi(2) {
            return Err(FusionError::NotHeights);
        }
        let smoothing =
            options.smoothing.unwrap_or(if scan.len() <= GP_UP_TO { Smoothing::Gp } else { Smoothing::Triangles });
        let (stage, scan_noise) = FirstStage::fit(scan, smoothing, options.scan_noise)?;
        let spacing = (region.area() / region.vertices.len() as f64).sqrt();
        let (scanned, extent) = (Scanned { stage, region: Surface::new(region), bounds, spacing }, bounds.diagonal());
        if scan_noise.sd > MOST_NOISE * extent {
            return Err(FusionError::NotHeights);
        }

        let registered = register(probes, extent, options.icp, |point| scanned.gap(point))?;
        let on_scan: Vec<&Vec3> = registered.points.iter().filter(|point| scanned.covers(&point.xy())).collect();
        let sites = scanned.sites(&Vec::from_iter(on_scan.iter().map(|point| point.xy())))?;
        let pair = |(probe, (site, first)): (&Vec3, (Site, Estimate))| Pair {
            site,
            difference: probe.z - first.value,
            scan_sd: first.sd,
        };
        let pairs: Vec<Pair> = on_scan.into_iter().zip(sites).map(pair).collect();
        let linkage = Linkage::fit(&pairs, extent, options.probe_noise)?;

        let survey = Vec::from_iter(scanned.sites(&Vec::from_iter(some(SURVEY_POINTS)))?.into_iter().map(|at| at.0));
        let survey = Vec::from_iter(survey.iter().copied().zip(linkage.shifts(&survey)?));
        let findings = Findings::new(&linkage, (&registered, &pairs), &survey, options.next)?;
        Ok(Self { scanned, linkage, smoothing, scan_noise, findings })
    }

    /// At each point's x and y; None where the scan shows nothing.
    pub fn at(&self, points: &[Vec3]) -> Result<Vec<Option<FusedHeight>>, Singular> {
        let covered: Vec<bool> = points.par_iter().map(|point| self.scanned.covers(&point.xy())).collect();
        let places = Vec::from_iter(points.iter().zip(&covered).filter(|at| *at.1).map(|(point, _)| point.xy()));
        let (sites, first): (Vec<Site>, Vec<Estimate>) = self.scanned.sites(&places)?.into_iter().unzip();
        let mut found = (sites.iter().zip(first).zip(self.linkage.shifts(&sites)?))
            .map(|((site, scanned), shift)| FusedHeight { scanned, scale: self.linkage.scale(site), shift });
        Ok(covered.into_iter().map(|covered| if covered { found.next() } else { None }).collect())
    }
}
