//! What a drawing calls out: the sizes, form, orientation and position of planes, holes and other features.
//!
//! Once for each part, features are `recognise`d in the nominal and `locate`d for the `callout`s. For each scan, a
//! feature is fitted to its own points (`fitting`, or `rim` for a hole in sheet), and its `form` is reconstructed.
//! Datums give a `frame`, and in it the `values` are worked out. `judging` then holds those against their limits.

mod callout;
mod fitting;
mod form;
mod frame;
mod judging;
mod locate;
mod misfit;
mod missing;
mod recognise;
mod relations;
mod result;
mod rim;
mod sectors;
mod sense;
#[cfg(test)]
mod tests;
mod thickness;
mod values;

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

pub use self::callout::{Callout, Callouts, FeatureKind, Limits, Measure, check_names};
use self::fitting::{Fitted, Sight};
use self::frame::{DatumFrame, Pair};
pub(super) use self::judging::Objection;
use self::locate::Located;
pub use self::locate::{tidy, to_a_thousandth};
use self::missing::Discrepancies;
pub use self::recognise::Feature;
pub use self::result::{FeatureResult, FeatureResults, FeatureValue};
use self::values::DatumSystem;
use super::placed::PlacedScan;
use super::points::PointClass;
use super::{Flaw, Nominal, Rejection};
use crate::geometry::{Edge, Pose, RigidFrame, Vec3};
use crate::gp::Estimate;
use crate::surface::{DeviationMap, Noise};

/// A part's callouts, each with its feature of the nominal.
pub struct Features {
    /// By name.
    all: Vec<Located>,
    /// The features that align the part, in order of precedence.
    aligning: Vec<String>,
    /// For each triangle, the first feature that has it. Empty without features.
    owners: Vec<Option<u32>>,
    scale: RigidFrame,
}

/// A scan, as far as features need it.
pub(super) struct Scene<'a> {
    pub placed: &'a PlacedScan<'a>,
    pub classes: &'a [PointClass],
    /// Whether each node lies in an ignored region.
    pub ignored: &'a [bool],
    pub noise: Noise,
}

impl Located {
    fn is_meant_by(&self, result: &FeatureResult) -> bool {
        result.kind == self.callout.kind && result.at_mm == self.callout.near_mm
    }

    fn unseen(&self) -> FeatureResult {
        let Callout { kind, near_mm, .. } = self.callout;
        FeatureResult {
            kind,
            conformance: None,
            at_mm: near_mm,
            coverage: 0.0,
            missing: false,
            misfit: None,
            values: BTreeMap::new(),
        }
    }
}

impl Features {
    pub(super) fn new(nominal: &Nominal, callouts: &Callouts, aligning: &[String]) -> Result<Self, String> {
        let all = locate::locate_all(nominal, callouts)?;
        let mut owners = vec![None; if all.is_empty() { 0 } else { nominal.mesh().triangles.len() }];
        for (rank, located) in all.iter().enumerate().rev().filter(|(_, located)| !located.feature.kind.is_rim()) {
            located.feature.triangles.iter().for_each(|&triangle| owners[triangle] = Some(rank as u32));
        }
        let features = Self { all, aligning: aligning.to_vec(), owners, scale: nominal.frame };
        let exact = Vec::from_iter(features.all.iter().map(|located| Some(Fitted::exact(located))));
        for located in &features.all {
            let check = |measure| features.check_sense(&exact, located, measure);
            located
                .callout
                .judged()
                .try_for_each(check)
                .map_err(|why| format!("in feature {}: {why}", located.name))?;
        }
        features
            .check_datums(&features.pairs(&exact, aligning).unwrap_or_default())
            .map_err(|why| format!("in datum_features: {why}"))?;
        Ok(features)
    }

    fn rank(&self, name: &str) -> usize {
        self.all.partition_point(|located| located.name.as_str() < name)
    }

    /// The config has checked that every name is a feature's.
    fn named(&self, name: &str) -> &Located {
        &self.all[self.rank(name)]
    }

    fn pair<'a>(&'a self, fits: &'a [Option<Fitted>], name: &str) -> Option<Pair<'a>> {
        Some(Pair::new(self.named(name), fits[self.rank(name)].as_ref()?))
    }

    fn pairs<'a>(&'a self, fits: &'a [Option<Fitted>], names: &[String]) -> Option<Vec<Pair<'a>>> {
        names.iter().map(|name| self.pair(fits, name)).collect()
    }

    /// Each one's name and feature.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Feature)> {
        self.all.iter().map(|located| (located.name.as_str(), &located.feature))
    }

    /// Lines that trace a result's feature on the nominal. There are none if its name now means another.
    pub fn outline(&self, name: &str, result: &FeatureResult) -> Vec<[Vec3; 2]> {
        let Some(located) = self.all.iter().find(|located| located.name == name && located.is_meant_by(result)) else {
            return Vec::new();
        };
        let of_rim = located.feature.outline.windows(2).map(|ends| [ends[0].position, ends[1].position]);
        of_rim.chain(located.outline.iter().copied()).collect()
    }

    /// Those that align the part, in order of precedence.
    pub(super) fn aligning(&self) -> impl Iterator<Item = &Feature> {
        self.aligning.iter().map(|name| &self.named(name).feature)
    }

    /// Zero for the width of a zone, and for an offset.
    fn nominal_value(&self, located: &Located, measure: Measure) -> Result<f64, String> {
        let feature = &located.feature;
        Ok(match (measure, &located.callout.to) {
            (Measure::Distance | Measure::Angle, Some(name)) => {
                let other = &self.named(name).feature;
                relations::Relation::of(feature, other, measure)?.value(&feature.shape, &other.shape)
            }
            _ if measure.is_thickness() => thickness::nominal_thickness(&located.walls),
            _ => values::size(feature.shape.form, measure).unwrap_or(0.0),
        })
    }

    /// Each datum system that some callout is measured in.
    fn datum_systems(&self) -> BTreeSet<&[String]> {
        let callouts = self.all.iter().map(|located| &located.callout);
        let judged = callouts.flat_map(|callout| callout.judged().map(move |measure| (callout, measure)));
        judged
            .filter(|(_, measure)| measure.is_in_datums())
            .map(|(callout, measure)| callout.references(measure))
            .collect()
    }

    /// For each feature, the indices of a scan's points on it.
    fn members(&self, scene: &Scene) -> Vec<Vec<usize>> {
        let placed = scene.placed;
        let any_ignored = scene.ignored.contains(&true);
        // A wall that has moved loses its steepest points as artefacts, and those fix its size best. So they stay, and
        // the robust fit decides.
        let mut members = vec![Vec::new(); self.all.len()];
        for (index, foot) in placed.feet.iter().enumerate().filter(|(_, foot)| foot.edge == Edge::Smooth) {
            if let Some(owner) = self.owners[foot.triangle as usize]
                && scene.classes[index] != PointClass::Background
                && !(any_ignored && placed.nominal.atlas.node_at(foot).is_some_and(|node| scene.ignored[node]))
            {
                members[owner as usize].push(index);
            }
        }
        members
    }

    /// For each feature that is `wanted`, its fit if the piece's `scenes` give one. There is a scene for each view.
    fn fit(&self, scenes: &[Scene], wanted: impl Fn(&Located) -> bool + Sync) -> Vec<Option<Fitted>> {
        let members = Vec::from_iter(scenes.iter().map(|scene| self.members(scene)));
        let systems = self.datum_systems();
        let fit_one = |located: &Located| {
            if located.feature.kind.is_rim() {
                // A rim is found from the gaps between points, so it is taken from the one view that shows it best.
                let merit = |fitted: &Fitted| fitted.coverage / fitted.covariance.trace().sqrt();
                let fits = scenes.iter().filter_map(|scene| rim::fit(scene, located));
                return fits.max_by(|a, b| merit(a).total_cmp(&merit(b)));
            }
            let is_datum = systems.iter().copied().flatten().chain(&self.aligning).any(|name| *name == located.name);
            let needs_surface = located.callout.judged().any(|measure| located.callout.is_of_whole_surface(measure))
                || (is_datum && located.feature.kind == FeatureKind::Plane);
            let owner = self.owners[located.feature.triangles[0]]?;
            let sights =
                scenes.iter().zip(&members).map(|(scene, members)| Sight { scene, members: &members[owner as usize] });
            fitting::fit(&Vec::from_iter(sights), located, needs_surface)
        };
        self.all.par_iter().map(|located| wanted(located).then(|| fit_one(located)).flatten()).collect()
    }

    /// The motion that takes a best-fitted scan onto the part's datum features. What they leave free keeps its best
    /// fit.
    pub(super) fn onto_datums(&self, scenes: &[Scene]) -> Result<Pose, Rejection> {
        let fits = self.fit(scenes, |located| self.aligning.contains(&located.name));
        let datum = |name: &String| {
            let is_seen = |pair: &Pair| pair.fitted.coverage >= pair.located.callout.least_coverage(None);
            self.pair(&fits, name).filter(is_seen).ok_or_else(|| {
                Rejection(format!(
                    "the scan shows too little of datum feature {name} to locate the piece; check that the \
                     piece has it, and scan it too"
                ))
            })
        };
        Ok(DatumFrame::establish(self.scale, &self.aligning.iter().map(datum).collect::<Result<Vec<_>, _>>()?).pose)
    }

    /// Every feature's values, not yet judged. `flaws` are the scan's missing and extra material. `between_views` is
    /// the standard deviation in mm with which the views are placed beside each other.
    pub(super) fn measure(
        &self,
        scenes: &[Scene],
        map: &DeviationMap,
        flaws: &[Flaw],
        between_views: f64,
    ) -> FeatureResults {
        if self.all.is_empty() {
            return FeatureResults::new();
        }
        let discrepancies = || Vec::from_iter(scenes.iter().map(|scene| Discrepancies::new(scene, flaws)));
        let (fits, discrepancies) = rayon::join(|| self.fit(scenes, |_| true), discrepancies);
        let establish = |names| Some((names, DatumSystem::new(self.scale, &self.pairs(&fits, names)?)));
        let systems: BTreeMap<&[String], DatumSystem> =
            self.datum_systems().into_par_iter().filter_map(establish).collect();
        let measure_one = |(located, fitted): (&Located, &Option<Fitted>)| {
            let coverage = fitted.as_ref().map_or(0.0, |fitted| fitted.coverage);
            let found = fitted.as_ref().filter(|_| coverage >= located.callout.least_coverage(None));
            let value = |measure: Measure| {
                let value = self.value(located, measure, &fits, &systems, map);
                let doubt = if measure.is_angle() { 0.0 } else { between_views };
                (measure.name().to_owned(), FeatureValue { sd: value.sd.map(|sd| sd.hypot(doubt)), ..value })
            };
            let values = located.callout.measures().map(value).collect();
            let missing =
                discrepancies.iter().any(|view| view.show_missing(located, found.map(|fitted| &fitted.shape)));
            let misfit = found.and_then(|fitted| fitted.misfit);
            (located.name.clone(), FeatureResult { coverage, missing, misfit, values, ..located.unseen() })
        };
        self.all.par_iter().zip(&fits).map(measure_one).collect()
    }

    fn value(
        &self,
        located: &Located,
        measure: Measure,
        fits: &[Option<Fitted>],
        systems: &BTreeMap<&[String], DatumSystem>,
        map: &DeviationMap,
    ) -> FeatureValue {
        let references = located.callout.references(measure);
        let pair = self.pair(fits, &located.name);
        let in_datums = pair.zip(systems.get(references));
        let mut found = FeatureValue {
            nominal: to_a_thousandth(self.nominal_value(located, measure).unwrap_or_default()),
            references: references.to_vec(),
            ..FeatureValue::default()
        };
        let estimate = match measure {
            Measure::Distance | Measure::Angle => pair
                .zip(self.pairs(fits, references))
                .and_then(|(pair, other)| values::between(&pair, other.first()?, measure).ok()),
            _ if measure.is_thickness() => {
                let (estimate, coverage) = thickness::measure(&located.walls, map, measure);
                found.coverage = Some(coverage);
                estimate
            }
            _ if measure.is_in_datums() => {
                let of_position = in_datums.filter(|_| measure == Measure::Position);
                found.displacement_mm = of_position.map(|(pair, system)| system.displacement(&pair).into());
                in_datums.map(|(pair, system)| system.measure(&pair, measure))
            }
            _ => pair.and_then(|pair| values::of_one(self.scale, &pair, measure)),
        };
        let sound = estimate.filter(|Estimate { value, sd }| value.is_finite() && sd.is_finite());
        FeatureValue { value: sound.map(|estimate| estimate.value), sd: sound.map(|estimate| estimate.sd), ..found }
    }
}
