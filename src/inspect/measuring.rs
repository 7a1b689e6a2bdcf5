//! The way from a file's contents to a measurement.

use tracing::debug;

use super::align::{self, Alignment, Clues};
use super::drawing::{Datum, Particulars};
use super::grain::Grain;
use super::measurement::{Evidence, Fitted, NoiseModel, PointCounts};
use super::placed::Placed;
use super::points::{Class, Classified, Scene};
use super::scan::{Scan, Side};
use super::scanner::{Scanner, Stated};
use super::table::Table;
use super::{
    Inspector, Measurement, Rejection, Summary, back_skin, contest, datum, flaw, places, points, readings, rejection,
    second_piece, sides,
};
use crate::formats::{Contents, ScannerPlace};
use crate::geometry::statistics::median;
use crate::geometry::{CurveTree, Pose, Vec3, pose_rows};
use crate::surface;

/// Datums are taken to face the scanner only on walls thinner than this share of the nominal's size. On thicker ones
/// the closest face is the safer guess.
const THIN_ENOUGH_TO_ASSUME: f64 = 0.01;
/// The pose is fitted again if more than one in so many of the points that had a say are not on the surface.
const SWAYING: usize = 500;
/// A result keeps this many of the largest flaws.
const MOST_FLAWS: usize = 50;

/// A scan whose tables are found and taken out.
struct Located {
    scan: Scan,
    scanner: Scanner,
    start: Alignment,
    tables: Vec<Table>,
    table_points: Vec<Vec3>,
    /// How many points were on the back of a sheet.
    on_back: usize,
}

impl Inspector {
    /// Aligns, maps and judges one scan.
    pub fn measure_contents(&self, file: Contents) -> Result<Measurement, Rejection> {
        debug!(stage = "read");
        let (invalid, stated_unit) = (file.invalid_points, file.unit);
        let (scan, stated) = self.in_mm(file);
        debug!(stage = "sort");
        let size = rejection::check_cloud(&self.nominal, &scan.points, stated_unit, &self.settings)?;
        let measured = self.locate(scan, &stated).and_then(|located| self.measure_located(located, invalid));
        measured.map_err(|rejection| size.explain(rejection))
    }

    fn in_mm(&self, file: Contents) -> (Scan, Stated) {
        let Contents { mut mesh, normals, unit, scanner, .. } = { file };
        let factor = unit.unwrap_or(self.settings.unit).in_mm();
        if factor != 1.0 {
            mesh.vertices.iter_mut().for_each(|point| *point *= factor);
        }
        let sides = if normals.is_empty() && !mesh.triangles.is_empty() {
            mesh.vertex_normals().iter().map(Side::new).collect()
        } else {
            normals.into_iter().map(|normal| Side::new(&normal.map(f64::from).into())).collect()
        };
        let by_file = match scanner {
            Some(ScannerPlace::At(eye)) => Some(ScannerPlace::At(eye * factor)),
            direction => direction,
        };
        drop(mesh.triangles);
        (
            Scan::sorted(mesh.vertices, sides),
            Stated { by_file, by_setting: self.settings.scanner_at.map(|eye| eye * factor) },
        )
    }

    /// Finds the scanner, a rough pose and the tables.
    fn locate(&self, mut scan: Scan, stated: &Stated) -> Result<Located, Rejection> {
        let tree = CurveTree::new(&scan.points);
        let grain = Grain::of(&tree, |_| true);
        let mut scanner = Scanner::find(&scan, &tree, &grain, stated)?;
        if let Some(view) = &scanner.view {
            scan.sides = scan.each_side(|point| view.towards(point));
        }
        debug!(stage = "find the scanner");
        let given = if let Datum::Fixture(pose) = self.marked.drawing.datum { pose } else { Pose::identity() };
        let view = scanner.view.filter(|view| view.is_signed);
        let clues = Clues {
            scan: &scan,
            tree: &tree,
            grain,
            knows_sides: scanner.knows_sides(),
            view,
            given,
            hint: self.hint(),
        };
        let mut start = align::locate(&self.nominal, &clues).ok_or_else(Rejection::no_pose)?;
        let tables = Table::find(&self.nominal, &tree, view.as_ref(), &start);
        let table_points = scan.split_off(&scan.mark(|point| tables.iter().any(|table| table.holds(point))));
        let on_back = back_skin::take_out(&self.nominal, &mut scan, &scanner, &grain, &mut start);
        if scan.len() < rejection::LEAST_POINTS / 2 {
            return Err(Rejection::no_pose());
        }
        sides::check(&self.nominal, &mut scan, &mut scanner, &start)?;
        debug!(stage = "locate");
        Ok(Located { scan, scanner, start, tables, table_points, on_back })
    }

    fn measure_located(&self, located: Located, invalid: usize) -> Result<Measurement, Rejection> {
        let Located { scan, scanner, start, tables, table_points, on_back } = located;
        let (nominal, marked) = (&self.nominal, &self.marked);
        let scene = Scene {
            marked,
            tables: &tables,
            table_points: &table_points,
            on_back,
            partial_nominal: self.settings.partial_nominal,
        };
        let tree = CurveTree::new(&scan.points);
        let mut placed =
            contest::hold(Placed::fit(nominal, &scan, &tree, scanner.view, &start), &tables, &table_points);
        let sided;
        if let Some(sides) = sides::follow_sheets(&placed, self.hint(), !matches!(marked.drawing.datum, Datum::BestFit))
        {
            sided = Scan { points: scan.points.clone(), sides };
            let start = { placed }.alignment.widened(nominal);
            placed = Placed::fit(nominal, &sided, &tree, None, &start);
        }
        debug!(stage = "fit and project");

        let classified = points::classify(&placed, &scene);
        rejection::check_fit(&placed, &classified, scan.len() + table_points.len())?;
        if let Some(at) = second_piece::find(&placed, &classified, &scene) {
            return Err(Rejection::second_piece(&at));
        }
        self.fit_to_surface(&mut placed, &classified.classes);
        datum::place(&mut placed, marked, &classified.classes)?;
        debug!(stage = "class the points");
        self.map_and_judge(&placed, &classified, &scene, &scanner, invalid)
    }

    fn map_and_judge(
        &self,
        placed: &Placed,
        classified: &Classified,
        scene: &Scene,
        scanner: &Scanner,
        invalid: usize,
    ) -> Result<Measurement, Rejection> {
        let (nominal, marked, layout) = (&self.nominal, &self.marked, self.nominal.layout());
        let readings = readings::file(placed, &classified.classes, &marked.ignored);
        debug!(stage = "file by cell");
        let mut reconstruction =
            surface::reconstruct(&nominal.atlas, readings, placed.view.is_some())?.ok_or_else(Rejection::no_pose)?;
        let mut map = std::mem::take(&mut reconstruction.map);
        debug!(stage = "map");

        let missing = places::find_missing(placed, classified, scene, &map);
        (0..map.len())
            .filter(|&node| marked.ignored[node] || missing.contradicted[node])
            .for_each(|node| map[node] = None);
        let (mut flaws, covered_openings) = flaw::of_points(placed, classified);
        flaws.extend(missing.flaws);
        flaws.sort_by(|a, b| {
            a.doubt.is_some().cmp(&b.doubt.is_some()).then(b.value_mm.abs().total_cmp(&a.value_mm.abs()))
        });
        flaws.truncate(MOST_FLAWS);
        let peaks = marked.telling_peaks(&map, &reconstruction.peaks, layout.spacing);
        let particulars = Particulars { covered_openings, flaws, peaks };
        let evidence = Evidence {
            scanner: scanner.report(&placed.alignment.pose, &nominal.frame.centre, places::seen_side(layout, &map)),
            places: places::shares(placed, &map, &missing.contradicted, &marked.ignored),
            noise: NoiseModel::new(&reconstruction),
            resolution_mm: placed.limits.edge(),
        };
        debug!(stage = "class the places");

        let verdict = marked.judge(layout, &map, &particulars).ok_or_else(Rejection::no_pose)?;
        let points = PointCounts::new(
            &classified.classes,
            scene.table_points.len() + scene.on_back,
            reconstruction.strays,
            invalid,
        );
        rejection::check_coverage(verdict.coverage + evidence.places.contradicted, self.settings.min_coverage)?;
        // Rays to a table show the piece's outline, so then a table is no reason to doubt a flat fit.
        let known = scene.on_back + if placed.view.is_some() { scene.table_points.len() } else { 0 };
        rejection::check_distinctive(
            layout,
            &map,
            (points.off_surface - known) as f64 / (points.valid - known) as f64,
        )?;
        rejection::check_cluttered_fit(placed, &classified.classes, reconstruction.noise.unshared_sd())?;
        let summary = Summary {
            verdict,
            particulars,
            noise_sd_mm: reconstruction.noise.sd,
            alignment: marked.alignment(),
            pose: pose_rows(&placed.alignment.pose),
            free_motions: placed.alignment.free_motions.clone(),
            parameters: Fitted::new(&nominal.atlas, &reconstruction),
            points,
            evidence: Some(evidence),
        };
        debug!(stage = "judge");
        Ok(Measurement { summary, map })
    }

    /// Fits again if points that are not on the measured surface had a say.
    fn fit_to_surface(&self, placed: &mut Placed, classes: &[Class]) {
        let any_ignored = self.marked.ignored.contains(&true);
        let is_ignored = |index: usize| {
            self.nominal.atlas.node_at(&placed.feet[index]).is_some_and(|node| self.marked.ignored[node])
        };
        let counts = |index: usize| classes[index].is_surface() && !(any_ignored && is_ignored(index));
        let swayed = |index: &usize| !counts(*index) && placed.feet[*index].distance.abs() < placed.alignment.cutoff;
        if (0..classes.len()).filter(swayed).count() > classes.len() / SWAYING {
            let surface = placed.scan.sample_where(align::MOST_POINTS, counts);
            placed.move_to(align::best_fit(&self.nominal, &surface, &placed.alignment).0);
        }
    }

    /// Towards the scanner in the nominal's frame, as far as the settings tell.
    fn hint(&self) -> Option<Vec3> {
        let assumed = || {
            let thickness =
                median(&mut Vec::from_iter(self.nominal.walls.iter().flatten().map(|&wall| f64::from(wall))));
            let has_datums = !matches!(self.marked.drawing.datum, Datum::BestFit);
            (has_datums && thickness < THIN_ENOUGH_TO_ASSUME * self.nominal.size)
                .then(|| self.marked.datum_side(&self.nominal))
        };
        self.settings.view_from.map(|towards| towards.normalize()).or_else(assumed)
    }
}
