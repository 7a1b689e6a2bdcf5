//! The steps from a file's contents to a measurement. [`Inspector::measure_scan`] lists them.

use tracing::debug;

use super::align::{self, Alignment, SearchInput};
use super::drawing::{Datum, Particulars};
use super::flaw::Flaw;
use super::measurement::{Evidence, Fitted, NoiseModel};
use super::placed::PlacedScan;
use super::places::Places;
use super::points::{Classified, PointClass, Scene};
use super::sampling::Sampling;
use super::scan::{Scan, Side};
use super::scanner::{Scanner, StatedPlace};
use super::table::Table;
use super::{
    Inspector, Measurement, Rejection, ScanSettings, Summary, back_skin, checks, datum, features, places, points,
    readings, rivals, second_piece, sides, thinned,
};
use crate::formats::{Contents, ScannerPlace};
use crate::geometry::statistics::median;
use crate::geometry::{CurveTree, Pose, Vec3, pose_rows};
use crate::surface::{self, Reconstruction};

/// Datums are taken to face the scanner only on walls thinner than this share of the nominal's size. On thicker ones
/// the closest face is the safer guess.
const THIN_ENOUGH_TO_ASSUME: f64 = 0.01;
/// The pose is fitted again if more than one point in this many pulled on it without being on the measured surface.
const POINTS_PER_FALSE_MATCH: usize = 500;

/// A pose that is good enough to start the exact fit from, and the tables that show in it.
struct RoughFit {
    alignment: Alignment,
    tables: Vec<Table>,
}

/// A file's points in mm, once they have passed the first checks.
#[derive(Clone)]
pub(super) struct Opened {
    pub scan: Scan,
    pub stated: StatedPlace,
    pub invalid_points: usize,
    pub advice: checks::Advice,
}

impl Inspector {
    /// Aligns, maps and judges one scan.
    pub fn measure_contents(&self, file: Contents) -> Result<Measurement, Rejection> {
        let Opened { scan, stated, invalid_points, advice } = self.open(file, &self.settings)?;
        self.measure_scan(scan, &stated, invalid_points).map_err(|rejection| advice.explain(rejection))
    }

    fn measure_scan(&self, mut scan: Scan, stated: &StatedPlace, invalid: usize) -> Result<Measurement, Rejection> {
        // Find the scanner, and align: roughly with everything in view, then exactly without the background.
        let (start, scene) = self.locate(&mut scan, stated, &self.settings, None)?;
        debug!(stage = "locate");
        let tree = CurveTree::new(&scan.points);
        let mut placed = self.align_exactly(&scan, &tree, &start, &scene);
        let sided = sides::follow_sheets(&placed, self.scanner_hint(&self.settings), self.applied.has_datums());
        if let Some(sided) = &sided {
            placed = placed.fit_with_sides(sided);
        }
        debug!(stage = "fit and project");

        // Classify the points. Only those on the surface decide the final pose.
        let classified = classify_points(&placed, &scene)?;
        self.refit_to_surface(&mut placed, &classified.classes);
        datum::place(&mut placed, &self.applied, &classified.classes)?;
        debug!(stage = "class the points");

        // Map the deviations. The map shows which places were seen, so the places are classified after it.
        let mut surface = self.map_deviations(&placed, &classified.classes)?;
        debug!(stage = "map");
        let places = places::classify(&placed, &classified, &scene, &mut surface.map);
        debug!(stage = "class the places");

        let measurement = self.judge(&placed, &classified, &scene, surface, places, invalid)?;
        debug!(stage = "judge");
        Ok(measurement)
    }

    pub(super) fn open(&self, file: Contents, settings: &ScanSettings) -> Result<Opened, Rejection> {
        debug!(stage = "read");
        let Contents { invalid_points, unit, grid, .. } = file;
        let (scan, stated) = self.in_mm(file, settings);
        debug!(stage = "sort");
        let is_of_heights = grid.is_some_and(|grid| grid.is_of_heights);
        let advice = checks::check_cloud(&self.nominal, &scan.points, unit, is_of_heights, settings)?;
        Ok(Opened { scan, stated, invalid_points, advice })
    }

    /// The file's points, and what it and the settings say of the scanner's place, all in mm.
    pub(super) fn in_mm(&self, file: Contents, settings: &ScanSettings) -> (Scan, StatedPlace) {
        // The braces move the whole file, so that its other fields are freed before the points are sorted.
        let Contents { mut mesh, normals, unit, scanner, .. } = { file };
        let factor = unit.unwrap_or(settings.unit).in_mm();
        if factor != 1.0 {
            mesh.vertices.iter_mut().for_each(|point| *point *= factor);
        }
        let mut sides: Vec<Side> = if normals.is_empty() && !mesh.triangles.is_empty() {
            mesh.vertex_normals().iter().map(Side::new).collect()
        } else {
            normals.into_iter().map(|normal| Side::new(&normal.map(f64::from).into())).collect()
        };
        for (point, normal) in thinned::filling(&mesh, self.nominal.layout().spacing) {
            mesh.vertices.push(point);
            sides.push(Side::new(&normal));
        }
        let by_file = match scanner {
            Some(ScannerPlace::At(eye)) => Some(ScannerPlace::At(eye * factor)),
            direction => direction,
        };
        let by_setting = settings.scanner_at.map(|eye| eye * factor);
        drop(mesh.triangles);
        (Scan::sorted(mesh.vertices, sides), StatedPlace { by_file, by_setting })
    }

    /// Finds the scanner and a rough pose, unless that is `known`, and takes the background out of the scan.
    pub(super) fn locate(
        &self,
        scan: &mut Scan,
        stated: &StatedPlace,
        settings: &ScanSettings,
        known: Option<&Alignment>,
    ) -> Result<(Alignment, Scene<'_>), Rejection> {
        let tree = CurveTree::new(&scan.points);
        let sampling = Sampling::of(&tree, |_| true);
        let scanner = Scanner::find(scan, &tree, &sampling, stated)?;
        // The scanner's rays tell which way the surface faces at each point.
        if let Some(view) = &scanner.view {
            scan.sides = scan.each_side(|point| view.towards(point));
        }
        debug!(stage = "find the scanner");

        let view = scanner.view.filter(|view| view.is_signed);
        let input = SearchInput {
            scan,
            tree: &tree,
            sampling,
            knows_sides: scanner.knows_sides(),
            view,
            given: self.given_pose(),
            hint: self.scanner_hint(settings),
        };
        let alignment =
            known.cloned().or_else(|| align::locate(&self.nominal, &input)).ok_or_else(Rejection::no_pose)?;
        let tables = Table::find(&self.nominal, &tree, view.as_ref(), &alignment.pose, alignment.band());
        // It no longer fits the scan once the background is out.
        drop(tree);
        self.take_out_background(scan, RoughFit { alignment, tables }, &sampling, scanner)
    }

    /// The pose that a search tries first.
    pub(super) fn given_pose(&self) -> Pose {
        if let Datum::Fixture(pose) = self.applied.drawing.datum { pose } else { Pose::identity() }
    }

    /// Removes the tables and the back of a sheet from the scan, and checks the sides of the points that are left.
    /// Returns the start for the exact fit.
    fn take_out_background(
        &self,
        scan: &mut Scan,
        rough: RoughFit,
        sampling: &Sampling,
        mut scanner: Scanner,
    ) -> Result<(Alignment, Scene<'_>), Rejection> {
        let RoughFit { mut alignment, tables } = rough;
        let table_points = scan.split_off(&scan.mark(|point| tables.iter().any(|table| table.holds(point))));
        let on_back = back_skin::take_out(&self.nominal, scan, &scanner, sampling, &mut alignment);
        if scan.len() < checks::LEAST_POINTS_ON_PART {
            return Err(Rejection::no_pose());
        }
        sides::check(&self.nominal, scan, &mut scanner, &alignment)?;
        let partial_nominal = self.settings.partial_nominal;
        Ok((alignment, Scene { applied: &self.applied, scanner, tables, table_points, on_back, partial_nominal }))
    }

    /// The best fit near `start`, unless a rival pose explains more of the scan.
    pub(super) fn align_exactly<'a>(
        &'a self,
        scan: &'a Scan,
        tree: &'a CurveTree<'a>,
        start: &Alignment,
        scene: &Scene,
    ) -> PlacedScan<'a> {
        let fitted = PlacedScan::fit(&self.nominal, scan, tree, scene.scanner.view, start);
        rivals::best_explaining(fitted, &scene.tables, &scene.table_points)
    }

    /// Fits again if the pose was pulled by points that are not on the measured surface.
    pub(super) fn refit_to_surface(&self, placed: &mut PlacedScan, classes: &[PointClass]) {
        let is_measured = self.measured_points(placed, classes);
        let is_false_match =
            |index: &usize| !is_measured(*index) && placed.feet[*index].distance.abs() < placed.alignment.cutoff;
        if (0..classes.len()).filter(is_false_match).count() > classes.len() / POINTS_PER_FALSE_MATCH {
            let surface = placed.scan.sample_where(align::MOST_POINTS, is_measured);
            placed.move_to(align::best_fit(&self.nominal, &surface, &placed.alignment));
        }
    }

    /// A test of whether a point is on the surface, and on no ignored node.
    pub(super) fn measured_points<'a>(
        &'a self,
        placed: &'a PlacedScan,
        classes: &'a [PointClass],
    ) -> impl Fn(usize) -> bool + Copy + 'a {
        let ignored = &self.applied.ignored;
        let any_ignored = ignored.contains(&true);
        let is_ignored =
            move |index: usize| self.nominal.atlas.node_at(&placed.feet[index]).is_some_and(|node| ignored[node]);
        move |index| classes[index].is_surface() && !(any_ignored && is_ignored(index))
    }

    pub(super) fn map_deviations(
        &self,
        placed: &PlacedScan,
        classes: &[PointClass],
    ) -> Result<Reconstruction, Rejection> {
        let readings = readings::by_patch(placed, classes, &self.applied.ignored);
        debug!(stage = "file by cell");
        surface::reconstruct(&self.nominal.atlas, readings, placed.view.is_some())?.ok_or_else(Rejection::no_pose)
    }

    /// Fits the features and gives the verdict, unless the scan shows too little or fits too loosely to support one.
    fn judge(
        &self,
        placed: &PlacedScan,
        classified: &Classified,
        scene: &Scene,
        surface: Reconstruction,
        places: Places,
        invalid: usize,
    ) -> Result<Measurement, Rejection> {
        let layout = self.nominal.layout();
        let pose = &placed.alignment.pose;
        let particulars = self.particulars(placed, classified, &surface, places.flaws);
        let ignored = &self.applied.in_ignored_region;
        let seen = features::Scene { placed, classes: &classified.classes, ignored, noise: surface.noise };
        let features = self.applied.features.measure(&[seen], &surface.map, &particulars.flaws, 0.0);
        debug!(stage = "fit the features");
        let verdict =
            self.applied.judge(layout, &surface.map, &particulars, &features).ok_or_else(Rejection::no_pose)?;
        let points = scene.count_points(&classified.classes, surface.strays, invalid);

        checks::check_coverage(verdict.coverage + places.shares.contradicted, self.settings.min_coverage)?;
        checks::check_distinctive(layout, &surface.map, scene.clutter(&points))?;
        checks::check_cluttered_fit(placed, &classified.classes, surface.noise.unshared_sd())?;

        let evidence = Evidence {
            scanner: scene.scanner.report(pose, &self.nominal.frame.centre, places::seen_side(layout, &surface.map)),
            places: places.shares,
            noise: NoiseModel::new(&surface),
            resolution_mm: placed.limits.edge(),
        };
        let summary = Summary {
            verdict,
            particulars,
            noise_sd_mm: surface.noise.sd,
            alignment: self.applied.alignment(),
            pose: pose_rows(pose),
            free_motions: placed.alignment.free_motions.clone(),
            parameters: Fitted::new(&self.nominal.atlas, &surface),
            points,
            evidence: Some(evidence),
            views: Vec::new(),
        };
        Ok(Measurement { summary, map: surface.map })
    }

    /// What the map cannot hold: covered openings, flaws, and narrow peaks.
    fn particulars(
        &self,
        placed: &PlacedScan,
        classified: &Classified,
        surface: &Reconstruction,
        missing: Vec<Flaw>,
    ) -> Particulars {
        let (mut flaws, covered_openings) = points::find_flaws(placed, classified);
        flaws.extend(missing);
        let flaws = self.applied.deciding_flaws(self.nominal.layout(), flaws);
        let peaks = self.applied.deciding_peaks(&surface.map, &surface.peaks, self.nominal.layout().spacing);
        Particulars { covered_openings, flaws, peaks, ..Particulars::default() }
    }

    /// The direction to the scanner in the nominal's frame, as far as the settings and the datums tell.
    pub(super) fn scanner_hint(&self, settings: &ScanSettings) -> Option<Vec3> {
        let from_datums = || {
            let thickness =
                median(&mut Vec::from_iter(self.nominal.walls.iter().flatten().map(|&wall| f64::from(wall))));
            (self.applied.has_datums() && thickness < THIN_ENOUGH_TO_ASSUME * self.nominal.size)
                .then(|| self.applied.datum_side(&self.nominal))
        };
        settings.view_from.map(|towards| towards.normalize()).or_else(from_datums)
    }
}

/// Classifies the points, and refuses a scan that does not match the nominal or that shows a second piece.
pub(super) fn classify_points(placed: &PlacedScan, scene: &Scene) -> Result<Classified, Rejection> {
    let classified = points::classify(placed, scene);
    checks::check_fit(placed, &classified, placed.scan.len() + scene.table_points.len())?;
    match second_piece::find(placed, &classified, scene) {
        Some(at) => Err(Rejection::second_piece(&at)),
        None => Ok(classified),
    }
}
