//! Finds each view's own best fit, and classifies its points there.
//!
//! A view without a fixed pose is searched for alone. The views of a rig are found together: where the first of them
//! fits alone, or where their merged points fit, whichever explains more.

use rayon::prelude::*;

use super::View;
use crate::geometry::statistics::biweight;
use crate::geometry::{CurveTree, Pose, moved};
use crate::inspect::align::{self, Alignment, SearchInput};
use crate::inspect::measuring::{Opened, classify_points};
use crate::inspect::placed::PlacedScan;
use crate::inspect::points::{Classified, Scene};
use crate::inspect::sampling::Sampling;
use crate::inspect::scan::Scan;
use crate::inspect::scanner::Scanner;
use crate::inspect::{Inspector, Rejection, sides};

/// A rig's pose is scored on this many points of each view.
const SCORED_POINTS: usize = 1000;
/// A point counts for it within this share of the nominal's size.
const SCORE_CUTOFF: f64 = 0.02;
/// The merged points' pose wins if it scores this many times as much. The other has been checked against the rays.
const CLEARLY_MORE: f64 = 1.02;

/// A view's file, ready to be located.
#[derive(Clone)]
pub(super) struct Unlocated<'a> {
    pub view: &'a View,
    pub opened: Opened,
}

/// A view at its own best fit. Its scan is without the background.
pub(super) struct Located<'a> {
    pub view: &'a View,
    pub scan: Scan,
    pub scene: Scene<'a>,
    pub alignment: Alignment,
    pub classified: Classified,
    pub invalid_points: usize,
}

/// Where a rig's first view lies, and how its others lie beside it.
fn follower_start(lead: &Alignment, lead_view: &View, view: &View) -> Alignment {
    Alignment { pose: lead.pose * view.pose_in(lead_view), ..lead.clone() }
}

impl Inspector {
    /// The views of one rig, in their order.
    pub(super) fn locate_rig<'a>(&'a self, mut rig: Vec<Unlocated<'a>>) -> Result<Vec<Located<'a>>, Rejection> {
        if rig.len() == 1 {
            return Ok(vec![self.locate_view(rig.remove(0), None)?]);
        }
        let lead_view = rig[0].view;
        let (alone, merged) = rayon::join(|| self.locate_view(rig[0].clone(), None), || self.search_merged(&rig));
        let merged = merged.filter(|merged| {
            alone
                .as_ref()
                .map_or(true, |alone| self.score(&rig, merged) > CLEARLY_MORE * self.score(&rig, &alone.alignment))
        });
        let lead = match merged {
            Some(start) => self.locate_view(rig[0].clone(), Some(&start))?,
            None => alone?,
        };
        let follow = |follower: Unlocated<'a>| {
            let start = follower_start(&lead.alignment, lead_view, follower.view);
            self.locate_view(follower, Some(&start))
        };
        let followers: Vec<_> = rig.into_par_iter().skip(1).map(follow).collect();
        [Ok(lead)].into_iter().chain(followers).collect()
    }

    /// Without a `start`, its pose is searched for.
    fn locate_view<'a>(
        &'a self,
        unlocated: Unlocated<'a>,
        start: Option<&Alignment>,
    ) -> Result<Located<'a>, Rejection> {
        let Unlocated { view, opened: Opened { mut scan, stated, invalid_points, advice } } = unlocated;
        let mut locate = || {
            let (rough, scene) = self.locate(&mut scan, &stated, &view.scan, start)?;
            let tree = CurveTree::new(&scan.points);
            let mut placed = match start {
                None => self.align_exactly(&scan, &tree, &rough, &scene),
                Some(_) => {
                    PlacedScan::fit(&self.nominal, &scan, &tree, scene.scanner.view, &rough.widened(&self.nominal))
                }
            };
            // It will be moved onto the other views, so its points must keep to their side of a thin wall.
            let sided = sides::follow_sheets(&placed, self.scanner_hint(&view.scan), true);
            if let Some(sided) = &sided {
                placed = placed.fit_with_sides(sided);
            }
            let classified = classify_points(&placed, &scene)?;
            self.refit_to_surface(&mut placed, &classified.classes);
            Ok(Located {
                view,
                scan: placed.scan.clone(),
                scene,
                alignment: placed.alignment,
                classified,
                invalid_points,
            })
        };
        locate().map_err(|rejection| {
            let Rejection(why) = advice.explain(rejection);
            view.rejection(&if start.is_some() { format!("{why}, and the views' fixed poses") } else { why })
        })
    }

    /// The pose of a rig's first view under which all its points fit.
    fn search_merged(&self, rig: &[Unlocated]) -> Option<Alignment> {
        let with_sides = |Unlocated { view, opened }: &Unlocated| {
            let tree = CurveTree::new(&opened.scan.points);
            let scanner = Scanner::find(&opened.scan, &tree, &Sampling::of(&tree, |_| true), &opened.stated).ok()?;
            let rays = scanner.view.filter(|rays| rays.is_signed);
            let sides = rays.map(|rays| opened.scan.each_side(|point| rays.towards(point))).unwrap_or_default();
            Some((Scan { points: opened.scan.points.clone(), sides }, view.pose_in(rig[0].view)))
        };
        let scans: Vec<(Scan, Pose)> = rig.iter().map(with_sides).collect::<Option<_>>()?;
        let knows_sides = scans.iter().all(|(scan, _)| !scan.sides.is_empty());
        let mut scan = Scan::merged(scans);
        if !knows_sides {
            scan.sides = Vec::new();
        }
        let tree = CurveTree::new(&scan.points);
        let sampling = Sampling::of(&tree, |_| true);
        let input = SearchInput {
            scan: &scan,
            tree: &tree,
            sampling,
            knows_sides,
            view: None,
            given: self.given_pose(),
            hint: None,
        };
        align::locate(&self.nominal, &input)
    }

    /// How many of a rig's points lie on the nominal, if its first view has this pose.
    fn score(&self, rig: &[Unlocated], lead: &Alignment) -> f64 {
        let cutoff = SCORE_CUTOFF * self.nominal.size;
        let of_view = |Unlocated { view, opened }: &Unlocated| {
            let pose = follower_start(lead, rig[0].view, view).pose;
            let sample = opened.scan.sample(SCORED_POINTS).points;
            let feet = sample.iter().filter_map(|point| self.nominal.foot_within(&moved(&pose, point), cutoff));
            feet.map(|foot| biweight(foot.distance, cutoff)).sum::<f64>()
        };
        rig.iter().map(of_view).sum()
    }
}
