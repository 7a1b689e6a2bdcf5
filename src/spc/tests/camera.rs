//! The charts behind a simulated depth camera.

use super::*;
use crate::inspect::Flaw;
use crate::sim::{Family, FaultKind, Part, Scanner};

struct Cell {
    inspector: Inspector,
    line: Line,
    places: Places,
    good: Vec<Measurement>,
    baseline: Baseline,
}

static CELL: LazyLock<Cell> = LazyLock::new(|| {
    let process = Process { scanner: Scanner::Camera, points: 40_000, ..Process::default() };
    let line = Line::making(Part::draw(Family::Block, 3), process, 3);
    let nominal = Nominal::from_mesh(line.nominal(), Some(SPACING)).unwrap();
    let inspector = Inspector::new(nominal, Drawing::default(), ScanSettings::default()).unwrap();
    let places = Places::new(inspector.nominal.layout());
    let measure = |piece| inspector.measure_points(line.scan(piece, &Fault::default())).unwrap();
    let good: Vec<Measurement> = (0..90).into_par_iter().map(measure).collect();
    let baseline =
        Baseline::learn(&places, &Vec::from_iter(&good[..40])[..], &ChartSettings::new(370.0, Vec::new())).baseline;
    Cell { inspector, line, places, good, baseline }
});

impl Cell {
    fn signals(&self, baseline: &Baseline, scan: &Measurement) -> Vec<Signal> {
        baseline.judge(&Criteria::new(&self.places), 0, scan, &mut Memory::default()).signals
    }

    fn signals_of(&self, piece: u64, fault: Fault) -> Vec<Signal> {
        self.signals(&self.baseline, &self.inspector.measure_points(self.line.scan(piece, &fault)).unwrap())
    }
}

#[test]
fn good_pieces_are_quiet_and_dents_of_six_sigmas_are_found() {
    let alarms = Vec::from_iter(CELL.good[40..].iter().flat_map(|scan| CELL.signals(&CELL.baseline, scan).pop()));
    assert!(alarms.len() <= 1, "{alarms:?}");
    let is_found = |piece: &u64| {
        let mark = CELL.line.mark(*piece, -6.0 * CELL.line.process.noise_sd, 1.5 * SPACING, 0.0);
        let signals = CELL.signals_of(*piece, Fault { mark: Some(mark), ..Fault::default() });
        signals.iter().filter_map(|signal| signal.at_mm).any(|at| mark.distance(&at.into()) < 3.0 * SPACING)
    };
    assert!((100..112u64).into_par_iter().filter(is_found).count() >= 10);
}

#[test]
fn more_of_the_noise_that_pixels_share_is_blamed_on_the_scanner_alone() {
    for piece in 200..204 {
        let signals = CELL.signals_of(piece, Fault { extra_noise: 0.5, ..Fault::default() });
        assert!(!signals.is_empty() && signals.iter().all(|signal| signal.source == Source::Scanner), "{signals:?}");
    }
}

#[test]
fn missing_and_extra_material_signal_at_their_place_and_are_blamed_on_the_part() {
    for (kind, words) in
        [(FaultKind::MissingBoss, "missing"), (FaultKind::ShortTrim, "missing"), (FaultKind::LongTrim, "extra")]
    {
        let made = CELL.line.scan_faulty(300, &Fault::default(), kind, kind.has_size().then_some(6.0)).unwrap();
        let scan = CELL.inspector.measure_points(made.scan.points).unwrap();
        let signals = CELL.signals(&CELL.baseline, &scan);
        let is_there = |at: Vec3| made.fault.bounds.squared_distance(&at).sqrt() < 3.0 * SPACING;
        let names_it =
            |signal: &Signal| signal.message.contains(words) && signal.at_mm.is_some_and(|at| is_there(at.into()));
        assert!(signals.iter().any(names_it), "{kind}: {signals:#?}");
        assert!(signals.iter().all(|signal| signal.source == Source::Part), "{kind}: {signals:#?}");
    }
}

#[test]
fn a_flaw_that_good_pieces_have_is_no_signal_and_a_lone_one_is_screened_out() {
    let with_flaw = |scan: &Measurement, x: f64, value_mm: f64| {
        let mut scan = scan.clone();
        scan.summary.particulars.flaws.push(Flaw {
            at_mm: [x, 0.0, 0.0],
            value_mm,
            sd_mm: 0.2,
            size_mm: [5.0, 3.0],
            doubt: None,
        });
        scan
    };
    let mut clamped = Vec::from_iter(CELL.good[..40].iter().map(|scan| with_flaw(scan, 0.0, 4.0)));
    clamped[7] = with_flaw(&clamped[7], 60.0, -2.0);
    let learned = Baseline::learn(&CELL.places, &Vec::from_iter(&clamped)[..], &CELL.baseline.settings);
    assert_eq!(learned.outliers[0], Outlier { index: 7, chart: "local" });

    clamped.remove(7);
    let baseline = Baseline::learn(&CELL.places, &Vec::from_iter(&clamped)[..], &CELL.baseline.settings).baseline;
    let signals = |x, value_mm| CELL.signals(&baseline, &with_flaw(&CELL.good[0], x, value_mm)).len();
    assert_eq!([signals(1.0, 4.5), signals(1.0, 9.0), signals(1.0, -2.0), signals(30.0, 2.0)], [0, 1, 1, 1]);
}
