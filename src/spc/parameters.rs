//! The `parameters` chart: the scanner's health, and the texture and trends of the fitted process.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::quantiles;
use super::signal::{Account, Findings, Source};
use crate::geometry::statistics::{mean_and_sd, robust_centre_and_sd, rounded};
use crate::inspect::Summary;

pub const CHART: &str = "parameters";
/// Of the chart's budget, the noise takes this much.
const NOISE_SHARE: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Parameter {
    Noise,
    Points,
    Coverage,
    OffSurface,
    FieldSd,
    /// The field's standard deviation over range^1.5, which is what a scan fixes well . The range by
    /// itself leaps whenever a piece happens to have little broad form.
    Roughness,
    Trend {
        patch: u32,
        term: usize,
    },
}

impl Parameter {
    /// Each with its value, on the scale that it is charted on, and its standard error.
    fn all(summary: &Summary) -> Vec<(Self, f64, f64)> {
        let (fitted, points) = (&summary.parameters, &summary.points);
        let [variance_error, _, noise_error] = fitted.log_standard_errors;
        let mut all = vec![
            (Self::Noise, summary.noise_sd_mm.ln(), noise_error / 2.0),
            (Self::Points, (points.valid as f64).ln(), 0.0),
            (Self::Coverage, summary.verdict.coverage, 0.0),
            (Self::OffSurface, (points.off_surface + points.stray) as f64 / points.valid as f64, 0.0),
            (Self::FieldSd, fitted.field_sd_mm.ln(), variance_error / 2.0),
            (Self::Roughness, fitted.field_sd_mm.ln() - 1.5 * fitted.range_mm.ln(), 0.0),
        ];
        for trend in &fitted.trends {
            all.extend((0..3).map(|term| {
                (Self::Trend { patch: trend.patch, term }, trend.coefficients[term], trend.standard_errors[term])
            }));
        }
        all
    }

    fn source(self) -> Source {
        if self < Self::FieldSd { Source::Scanner } else { Source::Part }
    }

    /// A smaller change is of no practical interest, however sure. Rare gaps also make some far from normal.
    fn least_change(self) -> f64 {
        match self {
            Self::Noise => 0.02,
            Self::Points => 0.2,
            Self::Coverage | Self::OffSurface => 0.05,
            Self::FieldSd | Self::Roughness => 0.3,
            Self::Trend { .. } => 1e-9,
        }
    }

    /// More coverage, less clutter and less waviness are no fault.
    fn harm(self, change: f64) -> f64 {
        match self {
            Self::Coverage => (-change).max(0.0),
            Self::OffSurface | Self::FieldSd => change.max(0.0),
            _ => change.abs(),
        }
    }

    fn describe(self, usual: f64, now: f64) -> String {
        let (rose, length) = (if now > usual { "rose" } else { "fell" }, |log: f64| rounded(log.exp(), 3));
        let (lengths, shares) = (
            format!("from {} to {} mm", length(usual), length(now)),
            format!("from {:.0}% to {:.0}%", 100.0 * usual, 100.0 * now),
        );
        match self {
            Self::Noise => format!(
                "the scanner's noise {rose} {lengths}; check the scanner, the lighting and the surface's finish"
            ),
            Self::Points => format!(
                "the number of points {rose} from {:.0} to {:.0}; check the scanner's settings",
                usual.exp(),
                now.exp()
            ),
            Self::Coverage => {
                format!("the share of the part that is scanned fell {shares}; check the scanner's view and the fixture")
            }
            Self::OffSurface => format!(
                "the share of points off the part rose {shares}; check for dirt, reflections or something in view"
            ),
            Self::FieldSd => format!("the height of the surface's waviness {rose} {lengths}"),
            Self::Roughness => format!(
                "the surface has become {}: its fine waviness is {} times the usual",
                if now > usual { "rougher" } else { "smoother" },
                rounded((now - usual).exp(), 2)
            ),
            Self::Trend { patch, term: 0 } => {
                format!("the level of patch {patch} {rose} from {} to {} mm", rounded(usual, 2), rounded(now, 2))
            }
            Self::Trend { patch, .. } => format!(
                "the tilt of patch {patch} {rose} from {} to {} mm per 100 mm",
                rounded(100.0 * usual, 2),
                rounded(100.0 * now, 2)
            ),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Series {
    mean: f64,
    sd: f64,
    /// In standard deviations.
    limit: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ParametersChart(BTreeMap<Parameter, Series>);

impl Series {
    /// A scan that fixes a parameter only roughly is judged by its own standard error.
    fn score(&self, parameter: Parameter, value: f64, error: f64) -> f64 {
        parameter.harm(value - self.mean) / self.sd.max(error).max(parameter.least_change() / self.limit)
    }
}

impl ParametersChart {
    /// Also returns how far each scan stands towards being an outlier at `screening`.
    pub fn learn(summaries: &[&Summary], (false_alarms, screening): (f64, f64)) -> (Self, Vec<f64>) {
        let mut values: BTreeMap<Parameter, Vec<f64>> = BTreeMap::new();
        summaries
            .iter()
            .flat_map(|summary| Parameter::all(summary))
            .for_each(|(parameter, value, _)| values.entry(parameter).or_default().push(value));
        values.retain(|_, values| 2 * values.len() > summaries.len());
        let chart = |rate: f64, summarise: fn(&[f64]) -> (f64, f64), efficiency: f64| {
            let series = |(parameter, all): (&Parameter, &Vec<f64>)| {
                let share = if *parameter == Parameter::Noise {
                    NOISE_SHARE
                } else {
                    (1.0 - NOISE_SHARE) / (values.len() - 1) as f64
                };
                let (mean, sd) = summarise(all);
                (
                    *parameter,
                    Series {
                        mean,
                        sd,
                        limit: quantiles::prediction(
                            rate * share / 2.0,
                            (efficiency * all.len() as f64).ceil() as usize,
                        ),
                    },
                )
            };
            Self(values.iter().map(series).collect())
        };
        let robust = chart(screening, robust_centre_and_sd, 0.5);
        let oddness = |summary: &&Summary| {
            robust.scores(summary).map(|(_, _, score, series)| score / series.limit).fold(0.0, f64::max)
        };
        (chart(false_alarms, mean_and_sd, 1.0), summaries.iter().map(oddness).collect())
    }

    fn scores(&self, summary: &Summary) -> impl Iterator<Item = (Parameter, f64, f64, &Series)> {
        Parameter::all(summary).into_iter().filter_map(|(parameter, value, error)| {
            self.0.get(&parameter).map(|series| (parameter, value, series.score(parameter, value, error), series))
        })
    }

    /// The fitted process follows the scanner, so once the scanner has signalled the part is not blamed as well.
    pub fn judge(&self, summary: &Summary, findings: &mut Findings) {
        let mut scanner_changed = false;
        for (parameter, value, score, series) in self.scores(summary) {
            if !(scanner_changed && parameter.source() == Source::Part) {
                let account =
                    || Account { source: parameter.source(), ..Account::new(parameter.describe(series.mean, value)) };
                scanner_changed |=
                    findings.check(CHART, score, series.limit, account) && parameter.source() == Source::Scanner;
            }
        }
    }
}
