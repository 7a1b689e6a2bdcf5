//! One verdict and one summary from a piece's mapped views.

use super::{LooseView, Member, ViewReport, agreement, joining};
use crate::geometry::pose_rows;
use crate::inspect::align::Alignment;
use crate::inspect::drawing::Particulars;
use crate::inspect::measurement::{Evidence, Fitted, NoiseModel, PointCounts};
use crate::inspect::places::{self, PlaceShares, Places};
use crate::inspect::scanner::{ScannerReport, ScannerSource};
use crate::inspect::{Inspector, Measurement, Rejection, Summary, checks, points};
use crate::surface::{DeviationMap, Reconstruction};

/// One view in the piece's final pose.
pub(super) struct Mapped {
    pub surface: Reconstruction,
    pub places: Places,
    pub points: PointCounts,
}

/// The views that came, in the config's order.
pub(super) struct Joined<'a> {
    pub members: &'a [Member<'a>],
    pub mapped: &'a [Mapped],
    /// How far each one's surface may be off beside the others, in mm.
    pub doubts: Vec<f64>,
    /// Of the first, in the fit of all.
    pub alignment: Alignment,
    pub missing: &'a [String],
}

impl Joined<'_> {
    fn surfaces(&self) -> Vec<&Reconstruction> {
        self.mapped.iter().map(|view| &view.surface).collect()
    }

    fn names(&self) -> Vec<&str> {
        self.members.iter().map(|member| member.located.view.name.as_str()).collect()
    }

    /// The rank of the view that is worst tied to the others.
    fn loosest(&self) -> usize {
        (0..self.doubts.len()).max_by(|a, b| self.doubts[*a].total_cmp(&self.doubts[*b])).unwrap_or_default()
    }
}

impl Inspector {
    pub(super) fn judge_views(&self, joined: Joined) -> Result<Measurement, Rejection> {
        let layout = self.nominal.layout();
        let surfaces = joined.surfaces();
        let mut map = joining::map(&surfaces);
        let classes = Vec::from_iter(joined.mapped.iter().map(|view| &view.places));
        let shares = PlaceShares::of_views(layout, &classes, &mut map);
        let agreement = agreement::compare(&self.nominal, &surfaces, &joined.names());
        let particulars =
            Particulars { disagreement: agreement.disagreement, ..self.joined_particulars(&joined, &map) };

        let scenes =
            joined.members.iter().zip(&surfaces).map(|(member, surface)| self.feature_scene(member, surface.noise));
        let doubt = if self.views.may_be_loose { 0.0 } else { joined.doubts[joined.loosest()] };
        let features = self.applied.features.measure(&Vec::from_iter(scenes), &map, &particulars.flaws, doubt);
        let verdict = self.applied.judge(layout, &map, &particulars, &features).ok_or_else(Rejection::no_pose)?;
        checks::check_coverage(verdict.coverage + shares.contradicted, self.settings.min_coverage)?;

        let noisiest = joining::noisiest(&surfaces);
        let evidence = Evidence {
            scanner: ScannerReport { source: ScannerSource::Views, at_mm: None, towards: None },
            places: shares,
            noise: NoiseModel { slope_power: 0.0, ..NoiseModel::new(noisiest) },
            resolution_mm: joined.members.iter().map(|member| member.placed.limits.edge()).fold(0.0, f64::max),
        };
        let views = joined.members.iter().zip(joined.mapped).zip(agreement.differences);
        let summary = Summary {
            verdict,
            particulars,
            noise_sd_mm: noisiest.noise.sd,
            alignment: self.applied.alignment(),
            pose: pose_rows(&joined.alignment.pose),
            free_motions: joined.alignment.free_motions.clone(),
            parameters: Fitted::new(&self.nominal.atlas, surfaces[0]),
            points: joined.mapped.iter().map(|view| view.points).sum(),
            evidence: Some(evidence),
            views: views.map(|((member, mapped), difference)| self.report(member, mapped, difference)).collect(),
        };
        Ok(Measurement { summary, map })
    }

    fn joined_particulars(&self, joined: &Joined, map: &DeviationMap) -> Particulars {
        let layout = self.nominal.layout();
        let mut flaws = Vec::new();
        let mut openings = Vec::new();
        for (member, mapped) in joined.members.iter().zip(joined.mapped) {
            let (extra, covered) = points::find_flaws(&member.placed, &member.located.classified);
            flaws.extend(extra.iter().chain(&mapped.places.flaws));
            openings.extend(covered);
        }
        let surfaces = joined.surfaces();
        let loosest = joined.loosest();
        let sd_mm = joined.doubts[loosest];
        let is_loose = !self.views.may_be_loose && sd_mm > surfaces[loosest].noise.sd;
        Particulars {
            covered_openings: joining::distinct_openings(openings),
            flaws: self.applied.deciding_flaws(layout, joining::distinct_flaws(flaws)),
            peaks: self.applied.deciding_peaks(map, &joining::peaks(layout, &surfaces, map), layout.spacing),
            missing_views: joined.missing.to_vec(),
            loose_view: is_loose.then(|| LooseView { view: joined.names()[loosest].to_owned(), sd_mm }),
            disagreement: None,
        }
    }

    fn report(&self, member: &Member, mapped: &Mapped, difference_mm: Option<f64>) -> ViewReport {
        let pose = &member.placed.alignment.pose;
        let seen_side = places::seen_side(self.nominal.layout(), &mapped.surface.map);
        ViewReport {
            name: member.located.view.name.clone(),
            pose: pose_rows(pose),
            scanner: member.located.scene.scanner.report(pose, &self.nominal.frame.centre, seen_side),
            noise_sd_mm: mapped.surface.noise.sd,
            noise: NoiseModel::new(&mapped.surface),
            points: mapped.points.valid,
            seen: mapped.places.shares.seen,
            difference_mm,
        }
    }
}
