//! Shifts, wear, dependent pieces and the least change. Changes are added to measured maps, so that runs can be long.

use rand::seq::IndexedRandom;

use super::*;
use crate::inspect::setup::Setup;
use crate::inspect::{Correction, Region, RegionShape, Tolerance};
use crate::sim::{Sequence, normal, seeded};

const LIMIT: f64 = 0.5;
const SEAT: Vec3 = Vec3::new(60.0, 40.0, 15.0);

/// The station's panel under a drawing, with many good pieces.
struct Drawn {
    inspector: Inspector,
    setup: Setup,
    good: Vec<Measurement>,
    /// What one standard deviation of springback adds at each node.
    springback: Vec<f64>,
}

static DRAWN: LazyLock<Drawn> = LazyLock::new(|| {
    let tolerance = Some(Tolerance::try_from(vec![-LIMIT, LIMIT]).unwrap());
    let shape = RegionShape::Sphere { centre: SEAT, radius: 12.0 };
    let seat = Region { name: "seat".to_owned(), shape, tolerance: None, min_coverage: 0.0, ignore: false };
    let drawing = Drawing { tolerance, regions: vec![seat], ..Drawing::default() };
    let nominal = Nominal::from_mesh(&shapes::panel(), Some(SPACING)).unwrap();
    let inspector = Inspector::new(nominal, drawing, ScanSettings::default()).unwrap();
    let measure = |piece| inspector.measure_points(STATION.line.scan(piece, &Fault::default())).unwrap();
    let good = (0..200).into_par_iter().map(measure).collect();
    let [usual, sprung] = [0.0, 1.0].map(|springback| STATION.line.form(0, &Fault { springback, ..Fault::default() }));
    let nodes = &inspector.nominal.layout().nodes;
    let springback = nodes.iter().map(|node| sprung.at(&node.position) - usual.at(&node.position)).collect();
    let setup =
        Setup { zone: tolerance, regions: [("seat".to_owned(), Default::default())].into(), ..Setup::default() };
    Drawn { inspector, setup, good, springback }
});

fn seat_chart(kind: Kind) -> Vec<NumberChartSettings> {
    let design = Design { with_spread: false, ..Design::new(kind) };
    vec![NumberChartSettings { chart: "seat".to_owned(), number: "seat.mean_mm".to_owned(), design, at: None }]
}

impl Drawn {
    fn criteria(&self) -> Criteria<'_> {
        Criteria {
            drawing: Some(DrawingLimits { inspector: &self.inspector, setup: &self.setup, correction: None }),
            ..Criteria::new(&STATION.places)
        }
    }

    fn changed(&self, piece: &Measurement, change: impl Fn(usize) -> f64) -> Measurement {
        let mut map = piece.map.clone();
        map.iter_mut()
            .enumerate()
            .for_each(|(node, value)| value.iter_mut().for_each(|value| value.deviation += change(node)));
        Measurement { summary: self.inspector.judge_again(&piece.summary, &map), map }
    }

    /// Random good pieces, each with its springback up by so many sigmas.
    fn sprung(&self, seed: u64, sigmas: impl IntoIterator<Item = f64>) -> Vec<Measurement> {
        let mut rng = seeded(seed);
        let piece =
            |sigmas: f64| self.changed(self.good.choose(&mut rng).unwrap(), |node| sigmas * self.springback[node]);
        sigmas.into_iter().map(piece).collect()
    }

    fn baseline(&self, seed: u64, charts: Vec<NumberChartSettings>) -> Baseline {
        let scans = Vec::from_iter(self.good.sample(&mut seeded(seed), 50).cloned());
        STATION.learn(&scans, charts).baseline
    }
}

fn run(baseline: &Baseline, criteria: &Criteria, pieces: &[Measurement]) -> Vec<Findings> {
    let mut memory = Memory::default();
    (0..).zip(pieces).map(|(id, piece)| baseline.judge(criteria, id, piece, &mut memory)).collect()
}

fn first_signal(run: &[Findings]) -> Option<usize> {
    run.iter().position(|findings| !findings.signals.is_empty())
}

#[test]
fn a_drift_is_listed_for_as_long_as_it_lasts_and_no_longer() {
    let sigmas = [(1.5, 150), (0.0, 60)].into_iter().flat_map(|(sigmas, pieces)| std::iter::repeat_n(sigmas, pieces));
    let found = run(&DRAWN.baseline(1, Vec::new()), &DRAWN.criteria(), &DRAWN.sprung(1, sigmas));
    let has_drift = |findings: &Findings| findings.shifts.iter().any(|shift| shift.chart == "drift");
    let first = found.iter().position(has_drift).unwrap();
    assert!(first < 30 && found[first..150].iter().all(has_drift), "{first}");
    assert!(found[first..150].iter().filter(|findings| findings.signals.is_empty()).count() > 60);
    assert!(found[149].shifts[0].began.scan_id < 15, "{:?}", found[149].shifts);
    for (id, findings) in (0..).zip(&found[..150]) {
        let signalled =
            findings.signals.iter().filter(|signal| signal.chart == "drift").filter_map(|signal| signal.began);
        for began in findings
            .shifts
            .iter()
            .map(|shift| shift.began)
            .chain(signalled.inspect(|began| assert!(began.scan_id < 15)))
        {
            assert_eq!(began.scan_id + began.parts_ago as i64, id + 1);
        }
    }
    assert!(!found[195..].iter().any(has_drift));
}

/// The forecasts of one number over many runs of wear.
#[derive(Debug)]
struct Coverage {
    intervals: usize,
    /// The share of them that hold the truth.
    holding: f64,
    /// The runs whose last interval is narrow.
    sharp_runs: usize,
}

const WEAR_RUNS: u64 = 24;

/// For the surface, and for the seat's mean. The springback wanders by `wander` sigmas besides its own one.
fn forecast_coverage(sequence: Sequence, wander: f64) -> [Coverage; 2] {
    let usual = |node: usize| {
        DRAWN.good.iter().filter_map(|piece| piece.map[node]).map(|value| value.deviation).sum::<f64>() / 200.0
    };
    let way = |(node, per_sigma): (usize, &f64)| (LIMIT.copysign(*per_sigma) - usual(node)) / per_sigma;
    let surface_sigmas = DRAWN.springback.iter().enumerate().map(way).fold(f64::MAX, f64::min);
    let seat = |piece: &Measurement| piece.summary.verdict.regions["seat"].deviation_mm.unwrap().mean;
    let seat_per_sigma = seat(&DRAWN.changed(&DRAWN.good[0], |node| DRAWN.springback[node])) - seat(&DRAWN.good[0]);
    let seat_sigmas =
        (LIMIT.copysign(seat_per_sigma) - DRAWN.good.iter().map(seat).sum::<f64>() / 200.0) / seat_per_sigma;

    let of_run = |seed: u64| {
        let rate = [0.1, 0.2, 0.4][seed as usize % 3];
        let pieces = (0.9 * surface_sigmas / rate) as i32;
        let sigmas = Vec::from_iter((-70..pieces).map(|age| rate * f64::from(age.max(0))));
        let mut rng = seeded(seed);
        let wandering = (0..)
            .zip(&sigmas)
            .map(|(piece, sigmas)| sigmas + wander * sequence.scores(seed, piece, [normal(&mut rng); 3].into()).x);
        let pieces = DRAWN.sprung(seed, wandering);
        let baseline = STATION.learn(&pieces[..50], seat_chart(Kind::Ewma)).baseline;
        let found = run(&baseline, &DRAWN.criteria(), &pieces[50..]);
        [("deviation_mm", surface_sigmas), ("seat.mean_mm", seat_sigmas)].map(|(number, to_limit)| {
            let covers = |(findings, sigmas): (&Findings, &f64)| {
                let forecast = forecast_of(findings, number)?;
                let truth = ((to_limit - sigmas) / rate).ceil() as u32;
                Some((forecast.at_least..=forecast.at_most.unwrap_or(u32::MAX)).contains(&truth))
            };
            let last = forecast_of(found.last().unwrap(), number);
            let is_sharp = last.is_some_and(|last| last.at_most.is_some_and(|most| most < 3 * last.at_least + 10));
            (Vec::from_iter(found.iter().zip(&sigmas[50..]).filter_map(covers)), is_sharp)
        })
    };
    let runs: Vec<_> = (0..WEAR_RUNS).into_par_iter().map(of_run).collect();
    [0, 1].map(|kind| {
        let covers = Vec::from_iter(runs.iter().flat_map(|run| &run[kind].0));
        Coverage {
            intervals: covers.len(),
            holding: covers.iter().filter(|covers| ***covers).count() as f64 / covers.len() as f64,
            sharp_runs: runs.iter().filter(|run| run[kind].1).count(),
        }
    })
}

fn forecast_of<'a>(findings: &'a Findings, number: &str) -> Option<&'a Forecast> {
    findings.shifts.iter().filter_map(|shift| shift.forecast.as_ref()).find(|forecast| forecast.number == number)
}

#[test]
fn the_intervals_of_a_forecast_hold_the_truth_for_the_surface_and_for_a_number() {
    for found in forecast_coverage(Sequence::Independent, 0.0) {
        eprintln!("{found:?}");
        assert!(found.holding > 0.82 && found.intervals > 500 && found.sharp_runs >= 21, "{found:?}");
    }
}

#[test]
fn the_intervals_of_a_forecast_hold_the_truth_where_pieces_wander() {
    let found = forecast_coverage(Sequence::Correlated(0.8), 2.0);
    eprintln!("wandering: {found:?}");
    assert!(found.iter().all(|found| found.holding > 0.82 && found.intervals > 200), "{found:?}");
}

#[test]
fn under_a_correction_wear_is_forecast_for_the_corrected_surface() {
    let baseline = DRAWN.baseline(2, seat_chart(Kind::Ewma));
    let pieces = DRAWN.sprung(2, (0..60).map(|age| 0.15 * f64::from(age)));
    // It adds as much as 30 pieces of this wear do.
    let shifts = DRAWN.springback.iter().map(|per_sigma| [(4.5 * per_sigma) as f32, 0.0]).collect();
    let correction = Correction { shifts, probe_noise: 0.0, places: 60 };
    let mut memory = Memory::default();
    let judge = |(id, piece): (i64, &Measurement)| {
        let corrected = &DRAWN.inspector.judge_again(&piece.summary, &correction.fused_with(&piece.map));
        let correction = Some(CorrectionInUse { correction: &correction, refit: None, corrected });
        let drawing = DRAWN.criteria().drawing.map(|drawing| DrawingLimits { correction, ..drawing });
        baseline.judge(&Criteria { drawing, ..DRAWN.criteria() }, id, piece, &mut memory)
    };
    let corrected = Vec::from_iter((0..).zip(&pieces).map(judge)).pop().unwrap();
    let plain = run(&baseline, &DRAWN.criteria(), &pieces).pop().unwrap();
    for number in ["deviation_mm", "seat.mean_mm"] {
        let [plain, corrected] = [&plain, &corrected].map(|findings| forecast_of(findings, number).unwrap().pieces);
        assert!((24..=36).contains(&(plain - corrected)), "{number}: {plain} and {corrected}");
    }
}

#[test]
fn wear_of_one_spot_is_forecast_at_its_peak() {
    let nodes = &DRAWN.inspector.nominal.layout().nodes;
    let peak = DRAWN.inspector.nominal.layout().nearest(&SEAT).unwrap().0;
    let usual = DRAWN.good.iter().filter_map(|piece| piece.map[peak]).map(|value| value.deviation).sum::<f64>() / 200.0;
    for (seed, sd, rate) in [(1, 3.0, 0.006), (2, 10.0, 0.005), (3, 5.0, 0.002), (4, 6.0, 0.015)] {
        let to_limit = (LIMIT - usual) / rate;
        let height = |node: usize| (-0.5 * ((nodes[node].position - nodes[peak].position).norm() / sd).powi(2)).exp();
        let ages = 1..=(0.7 * to_limit) as u32;
        let good = DRAWN.sprung(seed, ages.clone().map(|_| 0.0));
        let worn =
            ages.zip(&good).map(|(age, piece)| DRAWN.changed(piece, |node| rate * f64::from(age) * height(node)));
        let last = run(&DRAWN.baseline(seed, Vec::new()), &DRAWN.criteria(), &Vec::from_iter(worn)).pop().unwrap();
        let forecast = last.shifts[0].forecast.as_ref().unwrap();
        let truth = to_limit - good.len() as f64;
        assert!((f64::from(forecast.pieces) - truth).abs() < 0.12 * to_limit, "{forecast:?} for {truth}, {sd} mm wide");
    }
}

#[test]
fn a_signal_of_wear_carries_its_forecast_unless_there_is_no_limit() {
    let baseline = DRAWN.baseline(2, Vec::new());
    let pieces = DRAWN.sprung(2, (0..60).map(|age| 0.15 * f64::from(age)));
    let last = run(&baseline, &DRAWN.criteria(), &pieces).pop().unwrap();
    let signal = last.signals.iter().find(|signal| signal.chart == "form").unwrap();
    assert!(signal.forecast.is_some() && signal.message.contains("meets its limit of 0.5 mm in about"), "{signal:?}");

    let last = run(&baseline, &Criteria::new(&STATION.places), &pieces).pop().unwrap();
    assert!(!last.shifts.is_empty() && last.shifts.iter().all(|shift| shift.forecast.is_none()));
}

#[test]
fn a_change_under_the_least_raises_no_alarm_and_a_larger_one_does() {
    let baseline = DRAWN.baseline(3, seat_chart(Kind::Cusum));
    let least = Criteria { least_change_mm: 0.3, ..DRAWN.criteria() };
    let small = DRAWN.sprung(3, [3.0; 80]);
    assert!(first_signal(&run(&baseline, &DRAWN.criteria(), &small)).unwrap() < 8);
    let quiet = run(&baseline, &least, &small);
    assert!(quiet.iter().all(|findings| findings.signals.is_empty() && findings.shifts.is_empty()));
    assert!(quiet.iter().flat_map(|findings| &findings.points).all(|point| point.value <= point.limit));
    assert_eq!(first_signal(&run(&baseline, &least, &DRAWN.sprung(3, [14.0]))), Some(0));

    let piece = |fault| [DRAWN.inspector.measure_points(STATION.line.scan(300, &fault)).unwrap()];
    let dent = |depth: f64| piece(Fault { mark: Some(STATION.line.mark(3, -depth, 2.5, 0.0)), ..Fault::default() });
    assert_eq!(first_signal(&run(&baseline, &DRAWN.criteria(), &dent(0.15))), Some(0));
    assert_eq!(first_signal(&run(&baseline, &least, &dent(0.15))), None);
    assert_eq!(first_signal(&run(&baseline, &least, &dent(0.45))), Some(0));
    let noisy = piece(Fault { extra_noise: 0.5, ..Fault::default() });
    assert_eq!(run(&baseline, &least, &noisy)[0].signals[0].source, Source::Scanner);
}

#[test]
fn a_piece_that_signals_only_on_a_regions_chart_leaves_the_ewmas_as_they_were() {
    let baseline = DRAWN.baseline(4, seat_chart(Kind::Individuals));
    let mut pieces = DRAWN.sprung(4, [0.0, 0.0, 0.0, 1.5, 0.0]);
    pieces[3].summary.verdict.regions.get_mut("seat").unwrap().deviation_mm.as_mut().unwrap().mean += 0.3;
    let with_it = run(&baseline, &DRAWN.criteria(), &pieces);
    assert_eq!(Vec::from_iter(with_it[3].signals.iter().map(|signal| &signal.chart)), ["seat"]);
    pieces.remove(3);
    assert_eq!(with_it[4].points, run(&baseline, &DRAWN.criteria(), &pieces)[3].points);
}

#[test]
fn wandering_pieces_keep_the_budget_on_all_charts_and_a_jump_is_seen() {
    let of_line = |seed: u64| {
        let sequence = [Sequence::Correlated(0.8), Sequence::Batches(8)][seed as usize % 2];
        let mut rng = seeded(seed);
        let mut wander =
            Vec::from_iter((0..303).map(|piece| 3.0 * sequence.scores(seed, piece, [normal(&mut rng); 3].into()).x));
        wander[300..].iter_mut().for_each(|sigmas| *sigmas += 24.0);
        let pieces = DRAWN.sprung(seed, wander);
        let learned = STATION.learn(&pieces[..50], seat_chart([Kind::Cusum, Kind::XbarR][seed as usize / 2 % 2]));
        let found = run(&learned.baseline, &DRAWN.criteria(), &pieces[50..]);
        let alarms = found[..250].iter().filter(|findings| !findings.signals.is_empty()).count();
        (alarms, first_signal(&found[250..]).is_some(), learned.notes)
    };
    let lines: Vec<_> = (0..8).into_par_iter().map(of_line).collect();
    let noted = |words: &str| lines.iter().filter(|(.., notes)| notes.iter().any(|note| note.contains(words))).count();
    // One series of fifty does not always show its batches. The promise is for a line that has shown them.
    let shown = lines.iter().filter(|(.., notes)| notes[0].contains("in the form"));
    let alarms = Vec::from_iter(shown.map(|(alarms, ..)| *alarms));
    // The budget allows 0.7 for each line.
    assert!(alarms.iter().sum::<usize>() <= 10 && lines.iter().all(|(_, sees_jump, _)| *sees_jump), "{alarms:?}");
    assert!(
        noted("in the form, each piece") >= 6 && noted("in seat.mean_mm") >= 6 && noted("is an EWMA") >= 3,
        "{lines:?}"
    );
}

#[test]
fn a_texture_that_pieces_take_from_their_predecessors_is_not_taken_for_marks() {
    let nodes = &DRAWN.inspector.nominal.layout().nodes;
    let of_line = |seed: u64| {
        let mut rng = seeded(seed);
        let mut heights = Vec::from_iter((0..150).map(|_| normal(&mut rng)));
        let centres = Vec::from_iter(nodes.sample(&mut rng, heights.len()).map(|node| node.position));
        let bumps = Vec::from_iter(nodes.iter().map(|node| {
            Vec::from_iter(centres.iter().map(|centre| 0.012 * (-(node.position - centre).norm_squared() / 32.0).exp()))
        }));
        let pieces = Vec::from_iter(DRAWN.good.iter().map(|piece| {
            heights.iter_mut().for_each(|height| *height = 0.85 * *height + 0.527 * normal(&mut rng));
            DRAWN.changed(piece, |node| bumps[node].iter().zip(&heights).map(|(bump, height)| bump * height).sum())
        }));
        let found = run(&STATION.learn(&pieces[..50], Vec::new()).baseline, &DRAWN.criteria(), &pieces[50..]);
        Vec::from_iter(found.iter().filter_map(|findings| Some(findings.signals.first()?.message.clone())))
    };
    let alarms: Vec<String> = (0..6).into_par_iter().flat_map(of_line).collect();
    // The budget allows 2.4.
    assert!(alarms.len() <= 7, "{alarms:#?}");
}
