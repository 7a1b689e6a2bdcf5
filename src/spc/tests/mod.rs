//! The charts together, on a simulated line.

mod camera;
mod lasting;

use std::borrow::Cow;
use std::sync::LazyLock;

use rayon::prelude::*;

use super::classic::{Design, Kind};
use super::workspace::MemoryLimits;
use super::*;
use crate::geometry::{Vec3, repair};
use crate::inspect::{Drawing, Inspector, Measurement, Nominal, ScanSettings, Summary};
use crate::sim::calibration::{Plan, calibrate};
use crate::sim::{Fault, FaultKind, Line, Pattern, Process, shapes};
use crate::surface::DeviationMap;

struct Station {
    inspector: Inspector,
    line: Line,
    places: Places,
    good: Vec<Measurement>,
}

const SPACING: f64 = 2.0;

static STATION: LazyLock<Station> = LazyLock::new(|| {
    let mesh = shapes::panel();
    let inspector =
        Inspector::new(Nominal::from_mesh(&mesh, Some(SPACING)).unwrap(), Drawing::default(), ScanSettings::default())
            .unwrap();
    let line = Line::new(&mesh, Process { points: 6000, ..Process::default() }, 1);
    let mut station = Station { places: Places::new(inspector.nominal.layout()), inspector, line, good: Vec::new() };
    station.good = (0..50).into_par_iter().map(|piece| station.measure(piece, Fault::default())).collect();
    station
});

impl Station {
    fn measure(&self, piece: u64, fault: Fault) -> Measurement {
        self.inspector.measure_points(self.line.scan(piece, &fault)).unwrap()
    }

    fn learn(&self, scans: &[Measurement], number_charts: Vec<NumberChartSettings>) -> Learned {
        Baseline::learn(&self.places, &Vec::from_iter(scans)[..], &ChartSettings::new(370.0, number_charts))
    }

    /// Each piece's signals, in turn.
    fn run(
        &self,
        number_charts: Vec<NumberChartSettings>,
        faults: impl IntoIterator<Item = Fault>,
    ) -> Vec<Vec<Signal>> {
        let baseline = self.learn(&self.good, number_charts).baseline;
        let mut memory = Memory::default();
        let judge = |(piece, fault)| {
            baseline.judge(&Criteria::new(&self.places), piece as i64, &self.measure(piece, fault), &mut memory).signals
        };
        (100..).zip(faults).map(judge).collect()
    }
}

#[test]
fn a_mark_is_named_with_its_place_size_and_direction_and_leaves_no_trace_on_the_next_parts() {
    let kinds =
        [("dent", -0.15, 2.5, 0.0), ("bump", 0.15, 2.5, 0.0), ("dent", -0.1, 6.0, 0.0), ("scratch", -0.12, 1.2, 25.0)];
    let marks = kinds.map(|(_, height, sd, length)| STATION.line.mark(3, height, sd, length));
    let found = STATION.run(
        Vec::new(),
        marks.iter().flat_map(|&mark| [Fault { mark: Some(mark), ..Fault::default() }, Fault::default()]),
    );
    for (((word, ..), mark), signals) in kinds.iter().zip(marks).zip(found.chunks(2)) {
        let signal = &signals[0][0];
        assert!(signal.chart == "local" && signal.message.starts_with(&format!("a {word} about")), "{signal:?}");
        assert!(mark.distance(&Vec3::from(signal.at_mm.unwrap())) < mark.sd.max(SPACING) * 1.5, "{signal:?}");
        assert!((0.6..1.5).contains(&(signal.change_mm.unwrap() / mark.height)), "{signal:?}");
        assert_eq!(signals[1], []);
    }
}

#[test]
fn a_deep_dent_is_one_signal_with_its_true_depth_and_width() {
    let marks = [(-0.9, 6.0), (-1.5, 3.0), (0.8, 9.0), (-2.0, 4.0)]
        .map(|(height, sd)| STATION.line.mark(sd as u64, height, sd, 0.0));
    let found = STATION.run(Vec::new(), marks.map(|mark| Fault { mark: Some(mark), ..Fault::default() }));
    for (mark, signals) in marks.iter().zip(found) {
        let [signal] = Vec::from_iter(signals.iter().filter(|signal| signal.chart == "local"))[..] else {
            panic!("{signals:?}")
        };
        let width: f64 = signal.message.split(' ').nth(7).unwrap().parse().unwrap();
        assert!((0.75..1.3).contains(&(signal.change_mm.unwrap() / mark.height)), "{mark:?} {signal:?}");
        assert!((0.7..1.4).contains(&(width / (2.355 * mark.sd))), "{mark:?} {signal:?}");
    }
}

#[test]
fn a_drift_is_dated_to_about_when_it_began() {
    let found = STATION.run(
        Vec::new(),
        (0..40).map(|step| Fault { springback: if step < 20 { 0.0 } else { 2.2 }, ..Fault::default() }),
    );
    assert!(found[..20].iter().all(Vec::is_empty));
    let signal = found.iter().flatten().find(|signal| signal.chart == "drift").unwrap();
    assert!((signal.began.unwrap().scan_id - 120).abs() <= 3 && signal.message.contains("began about"), "{signal:?}");
}

#[test]
fn a_noisier_scanner_is_not_blamed_on_the_part_nor_a_new_form_on_the_scanner() {
    let found = STATION.run(
        Vec::new(),
        [Fault { extra_noise: 0.5, ..Fault::default() }, Fault { springback: 9.0, ..Fault::default() }],
    );
    assert!(
        found[0][0].message.contains("noise rose") && found[0].iter().all(|signal| signal.source == Source::Scanner),
        "{found:?}"
    );
    assert!(
        found[1].iter().any(|signal| signal.chart == "form")
            && found[1].iter().all(|signal| signal.source == Source::Part),
        "{found:?}"
    );
}

#[test]
fn the_walls_of_a_burr_are_not_blamed_on_the_scanner_but_far_more_noise_beside_it_is() {
    let baseline = STATION.learn(&STATION.good, Vec::new()).baseline;
    let with_burr = |piece: u64, extra_noise: f64| {
        let made = STATION.line.scan_faulty(piece, &Fault { extra_noise, ..Fault::default() }, FaultKind::Burr, None);
        let scan = STATION.inspector.measure_points(made.unwrap().scan.points).unwrap();
        let signals = baseline.judge(&Criteria::new(&STATION.places), 1, &scan, &mut Memory::default()).signals;
        (scan.summary.noise_sd_mm / STATION.line.process.noise_sd, signals)
    };
    let burrs = Vec::from_iter((100..112).map(|piece| with_burr(piece, 0.0)));
    assert!(burrs.iter().any(|(noise_ratio, _)| *noise_ratio > 1.04), "no burr raises the fitted noise any more");
    assert!(burrs.iter().flat_map(|(_, signals)| signals).all(|signal| signal.source == Source::Part), "{burrs:#?}");
    let (_, both) = with_burr(100, 1.0);
    assert!(both.iter().any(|signal| signal.message.contains("noise rose")), "{both:?}");
}

#[test]
fn a_scan_that_shows_half_the_part_signals_the_scanner_alone() {
    let mut points = STATION.line.scan(200, &Fault::default());
    points.retain(|point| point.y < 40.0);
    let half = STATION.inspector.measure_points(points).unwrap();
    let signals = STATION
        .learn(&STATION.good, Vec::new())
        .baseline
        .judge(&Criteria::new(&STATION.places), 1, &half, &mut Memory::default())
        .signals;
    assert!(signals.iter().any(|signal| signal.message.contains("scanned fell")), "{signals:?}");
    assert!(signals.iter().all(|signal| signal.source == Source::Scanner), "{signals:?}");
}

#[test]
fn a_tighter_tolerance_raises_no_coverage_alarm() {
    let baseline = STATION.learn(&STATION.good, Vec::new()).baseline;
    let judge = |scan: &Measurement| baseline.judge(&Criteria::new(&STATION.places), 1, scan, &mut Memory::default());
    // Under a tighter tolerance, the verdict counts fewer places as seen well enough to decide.
    let mut scan = STATION.good[0].clone();
    scan.summary.verdict.coverage = 0.3;
    assert_eq!(judge(&scan), judge(&STATION.good[0]));

    scan.summary.evidence.as_mut().unwrap().places.seen = 0.3;
    assert!(judge(&scan).signals.iter().any(|signal| signal.message.contains("scanned fell")));
}

#[test]
fn a_best_fit_that_slides_along_the_channel_puts_no_mark_in_the_dimple() {
    // Springback widens the flared channel, and the fit slides along it to make up for that.
    let found = STATION.run(Vec::new(), [Fault { springback: 4.0, ..Fault::default() }; 12]);
    let in_dimple = |signal: &&Signal| {
        signal.chart == "local" && (Vec3::from(signal.at_mm.unwrap()) - Vec3::new(96.0, 55.0, -3.0)).norm() < 8.0
    };
    assert_eq!(found.iter().flatten().find(in_dimple), None);
}

#[test]
fn a_chart_of_the_users_own_signals_under_its_name() {
    let chart = NumberChartSettings {
        chart: "wear".to_owned(),
        number: "rms_mm".to_owned(),
        design: Design::new(Kind::Cusum),
        at: None,
    };
    let found = STATION.run(vec![chart], (0..12).map(|_| Fault { springback: 2.5, ..Fault::default() }));
    assert!(
        found.iter().flatten().any(|signal| signal.chart == "wear" && signal.message.starts_with("rms_mm is above")),
        "{found:?}"
    );
}

#[test]
fn screening_finds_a_dented_piece_and_a_noisy_scan_among_the_baselines() {
    let mut scans = STATION.good.clone();
    scans[7] = STATION.measure(7, Fault { mark: Some(STATION.line.mark(7, -0.2, 2.5, 0.0)), ..Fault::default() });
    scans[31] = STATION.measure(31, Fault { extra_noise: 0.3, ..Fault::default() });
    let mut outliers = STATION.learn(&scans, Vec::new()).outliers;
    outliers.sort_by_key(|outlier| outlier.index);
    assert_eq!(outliers, [Outlier { index: 7, chart: "local" }, Outlier { index: 31, chart: "parameters" }]);
}

/// Makes a map anew each time, as a store of packed maps does.
struct Unpacking<'a>(&'a [Measurement]);

impl ReferenceScans for Unpacking<'_> {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn summary(&self, index: usize) -> &Summary {
        &self.0[index].summary
    }

    fn map(&self, index: usize) -> Cow<'_, DeviationMap> {
        Cow::Owned(self.0[index].map.clone())
    }
}

#[test]
fn a_baseline_is_the_same_whatever_memory_and_threads_it_is_learned_with() {
    let mut scans = STATION.good[..24].to_vec();
    scans[7] = STATION.measure(7, Fault { mark: Some(STATION.line.mark(7, -0.2, 2.5, 0.0)), ..Fault::default() });
    for (index, scan) in scans.iter_mut().enumerate() {
        scan.map[40 * index..][..100].fill(None);
    }
    let all_kept = STATION.learn(&scans, Vec::new());
    assert!(!all_kept.outliers.is_empty());

    let map_bytes = size_of_val(scans[0].map.as_slice());
    let none_kept = MemoryLimits { batch: 0, kept: 0 };
    let some_kept = MemoryLimits { batch: 25 * map_bytes, kept: 7 * map_bytes };
    for (limits, threads) in [(none_kept, 1), (some_kept, 7)] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let settings = &all_kept.baseline.settings;
        let learned = pool.install(|| Baseline::learn_within(limits, &STATION.places, &Unpacking(&scans), settings));
        assert!(learned.baseline == all_kept.baseline, "with {threads} threads");
        assert_eq!(learned.outliers, all_kept.outliers);
    }
}

#[test]
fn a_baseline_of_one_repeated_scan_gives_a_warning_and_finite_limits() {
    let learned = STATION.learn(&vec![STATION.good[0].clone(); 20], Vec::new());
    assert!(learned.warnings[0].contains("all its scans are the same"));
    for scan in &STATION.good[..2] {
        let points = learned.baseline.judge(&Criteria::new(&STATION.places), 1, scan, &mut Memory::default()).points;
        assert!(
            points.len() == 4 && points.iter().all(|point| point.value.is_finite() && point.limit > 0.0),
            "{points:?}"
        );
    }
}

#[test]
fn the_limit_on_t_squared_is_the_published_one() {
    // Mason and Young's boiler example: 25 observations of 8 temperatures, at 0.999.
    assert!((form::hotelling_limit(0.001, 8, 25) - 70.02943).abs() < 1e-4);
}

#[test]
fn a_closed_part_under_heavy_tailed_scan_lines_keeps_its_budget_and_finds_dents() {
    let mesh = repair(&shapes::housing()).unwrap().0;
    let nominal = Nominal::from_mesh(&mesh, Some(SPACING)).unwrap();
    let line =
        Line::new(&mesh, Process { points: 8000, pattern: Pattern::Lines, heavy_tails: true, ..Process::default() }, 2);
    // A loose budget, so that a few hundred pieces can test it.
    let plan = Plan {
        good: 350,
        faulty: 15,
        baselines: 4,
        baseline_parts: 50,
        parts_per_false_alarm: 40.0,
        depths: vec![3.0],
        own_charts: false,
        least_change_mm: 0.0,
    };
    let report = calibrate(nominal, &line, &plan).unwrap();
    let share_of_budget = 40.0 * report.false_alarms as f64 / report.good_parts as f64;
    assert!((0.15..1.3).contains(&share_of_budget) && report.marks[0].found > 0.9, "{report:?}");
}
