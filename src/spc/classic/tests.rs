//! The run lengths expected here are those of R's spc package.

use super::*;
use crate::sim::{normal, seeded};

const STANDARD: Reference = Reference { centre: 0.0, sigma: 1.0 };

fn without_spread(kind: Kind, width: f64, rules: &[Rule]) -> Design {
    Design { width, rules: rules.to_vec(), with_spread: false, settled: true, smoothing: 0.1, ..Design::new(kind) }
}

/// Parts per signal, starting again after each.
fn simulated_run_length(design: &Design, reference: &Reference, shift: f64, parts: usize, seed: u64) -> f64 {
    let mut rng = seeded(seed);
    let mut run = Run::default();
    let mut signals = 0.0;
    for _ in 0..parts / design.subgroup {
        let group: Vec<f64> = (0..design.subgroup).map(|_| shift + normal(&mut rng)).collect();
        if !run.step(design, reference, &group).breaches.is_empty() {
            (run, signals) = (Run::default(), signals + 1.0);
        }
    }
    parts as f64 / signals
}

#[test]
fn computed_run_lengths_match_the_published_ones() {
    let cases = [
        (run_length::ewma(1.0, 3.0, 0.0), 370.4),
        (run_length::ewma(0.1, 2.701, 0.0), 370.0),
        (run_length::ewma(0.1, 2.701, 1.0), 9.74),
        (run_length::cusum(0.5, 4.774, 0.0), 370.0),
        (run_length::cusum(0.5, 4.774, 1.0), 9.93),
    ];
    for (found, published) in cases {
        assert!((found / published - 1.0).abs() < 1e-3, "{found} for {published}");
    }
}

#[test]
fn the_charts_themselves_have_the_published_run_lengths() {
    let cases = [
        (without_spread(Kind::Individuals, 3.0, &[]), 0.0, 370.4),
        (without_spread(Kind::Individuals, 3.0, &[Rule::TwoOfThree]), 0.0, 225.4),
        (without_spread(Kind::Ewma, 2.701, &[]), 0.0, 370.0),
        (without_spread(Kind::Ewma, 2.701, &[]), 1.0, 9.74),
        (without_spread(Kind::Cusum, 4.774, &[]), 0.0, 370.0),
        (without_spread(Kind::Cusum, 4.774, &[]), 1.0, 9.93),
    ];
    for (design, shift, published) in cases {
        // Ten thousand runs give a standard error of 1% at most.
        let found = simulated_run_length(&design, &STANDARD, shift, (1e4 * published) as usize, 1);
        assert!((found / published - 1.0).abs() < 0.03, "{design:?}: {found} for {published}");
    }
}

#[test]
fn widened_limits_keep_a_false_alarm_rate_over_short_baselines_with_any_rules() {
    let all = vec![Rule::TwoOfThree, Rule::FourOfFive, Rule::EightInARow];
    let designs = [Kind::Individuals, Kind::XbarR, Kind::XbarS, Kind::Ewma, Kind::Cusum].map(Design::new);
    for design in designs.into_iter().chain([Design { rules: all, ..Design::new(Kind::Individuals) }]) {
        let design = design.for_false_alarms(0.002, 50);
        let mut rng = seeded(2);
        let rates = (0..1500).map(|seed| {
            let (centre, sigma) = mean_and_sd(&(0..50).map(|_| normal(&mut rng)).collect::<Vec<_>>());
            1.0 / simulated_run_length(&design, &Reference { centre, sigma }, 0.0, 1000, seed + 10)
        });
        let rate = rates.sum::<f64>() / 1500.0;
        assert!((0.0013..0.0023).contains(&rate), "{design:?}: {rate}");
    }
}

#[test]
fn constants_match_their_closed_forms_and_stay_finite() {
    let pi = std::f64::consts::PI;
    assert!(
        (range_moments(2).mean - 2.0 / pi.sqrt()).abs() < 1e-7
            && (range_moments(2).sd - (2.0 - 4.0 / pi).sqrt()).abs() < 1e-7
    );
    assert!((range_moments(5).mean - 2.326).abs() < 5e-4 && (range_moments(5).sd - 0.864).abs() < 5e-4);
    assert!((c4(2) - (2.0 / pi).sqrt()).abs() < 1e-12);
    assert!((c4(344) - (1.0 - 1.0 / (4.0 * 344.0))).abs() < 1e-5);
}

#[test]
fn limits_are_those_worked_by_hand() {
    let values = [10.0, 12.0, 11.0, 15.0, 9.0, 12.0];
    let last = |design: Design| design.plot(&design.reference(&values).unwrap(), &values).pop().unwrap();
    let close = |found: f64, expected: f64| assert!((found - expected).abs() < 0.01, "{found} for {expected}");
    // The mean is 11.5 and the mean moving range 3.2; in threes, the ranges are 2 and 6 and the deviations 1 and 3.
    let individuals = last(Design::new(Kind::Individuals));
    close(individuals.level.upper, 11.5 + 2.66 * 3.2);
    close(individuals.spread.unwrap().upper, 3.267 * 3.2);
    let by_range = last(Design { subgroup: 3, ..Design::new(Kind::XbarR) });
    close(by_range.level.lower, 11.5 - 1.023 * 4.0);
    close(by_range.spread.unwrap().upper, 2.574 * 4.0);
    let by_sd = last(Design { subgroup: 3, ..Design::new(Kind::XbarS) });
    close(by_sd.level.upper, 11.5 + 1.954 * 2.0);
    close(by_sd.spread.unwrap().upper, 2.568 * 2.0);
    close(Design::new(Kind::Ewma).plot(&STANDARD, &values)[0].level.upper, 3.0 * 0.2);
}

#[test]
fn frozen_limits_do_not_move_when_shifted_data_follow() {
    let mut rng = seeded(3);
    let design = Design::new(Kind::Individuals);
    let values: Vec<f64> = (0..60).map(|index| normal(&mut rng) + if index < 30 { 0.0 } else { 9.0 }).collect();
    let points = design.plot(&design.reference(&values[..30]).unwrap(), &values);
    assert!(points.iter().all(|point| point.level.upper == points[0].level.upper));
    assert!(points[30..].iter().all(|point| !point.breaches.is_empty()));
}

#[test]
fn a_subgroup_of_one_gets_wider_limits_and_no_spread() {
    for kind in [Kind::XbarR, Kind::XbarS] {
        let design = Design { subgroup: 4, ..Design::new(kind) };
        let values = [1.0, 2.0, 4.0, 3.0, 2.5];
        let points = design.plot(&design.reference(&values).unwrap(), &values);
        assert!(points[0].spread.is_some() && points[1].spread.is_none());
        assert!(((points[1].level.upper - 2.5) / (points[0].level.upper - 2.5) - 2.0).abs() < 1e-12);
    }
}

#[test]
fn each_rule_fires_on_its_pattern_and_not_before() {
    let cases: [(Rule, &[f64]); 3] = [
        (Rule::TwoOfThree, &[0.5, 2.5, 3.5]),
        (Rule::FourOfFive, &[-1.5, -1.2, 0.3, -1.1, -1.9]),
        (Rule::EightInARow, &[-0.1, 0.1, 0.2, 0.1, 0.3, 0.1, 0.2, 0.1, 0.4]),
    ];
    for (rule, scores) in cases {
        let mut points = without_spread(Kind::Individuals, 3.0, &[rule]).plot(&STANDARD, scores);
        assert!(points.pop().unwrap().breaches.iter().any(|breach| breach.contains("times in")), "{rule:?}");
        assert!(points.iter().all(|point| point.breaches.is_empty()), "{rule:?}");
    }
}

#[test]
fn a_constant_baseline_gives_a_message() {
    assert!(Design::new(Kind::Individuals).reference(&[4.2; 30]).unwrap_err().contains("do not vary"));
    assert!(Design::new(Kind::XbarS).reference(&[4.2]).unwrap_err().contains("too few"));
}
