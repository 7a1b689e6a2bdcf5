//! Holds features' values against their limits. It needs no scan, so a stored result can be judged again.

use super::locate::Located;
use super::{FeatureResult, FeatureResults, FeatureValue, Features, Limits, Measure};
use crate::geometry::statistics::rounded;
use crate::inspect::{Conformance, Tolerance};

/// An oval or a taper reaches about this many times its root mean square.
const FORM_PEAK_PER_RMS: f64 = 1.6;

/// Why a feature does not plainly pass.
pub struct Objection {
    pub conformance: Conformance,
    pub at: [f64; 3],
    /// How far a length lies from its nominal.
    pub value_mm: Option<f64>,
    /// How far it lies outside its limits. Larger objections come first.
    pub excess: f64,
    pub message: String,
}

struct Judge<'a> {
    features: &'a Features,
    measured: &'a FeatureResults,
    /// The measuring system's, in mm.
    uncertainty: f64,
    objections: Vec<Objection>,
}

impl Features {
    /// A value that `measured` lacks, or that it has for another feature or other datums, is undecided.
    pub(in crate::inspect) fn judge(
        &self,
        measured: &FeatureResults,
        uncertainty: f64,
    ) -> (FeatureResults, Vec<Objection>) {
        let mut judge = Judge { features: self, measured, uncertainty, objections: Vec::new() };
        let results = self.all.iter().map(|located| (located.name.clone(), judge.feature(located))).collect();
        (results, judge.objections)
    }
}

fn amount(value: f64, measure: Measure) -> String {
    let digits = if value.abs() < 1.0 { 3 } else { 4 + value.abs().log10() as i32 };
    format!("{}{}", rounded(value, digits), if measure.is_angle() { "°" } else { " mm" })
}

impl Judge<'_> {
    fn result_of(&self, located: &Located) -> Option<&FeatureResult> {
        self.measured.get(&located.name).filter(|result| located.is_meant_by(result))
    }

    fn feature(&mut self, located: &Located) -> FeatureResult {
        let callout = &located.callout;
        let mut result = self.result_of(located).cloned().unwrap_or_else(|| located.unseen());
        let measured = std::mem::take(&mut result.values);
        let mut unseen = None;
        for measure in callout.measures() {
            let references = callout.references(measure);
            let is_same = |value: &&FeatureValue| {
                value.references == references
                    && references.iter().all(|name| self.result_of(self.features.named(name)).is_some())
            };
            let mut value = measured.get(measure.name()).filter(is_same).cloned().unwrap_or_default();
            let shortfall = self.shortfall(located, &result, measure, &value);
            let limits = callout.limits(measure);
            value = FeatureValue {
                too_little_seen: shortfall.is_some(),
                lower: limits.and_then(|limits| limits.lower),
                upper: limits.map(|limits| limits.upper),
                conformance: None,
                bonus_mm: None,
                ..value
            };
            if let Some(limits) = limits {
                value.conformance = Some(self.value(located, &result, measure, limits, &mut value));
                unseen = unseen.or(shortfall.filter(|_| value.conformance == Some(Conformance::Undecided)));
            }
            result.values.insert(measure.name().to_owned(), value);
        }
        result.conformance = result.values.values().filter_map(|value| value.conformance).max();
        let name = &located.name;
        let (conformance, message) = match unseen {
            _ if result.missing => (
                Conformance::Fail,
                format!("feature {name}, {}, is missing, wholly or in part", located.feature.in_words()),
            ),
            Some(message) => (Conformance::Undecided, message),
            None => return result,
        };
        self.objections.push(Objection { conformance, at: result.at_mm, value_mm: None, excess: f64::MAX, message });
        FeatureResult { conformance: result.conformance.max(Some(conformance)), ..result }
    }

    /// Says what was seen too little for a value to be relied on.
    fn shortfall(
        &self,
        located: &Located,
        result: &FeatureResult,
        measure: Measure,
        value: &FeatureValue,
    ) -> Option<String> {
        let name = &located.name;
        let words = measure.words();
        let short = |seen: f64, wanted: f64| (seen < wanted).then(|| format!("{:.0}% of", (100.0 * seen).floor()));
        let wanted = located.callout.least_coverage(Some(measure));
        if let Some(seen) = short(value.coverage.unwrap_or(result.coverage), wanted) {
            let sides = if measure.is_thickness() { " from both sides" } else { "" };
            return Some(format!(
                "the scan shows {seen} feature {name}{sides}, and its {words} needs {:.0}%; scan more of it, or lower its min_coverage",
                100.0 * wanted
            ));
        }
        let of_reference = |other: &String| {
            let reference = self.features.named(other);
            let seen = short(
                self.result_of(reference).map_or(0.0, |result| result.coverage),
                reference.callout.least_coverage(None),
            )?;
            Some(format!(
                "the {words} of feature {name} rests on feature {other}, and the scan shows only {seen} that; scan more of it"
            ))
        };
        let of_references = located.callout.references(measure).iter().find_map(of_reference);
        of_references.or_else(|| {
            value
                .value
                .is_none()
                .then(|| format!("the scan has too few points for the {words} of feature {name}; scan it more densely"))
        })
    }

    /// `so_far` holds the feature's sizes, which come before its position.
    fn value(
        &mut self,
        located: &Located,
        so_far: &FeatureResult,
        measure: Measure,
        limits: Limits,
        found: &mut FeatureValue,
    ) -> Conformance {
        if so_far.missing {
            return Conformance::Fail;
        }
        let Some((value, mut sd)) = found.value.zip(found.sd) else { return Conformance::Undecided };
        if let Some((bonus, bonus_sd)) = bonus(located, so_far).filter(|_| measure == Measure::Position) {
            found.bonus_mm = Some(bonus);
            // On a partly seen bore the size and the centre err together, so their errors are added in full.
            sd += bonus_sd;
        }
        let upper = limits.upper + found.bonus_mm.unwrap_or(0.0);
        let uncertainty = if measure.is_angle() { 0.0 } else { self.uncertainty };
        let decision = Tolerance::between(limits.lower, upper).decide(value, sd, uncertainty);
        // A part of a surface can show that the whole is out of its zone, or far off, but not that it is within.
        let is_far_off = decision.excess > decision.guard_band + limits.width();
        let can_fail = !found.too_little_seen || measure.is_form() || is_far_off;
        if found.too_little_seen && !(can_fail && decision.conformance == Conformance::Fail) {
            return Conformance::Undecided;
        }
        let is = format!("the {} of feature {} is {}", measure.words(), located.name, amount(value, measure));
        let limit = limits.lower.filter(|lower| value < lower.midpoint(upper)).unwrap_or(upper);
        let with_bonus = if found.bonus_mm.is_some() { " with its bonus" } else { "" };
        let limit = format!("the limit of {}{with_bonus}", amount(limit, measure));
        let message = match decision.conformance {
            Conformance::Pass => return self.unless_misshapen(located, so_far, measure, limits),
            Conformance::Fail => format!("{is}, past {limit}"),
            Conformance::Undecided => {
                format!(
                    "{is}, give or take {}; that is too close to {limit} to decide",
                    rounded(decision.guard_band, 2)
                )
            }
        };
        let value_mm = (!measure.is_angle()).then_some(value - found.nominal);
        self.objections.push(Objection {
            conformance: decision.conformance,
            at: so_far.at_mm,
            value_mm,
            excess: decision.excess,
            message,
        });
        decision.conformance
    }

    /// The verdict on a value that is within its limits, but may not hold for all of the feature.
    fn unless_misshapen(
        &mut self,
        located: &Located,
        result: &FeatureResult,
        measure: Measure,
        limits: Limits,
    ) -> Conformance {
        let callout = &located.callout;
        let is_of_fit = |measure: &Measure| !(callout.is_of_whole_surface(*measure) || measure.is_thickness());
        let Some(misfit) = result.misfit.filter(|_| is_of_fit(&measure)) else { return Conformance::Pass };
        let lengths = callout.judged().filter(is_of_fit).filter(|measure| !measure.is_angle());
        let all_zones = lengths.filter_map(|measure| Some(callout.limits(measure)?.width())).reduce(|a, b| a + b);
        let half_width = match measure {
            Measure::ConeAngle => (limits.width() / 2.0).to_radians() * located.feature.length / 2.0,
            Measure::Angle => (limits.width() / 2.0).to_radians() * located.bounds.diagonal() / 2.0,
            _ => limits.width() / 2.0,
        };
        let name = &located.name;
        let form_mm = FORM_PEAK_PER_RMS * misfit.form_rms_mm;
        let what = if misfit.apart_mm > half_width {
            format!(
                "{:.0}% of feature {name} lies about {} mm off the rest",
                100.0 * misfit.apart_share,
                rounded(misfit.apart_mm, 2)
            )
        } else if measure.is_own_size() && form_mm > half_width {
            format!("feature {name} is about {} mm out of shape", rounded(form_mm, 2))
        } else {
            return Conformance::Pass;
        };
        let is_out = all_zones.is_some_and(|zones| misfit.apart_mm > zones);
        let (conformance, so) = if is_out {
            (Conformance::Fail, "which is more than its limits allow".to_owned())
        } else {
            (Conformance::Undecided, format!("so its {} may not hold for all of it", measure.words()))
        };
        let message = format!("{what}, {so}");
        if self.objections.iter().all(|other| other.message != message) {
            self.objections.push(Objection {
                conformance,
                at: result.at_mm,
                value_mm: None,
                excess: misfit.apart_mm,
                message,
            });
        }
        conformance
    }
}

/// How far a size has left its limit of maximum material, up to its other limit (ISO 2692); and the sd of that.
fn bonus(located: &Located, result: &FeatureResult) -> Option<(f64, f64)> {
    let size = located.callout.size_for_bonus()?;
    let Limits { lower, upper } = located.callout.limits(size)?;
    let found = result.values.get(size.name())?;
    let departure = if located.feature.is_hollow { found.value? - lower? } else { upper - found.value? };
    Some((departure.clamp(0.0, upper - lower?), found.sd?))
}
