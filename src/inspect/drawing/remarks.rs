//! Writes the remarks that say why a piece does not plainly pass: what is wrong, where, and by how much.

use serde::{Deserialize, Serialize};

use super::{Conformance, Tolerance};
use crate::geometry::statistics::rounded;
use crate::geometry::{Vec3, clusters};
use crate::inspect::features::Objection;
use crate::inspect::flaw::{CoveredOpening, Doubt, Flaw};
use crate::inspect::views::{LooseView, in_words};

/// A result lists only this many of the worst remarks.
const MOST_REMARKS: usize = 20;
/// A remark beside another one is kept only if its value is this many times as large.
const LEAST_NEW_RATIO: f64 = 1.3;
/// Places up to this many node spacings apart are one area.
const ONE_AREA_SPACINGS: f64 = 2.0;
/// A loose view may add this share of a zone's width as a standard deviation. Two of those then take half of the room.
const MOST_LOOSE_SHARE: f64 = 0.125;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RemarkKind {
    Deviation,
    MissingMaterial,
    ExtraMaterial,
    CoveredOpening,
    NotSeen,
    Feature,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Remark {
    pub kind: RemarkKind,
    /// `fail` or `undecided`.
    pub conformance: Conformance,
    /// On or beside the fault, in the nominal's frame.
    pub at_mm: Option<[f64; 3]>,
    /// How far the piece lies from the nominal there. None where it was not seen.
    pub value_mm: Option<f64>,
    pub message: String,
}

/// A place on the surface that does not pass.
pub struct Breach {
    pub at: Vec3,
    pub deviation: f64,
    pub guard_band: f64,
    pub zone: Tolerance,
    pub conformance: Conformance,
    /// The area of its node, in mm². Zero for a peak between nodes.
    pub area: f64,
}

/// A remark, with what orders it among the others.
pub struct RankedRemark {
    remark: Remark,
    /// How far it lies outside the zone, in mm.
    excess: f64,
    /// Remarks within this distance speak of the same fault.
    reach: f64,
}

fn mm(length: f64) -> String {
    rounded(length.abs(), 2)
}

impl RankedRemark {
    pub fn conformance(&self) -> Conformance {
        self.remark.conformance
    }

    /// None if the flaw is within the tolerance. A doubtful flaw is at worst undecided.
    pub fn of_flaw(flaw: &Flaw, zone: Tolerance, uncertainty: f64) -> Option<Self> {
        let worst = if flaw.doubt.is_some() { Conformance::Undecided } else { Conformance::Fail };
        let conformance = zone.judge(flaw.value_mm, flaw.sd_mm, uncertainty).min(worst);
        let reach = mm(flaw.value_mm);
        let [length, width] = flaw.size_mm.map(mm);
        let is_missing = flaw.value_mm < 0.0;
        let mut message = match flaw.doubt {
            None if is_missing => {
                format!("material is missing over about {length} by {width} mm, and reaches at least {reach} mm in")
            }
            None => format!("there is extra material over about {length} by {width} mm, which stands {reach} mm out"),
            Some(Doubt::Fixture) => format!(
                "something about {length} by {width} mm touches the piece; if it is a clamp or a locator, \
                 cover the place where it touches with an ignored region"
            ),
            Some(Doubt::PartialNominal) => format!(
                "the surface runs on {reach} mm past the nominal's edge; if the nominal is only a part of the piece, \
                 set partial_nominal = true"
            ),
            Some(Doubt::Recess) => format!(
                "the nominal reaches {reach} mm below the table, so the piece may be too low; if it sits in a recess, \
                 cover that part with an ignored region"
            ),
            Some(Doubt::Unseen) => format!(
                "both sides of the sheet lack points over about {length} by {width} mm, which may be a hole; \
                 look at the piece, or scan that place again"
            ),
        };
        if flaw.doubt.is_none() && conformance == Conformance::Undecided {
            message += "; that is too close to the limit to decide";
        }
        let kind = if is_missing { RemarkKind::MissingMaterial } else { RemarkKind::ExtraMaterial };
        let remark = Remark { kind, conformance, at_mm: Some(flaw.at_mm), value_mm: Some(flaw.value_mm), message };
        let reach = if flaw.doubt.is_some() { 0.0 } else { flaw.value_mm.abs().max(flaw.size_mm[1]) };
        (conformance != Conformance::Pass).then(|| Self { remark, excess: zone.excess(flaw.value_mm), reach })
    }

    /// A covered opening counts as a deviation of half its width. None if that is within the tolerance.
    pub fn of_opening(opening: &CoveredOpening, zone: Tolerance, uncertainty: f64) -> Option<Self> {
        let value = opening.width_mm / 2.0;
        let conformance = zone.judge(value, 0.0, uncertainty);
        let message = format!("a hole or slot about {} mm wide is missing", mm(opening.width_mm));
        let remark = Remark {
            kind: RemarkKind::CoveredOpening,
            conformance,
            at_mm: Some(opening.at_mm),
            value_mm: Some(value),
            message,
        };
        (conformance != Conformance::Pass).then(|| Self { remark, excess: zone.excess(value), reach: opening.width_mm })
    }

    /// For a region that the scan shows too little of. `at` lies in the part that was not seen.
    pub fn not_seen(region: &str, coverage: f64, wanted: f64, at: Option<Vec3>) -> Self {
        let message = format!(
            "the scan shows {:.0}% of region {region}, whose min_coverage asks for {:.0}%; scan that area too",
            (100.0 * coverage).floor(),
            100.0 * wanted
        );
        Self::of_doubt(message, at)
    }

    /// None if there are none.
    pub fn of_missing_views(names: &[String]) -> Option<Self> {
        let message = || {
            format!("the piece was judged without {}; check that scanner, and scan the piece again", in_words(names))
        };
        (!names.is_empty()).then(|| Self::of_doubt(message(), None))
    }

    /// None if what could go unseen is small beside each of the `zones`.
    pub fn of_loose_view(loose: &LooseView, zones: impl Iterator<Item = Tolerance>) -> Option<Self> {
        let narrowest = zones.map(<[f64; 2]>::from).map(|[lower, upper]| upper - lower).reduce(f64::min)?;
        let message = format!(
            "view {} shares too little surface with the others, so a wrong size between them would not show; give it a \
             fixed pose, or set allow_loose_views = true if such sizes do not matter",
            loose.view
        );
        (loose.sd_mm > MOST_LOOSE_SHARE * narrowest).then(|| Self::of_doubt(message, None))
    }

    fn of_doubt(message: String, at: Option<Vec3>) -> Self {
        let kind = RemarkKind::NotSeen;
        let conformance = Conformance::Undecided;
        Self {
            remark: Remark { kind, conformance, at_mm: at.map(Into::into), value_mm: None, message },
            excess: f64::MAX,
            reach: 0.0,
        }
    }

    pub fn of_feature(Objection { conformance, at, value_mm, excess, message }: Objection) -> Self {
        let remark = Remark { kind: RemarkKind::Feature, conformance, at_mm: Some(at), value_mm, message };
        Self { remark, excess, reach: 0.0 }
    }

    /// One remark for each connected area, at its worst place.
    pub fn of_breaches(breaches: &[Breach], spacing: f64) -> Vec<Self> {
        let of_area = |members: &[&Breach]| {
            let excess = |breach: &Breach| breach.zone.excess(breach.deviation);
            let worst = members
                .iter()
                .max_by(|a, b| a.conformance.cmp(&b.conformance).then(excess(a).total_cmp(&excess(b))))?;
            let area: f64 =
                members.iter().filter(|member| member.conformance == worst.conformance).map(|member| member.area).sum();
            let remark = Remark {
                kind: RemarkKind::Deviation,
                conformance: worst.conformance,
                at_mm: Some(worst.at.into()),
                value_mm: Some(worst.deviation),
                message: worst.describe(area),
            };
            Some(Self { remark, excess: excess(worst), reach: 0.0 })
        };
        let (low, high): (Vec<&Breach>, Vec<&Breach>) = breaches.iter().partition(|breach| breach.is_low());
        let areas = [low, high].into_iter().flat_map(|side| {
            let groups = clusters(&Vec::from_iter(side.iter().map(|breach| breach.at)), ONE_AREA_SPACINGS * spacing);
            Vec::from_iter(groups.into_iter().map(|group| Vec::from_iter(group.into_iter().map(|at| side[at]))))
        });
        areas.filter_map(|members| of_area(&members)).collect()
    }

    /// Whether it lies beside an `earlier` remark, on the same side of the nominal, and is not much larger.
    fn repeats(&self, earlier: &Self, spacing: f64) -> bool {
        let places = self.remark.at_mm.zip(earlier.remark.at_mm);
        let is_near =
            places.is_some_and(|(at, other)| (Vec3::from(at) - Vec3::from(other)).norm() < earlier.reach + spacing);
        let values = self.remark.value_mm.zip(earlier.remark.value_mm);
        let is_of_feature = self.remark.kind == RemarkKind::Feature;
        !is_of_feature
            && is_near
            && values.is_some_and(|(value, other)| (0.0..LEAST_NEW_RATIO).contains(&(value / other)))
    }
}

impl Breach {
    fn is_low(&self) -> bool {
        let [lower, upper] = self.zone.into();
        self.deviation < (lower + upper) / 2.0
    }

    fn describe(&self, area: f64) -> String {
        let limit = <[f64; 2]>::from(self.zone)[usize::from(!self.is_low())];
        let way = if self.deviation < 0.0 { "below" } else { "above" };
        let lies = format!("the surface lies {} mm {way} the nominal", rounded(self.deviation.abs(), 3));
        match self.conformance {
            Conformance::Fail if area > 0.0 => {
                format!("{lies}, and is past the limit of {limit:+} mm over about {} mm²", mm(area))
            }
            Conformance::Fail => format!("{lies} at a small spot, past the limit of {limit:+} mm"),
            _ => format!(
                "{lies}, give or take {} mm; that is too close to the limit of {limit:+} mm to decide",
                mm(self.guard_band)
            ),
        }
    }
}

/// Sorts the remarks with the worst first, and keeps each fault once. If a fault shows both as a deviation and as
/// missing or extra material, the latter is kept.
pub fn in_order(mut all: Vec<RankedRemark>, spacing: f64) -> Vec<Remark> {
    let rank = |ranked: &RankedRemark| (ranked.remark.conformance, ranked.remark.kind != RemarkKind::Deviation);
    all.sort_by(|a, b| rank(b).cmp(&rank(a)).then(b.excess.total_cmp(&a.excess)));
    let mut kept: Vec<RankedRemark> = Vec::new();
    for ranked in all {
        if !kept.iter().any(|earlier| earlier.reach > 0.0 && ranked.repeats(earlier, spacing)) {
            kept.push(ranked);
        }
    }
    kept.sort_by(|a, b| b.remark.conformance.cmp(&a.remark.conformance).then(b.excess.total_cmp(&a.excess)));
    kept.into_iter().take(MOST_REMARKS).map(|ranked| ranked.remark).collect()
}
