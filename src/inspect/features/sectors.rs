//! Cuts a rim into sectors, and finds each one's points on the sheet's face and on its cut wall.

use super::Scene;
use super::locate::Located;
use super::recognise::Feature;
use crate::geometry::primitive::Primitive;
use crate::geometry::statistics::median;
use crate::geometry::{Edge, Ray, Vec3};

/// A sector is this many resolutions long, unless that gives fewer or more sectors than these.
const SECTOR_RESOLUTIONS: f64 = 3.0;
const SECTORS: std::ops::RangeInclusive<usize> = 10..=64;
/// A hole's radius must be this many resolutions, or its void is no more than a gap between points.
const LEAST_RADIUS: f64 = 1.5;
/// The rim is sought within this share of a hole's radius, or of the nominal's size for an edge; and always within this
/// many resolutions.
const HOLE_SEARCH: f64 = 0.6;
const EDGE_SEARCH: f64 = 0.03;
const LEAST_SEARCH: f64 = 4.0;
/// The face's level is taken from at least this many points in each sector.
const LEAST_LEVEL_POINTS: usize = 3;
/// Beside the noise, a point may leave that level by this share of the search's reach, as the sheet may bend.
const LEVEL_SLOPE: f64 = 0.03;
/// A point is a stray if the next one lies this many resolutions behind it.
const LONELY: f64 = 1.5;
/// A wall is seen if this many points between the sheet's faces agree on it within the noise.
const LEAST_WALL_POINTS: usize = 3;
/// A side is straight if this many sectors lie within 2.5° of it.
const LEAST_STRAIGHT_SECTORS: usize = 3;
const ALONG_SIDE: f64 = 0.999;
/// Its rows are looked for up to this many resolutions from the edge.
const ROWS_REACH: f64 = 2.0;
/// They are rows if the widest gap between them is this many times what scattered points would leave.
const CLEAR_ROWS: f64 = 2.0;

/// A stretch of the rim, in the shape's own frame.
#[derive(Clone, Copy)]
struct Sector {
    middle: Vec3,
    /// Along the face, and into the material.
    inwards: Vec3,
    normal: Vec3,
}

/// A point near the rim.
#[derive(Clone, Copy)]
pub struct RimReading {
    pub local: Vec3,
    /// Into the material.
    pub depth: f64,
    /// Above the nominal face.
    height: f64,
}

#[derive(Default)]
pub struct SectorPoints {
    /// The nearest to the void first.
    pub on_face: Vec<RimReading>,
    /// The middle one of those on the wall.
    pub on_wall: Option<RimReading>,
}

pub struct RimSearch<'a> {
    scene: &'a Scene<'a>,
    feature: &'a Feature,
    sectors: Vec<Sector>,
    pub sector_length: f64,
    resolution: f64,
    reach: f64,
    near: Vec<usize>,
}

impl<'a> RimSearch<'a> {
    /// None if a hole is too small for the scan.
    pub fn new(scene: &'a Scene<'a>, located: &'a Located) -> Option<Self> {
        let placed = scene.placed;
        let feature = &located.feature;
        let resolution = placed.limits.sampling.resolution();
        let radius = feature.shape.form.radius();
        if feature.is_hollow && radius < LEAST_RADIUS * resolution {
            return None;
        }
        let own_reach = if feature.is_hollow { HOLE_SEARCH * radius } else { EDGE_SEARCH * placed.nominal.size };
        let reach = own_reach.max(LEAST_SEARCH * resolution);
        let (sectors, sector_length) = sectors(feature, resolution);

        // A hole's points lie about its axis, and an edge's along it.
        let size = located.bounds.diagonal();
        let (way, radius) = if feature.is_hollow { (Vec3::z(), size / 2.0) } else { (Vec3::x(), reach) };
        let way = feature.shape.frame.rotation * way;
        let ray = Ray::new(
            placed.in_scan(&(located.bounds.centre() - way * size)),
            placed.alignment.pose.rotation.inverse() * way,
        );
        let mut near = placed.tree.along(&ray, radius + 2.0 * reach);
        near.retain(|&index| {
            located.bounds.squared_distance(&placed.point(index)) < (2.0 * reach + feature.length).powi(2)
        });
        near.sort_unstable();
        Some(Self { scene, feature, sectors, sector_length, resolution, reach, near })
    }

    /// The noise lies along the rays, so a slanting view spreads some of it across the rim.
    pub fn sideways_noise(&self) -> f64 {
        /// The least share of the noise that is taken to lie across it.
        const LEAST_SHARE: f64 = 0.2;
        let placed = self.scene.placed;
        let towards = placed.view.map(|view| view.towards(&placed.in_scan(&self.feature.place)));
        let ray = self.feature.shape.frame.rotation.inverse()
            * (placed.alignment.pose.rotation * towards.unwrap_or_default());
        let slants = self
            .sectors
            .iter()
            .map(|sector| (ray.dot(&sector.inwards) / ray.dot(&sector.normal).abs().max(LEAST_SHARE)).abs());
        self.scene.noise.sd * median(&mut Vec::from_iter(slants)).max(LEAST_SHARE)
    }

    /// Each sector's points, with the rim where `shape` has it. A sheet is taken by its better seen side.
    pub fn points(&self, shape: &Primitive) -> Vec<SectorPoints> {
        let mut by_sector = vec![Vec::new(); self.sectors.len()];
        for (rank, point) in self.near.iter().filter_map(|&index| self.in_sector(shape, index)) {
            by_sector[rank].push(point);
        }
        let thickness = self.feature.length;
        let count_at =
            |level: f64| by_sector.iter().flatten().filter(|point| self.may_be_on_face(point, level)).count();
        let is_from_below = count_at(-thickness) > 2 * count_at(0.0);
        by_sector.into_iter().map(|points| self.sort_out(points, is_from_below)).collect()
    }

    /// None if the point is too far from the rim.
    fn in_sector(&self, shape: &Primitive, index: usize) -> Option<(usize, RimReading)> {
        let placed = self.scene.placed;
        let local = shape.local(&placed.point(index));
        let from_hole = self.feature.is_hollow.then(|| shape.form.standoff(&local).distance);
        if from_hole.is_some_and(|depth| depth.abs() > self.reach) {
            return None;
        }
        let across = |sector: &Sector| (local - sector.middle).cross(&sector.normal).norm_squared();
        let (rank, _) = self.sectors.iter().map(across).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?;
        let Sector { middle, inwards, normal } = self.sectors[rank];
        let offset = local - middle;
        let depth = from_hole.unwrap_or(offset.dot(&inwards));
        let is_past_its_ends = offset.dot(&inwards.cross(&normal)).abs() > self.sector_length / 2.0;
        // Beyond a narrow gap, the sheet may go on.
        let is_of_another_edge = depth < -self.resolution
            && placed.feet[index].distance.abs() < self.resolution / 2.0
            && placed.feet[index].edge == Edge::Smooth;
        let belongs = from_hole.is_some() || (depth.abs() <= self.reach && !is_past_its_ends && !is_of_another_edge);
        belongs.then(|| (rank, RimReading { local, depth, height: offset.dot(&normal) }))
    }

    /// Well within the material, and near the face's nominal `level`.
    fn may_be_on_face(&self, point: &RimReading, level: f64) -> bool {
        let window = self.scene.placed.limits.band.max(self.feature.length / 2.0).max(self.resolution);
        point.depth > self.reach / LEAST_SEARCH && (point.height - level).abs() < window
    }

    fn sort_out(&self, mut points: Vec<RimReading>, is_from_below: bool) -> SectorPoints {
        let noise = self.scene.placed.limits.noise;
        let thickness = self.feature.length;
        let nominal_level = if is_from_below { -thickness } else { 0.0 };
        let mut heights = Vec::from_iter(
            points.iter().filter(|point| self.may_be_on_face(point, nominal_level)).map(|point| point.height),
        );
        if heights.len() < LEAST_LEVEL_POINTS {
            return SectorPoints::default();
        }
        let level = median(&mut heights);
        let slack = noise / 2.0 + LEVEL_SLOPE * self.reach;
        let under_face = |point: &RimReading| if is_from_below { point.height - level } else { level - point.height };
        points.sort_by(|a, b| a.depth.total_cmp(&b.depth));

        let between_faces =
            Vec::from_iter(points.iter().filter(|point| (slack..thickness - slack).contains(&under_face(point))));
        let is_agreed = |middle: &&&RimReading| {
            let agreeing =
                between_faces.iter().filter(|point| (point.depth - middle.depth).abs() < noise / 2.0).count();
            agreeing >= LEAST_WALL_POINTS && 2 * agreeing > between_faces.len()
        };
        let on_wall = between_faces.get(between_faces.len() / 2).filter(is_agreed).map(|point| **point);

        points.retain(|point| under_face(point).abs() < slack);
        let lonely =
            points.windows(2).take_while(|pair| pair[1].depth - pair[0].depth > LONELY * self.resolution).count();
        points.drain(..lonely);
        // Flying pixels can agree by chance, but a wall begins where the face ends.
        let on_wall =
            on_wall.filter(|wall| points.first().is_some_and(|last| (last.depth - wall.depth).abs() < self.resolution));
        SectorPoints { on_face: points, on_wall }
    }

    /// The gap between the scanner's rows along a straight side that faces `inwards`. None if the side's wall is seen,
    /// or if its points do not lie in rows.
    pub fn row_gap(&self, points: &[SectorPoints], inwards: &Vec3) -> Option<f64> {
        let on_side = self.sectors.iter().zip(points).filter(|(sector, _)| sector.inwards.dot(inwards) > ALONG_SIDE);
        let by_gaps = Vec::from_iter(on_side.clone().filter(|(_, points)| points.on_wall.is_none()));
        if by_gaps.len() < LEAST_STRAIGHT_SECTORS || 2 * by_gaps.len() < on_side.count() {
            return None;
        }
        let reach = ROWS_REACH * self.resolution;
        let depths = by_gaps.iter().flat_map(|(_, points)| points.on_face.iter().map(|point| point.depth));
        let mut depths = Vec::from_iter(depths.filter(|depth| (-self.resolution / 2.0..reach).contains(depth)));
        depths.sort_by(f64::total_cmp);
        let widest = depths.windows(2).map(|pair| pair[1] - pair[0]).reduce(f64::max)?;
        let count = depths.len() as f64;
        (widest > CLEAR_ROWS * reach * count.ln() / count).then_some(widest)
    }
}

/// Also returns their length.
fn sectors(feature: &Feature, resolution: f64) -> (Vec<Sector>, f64) {
    let steps = || feature.outline.windows(2).map(|ends| (ends[0], ends[1].position - ends[0].position));
    let whole: f64 = steps().map(|(_, step)| step.norm()).sum();
    let count = ((whole / (SECTOR_RESOLUTIONS * resolution)) as usize).clamp(*SECTORS.start(), *SECTORS.end());
    let length = whole / count as f64;
    let to_local = feature.shape.frame.rotation.inverse();
    let mut sectors = Vec::new();
    let mut passed = 0.0;
    for (start, step) in steps() {
        while sectors.len() < count && (sectors.len() as f64 + 0.5) * length < passed + step.norm() {
            let along = step.normalize();
            let middle = start.position + along * ((sectors.len() as f64 + 0.5) * length - passed);
            let inwards = to_local * start.normal.cross(&along);
            sectors.push(Sector { middle: feature.shape.local(&middle), inwards, normal: to_local * start.normal });
        }
        passed += step.norm();
    }
    (sectors, length)
}
