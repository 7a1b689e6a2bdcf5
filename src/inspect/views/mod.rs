//! A piece that several scanners see, each in its own frame. [`Inspector::measure_views`] lists the steps.

mod agreement;
mod joining;
mod locating;
mod report;
mod summary;
#[cfg(test)]
mod tests;
mod tie;

use rayon::prelude::*;

use self::locating::{Located, Unlocated};
pub use self::report::{Disagreement, LooseView, ViewReport};
use self::summary::{Joined, Mapped};
use self::tie::Levels;
use super::align::{self, Alignment};
use super::drawing::Datum;
use super::placed::PlacedScan;
use super::points::PointClass;
use super::scan::Scan;
use super::{Inspector, Measurement, Rejection, ScanSettings, checks, datum, features, places, readings};
use crate::formats::Contents;
use crate::geometry::{CurveTree, Pose};
use crate::surface::{self, Noise};

/// One of the scanners that see each piece of a part.
#[derive(Clone, Debug)]
pub struct View {
    pub name: String,
    pub scan: ScanSettings,
    /// Views with fixed poses between them form a rig. This is the rank of the view that has the rig's frame.
    pub rig: usize,
    /// From its own frame to the rig's, in mm.
    pub pose: Pose,
}

/// The views of a part. There are none if each piece has one scan.
#[derive(Clone, Debug, Default)]
pub struct Views {
    pub all: Vec<View>,
    /// A piece may pass although its views are not tied to each other.
    pub may_be_loose: bool,
}

/// A view on its way to the pose that the whole piece gives it.
struct Member<'a> {
    located: &'a Located<'a>,
    placed: PlacedScan<'a>,
    /// From its points alone.
    noise: Noise,
}

impl View {
    /// From its own frame to that of another view of its rig.
    fn pose_in(&self, other: &Self) -> Pose {
        other.pose.inverse() * self.pose
    }

    fn rejection(&self, why: &str) -> Rejection {
        Rejection(format!("view {}: {why}", self.name))
    }
}

impl Views {
    pub fn named(&self, name: &str) -> Option<&View> {
        self.all.iter().find(|view| view.name == name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|view| view.name.as_str())
    }
}

/// Such as "view left", or "views left and right".
pub fn in_words(names: &[String]) -> String {
    match names {
        [earlier @ .., last] if !earlier.is_empty() => format!("views {} and {last}", earlier.join(", ")),
        _ => format!("view {}", names.concat()),
    }
}

impl Member<'_> {
    fn classes(&self) -> &[PointClass] {
        &self.located.classified.classes
    }

    fn move_by(&mut self, motion: &Pose) {
        let alignment = self.placed.alignment.clone();
        self.placed.move_to(Alignment { pose: motion * alignment.pose, ..alignment });
    }
}

/// The first error in the order of the views, so that it does not depend on the threads.
fn all_or_first<T>(outcomes: Vec<Result<T, Rejection>>) -> Result<Vec<T>, Rejection> {
    outcomes.into_iter().collect()
}

impl Inspector {
    /// Measures one piece from the files of its views, each with its view's name. Views may be missing.
    pub fn measure_views(&self, mut files: Vec<(String, Contents)>) -> Result<Measurement, Rejection> {
        let mut present = Vec::new();
        let mut missing = Vec::new();
        for view in &self.views.all {
            match files.iter().position(|(name, _)| *name == view.name) {
                Some(at) => present.push((view, files.remove(at).1)),
                None => missing.push(view.name.clone()),
            }
        }
        if present.is_empty() || !files.is_empty() {
            return Err(Rejection(
                "its views are not those that the config names now; scan the piece again".to_owned(),
            ));
        }
        for (rank, (view, file)) in present.iter().enumerate() {
            if let Some((other, _)) =
                present[..rank].iter().find(|(_, other)| other.mesh.vertices == file.mesh.vertices)
            {
                return Err(view.rejection(&format!(
                    "it has the same points as view {}; send each scanner's own file",
                    other.name
                )));
            }
        }
        self.measure_present(present, &missing).map_err(|rejection| match missing[..] {
            [] => rejection,
            _ => Rejection(format!(
                "the piece lacks {}, and what came cannot be measured: {rejection}",
                in_words(&missing)
            )),
        })
    }

    fn measure_present(&self, files: Vec<(&View, Contents)>, missing: &[String]) -> Result<Measurement, Rejection> {
        // Each view is fitted, and its points are classified, as a single scan's are.
        let located = self.locate_all(files)?;
        let trees = Vec::from_iter(located.iter().map(|view| CurveTree::new(&view.scan.points)));
        let members = located.par_iter().zip(&trees).map(|(view, tree)| self.member(view, tree));
        let mut members = all_or_first(members.collect())?;

        // The views are tied to each other, and then aligned as one.
        let doubts = self.tie_together(&mut members);
        let alignment = self.align_as_one(&mut members)?;

        // Each is mapped with its own noise and rays, and the maps are joined.
        let mapped = all_or_first(members.par_iter().map(|member| self.map_view(member)).collect())?;
        self.judge_views(Joined { members: &members, mapped: &mapped, doubts, alignment, missing })
    }

    fn locate_all<'a>(&'a self, files: Vec<(&'a View, Contents)>) -> Result<Vec<Located<'a>>, Rejection> {
        let open = |(view, file): (&'a View, Contents)| {
            let opened = self.open(file, &view.scan).map_err(|rejection| view.rejection(&rejection.0))?;
            Ok(Unlocated { view, opened })
        };
        let mut rigs = Vec::from_iter(self.views.all.iter().map(|_| Vec::new()));
        for unlocated in all_or_first(files.into_par_iter().map(open).collect())? {
            let has_rigs_frame = self.views.all[unlocated.view.rig].name == unlocated.view.name;
            let rig = &mut rigs[unlocated.view.rig];
            // The others of its rig may be too plain to be found alone.
            rig.insert(if has_rigs_frame { 0 } else { rig.len() }, unlocated);
        }
        rigs.retain(|rig| !rig.is_empty());
        let by_rig = all_or_first(rigs.into_par_iter().map(|rig| self.locate_rig(rig)).collect())?;
        let mut located = Vec::from_iter(by_rig.into_iter().flatten());
        located.sort_by_key(|located| self.views.names().position(|name| name == located.view.name));
        Ok(located)
    }

    fn member<'a>(&'a self, located: &'a Located<'a>, tree: &'a CurveTree<'a>) -> Result<Member<'a>, Rejection> {
        let Located { view, scan, scene, alignment, classified, .. } = located;
        let placed = PlacedScan::at(&self.nominal, scan, tree, scene.scanner.view, alignment.clone());
        let readings = readings::by_patch(&placed, &classified.classes, &self.applied.ignored);
        let noise = surface::estimate_noise(&self.nominal.atlas, &readings, placed.view.is_some());
        checks::check_cluttered_fit(&placed, &classified.classes, noise.unshared_sd())
            .map_err(|rejection| view.rejection(&rejection.0))?;
        Ok(Member { located, placed, noise })
    }

    /// Returns how far each view's surface may still be off beside the others, in mm.
    fn tie_together(&self, members: &mut [Member]) -> Vec<f64> {
        let mut leads: Vec<(&View, Pose)> = Vec::new();
        let mut rigs = Vec::new();
        // A rig's own view comes first, since it is the least plain.
        let is_own = |member: &&Member| self.views.all[member.located.view.rig].name == member.located.view.name;
        for member in members.iter().filter(is_own).chain(members.iter()) {
            if leads.iter().all(|(lead, _)| lead.rig != member.located.view.rig) {
                leads.push((member.located.view, member.placed.alignment.pose));
            }
        }
        for member in members.iter_mut() {
            let view = member.located.view;
            let rig = leads.iter().position(|(lead, _)| lead.rig == view.rig).unwrap_or_default();
            let (lead, pose) = leads[rig];
            if lead.name != view.name {
                member.move_by(&(pose * view.pose_in(lead) * member.placed.alignment.pose.inverse()));
            }
            rigs.push(rig);
        }
        if leads.len() == 1 {
            return vec![0.0; members.len()];
        }
        let levels = |(member, rig): (&Member, &usize)| {
            let mut levels = Levels::new(*rig, &member.placed, member.classes(), &member.noise, &self.applied.ignored);
            levels.resolution = member.located.scene.shows_outline().then(|| member.placed.limits.edge());
            levels
        };
        let tie = tie::tie(&self.nominal, &members.par_iter().zip(&rigs).map(levels).collect::<Vec<_>>());
        let follow =
            |(member, rig): (&mut Member, &usize)| member.move_by(&self.nominal.frame.pose(&tie.motions[*rig]));
        members.par_iter_mut().zip(&rigs).for_each(follow);
        tie.doubts
    }

    /// Moves all the views to the best fit of their points together, and then onto the datums. Returns the first's pose.
    fn align_as_one(&self, members: &mut [Member]) -> Result<Alignment, Rejection> {
        let first = &members[0];
        let into_first = first.placed.alignment.pose.inverse();
        // A small datum target needs all its points.
        let most = if self.applied.has_datums() { usize::MAX } else { align::MOST_POINTS };
        let measured_points = |member: &Member| {
            let is_measured = self.measured_points(&member.placed, member.classes());
            (member.placed.scan.sample_where(most, is_measured), into_first * member.placed.alignment.pose)
        };
        let scan = Scan::merged(members.iter().map(measured_points).collect());
        if scan.len() < checks::LEAST_POINTS_ON_PART {
            return Err(Rejection::no_pose());
        }
        let tree = CurveTree::new(&scan.points);
        let mut start = first.placed.alignment.widened(&self.nominal);
        // What one view's outline has settled, another's faces may hold better.
        if members.iter().any(|member| member.placed.alignment.pinned == nalgebra::Matrix6::zeros()) {
            start.pinned.fill(0.0);
        }
        let mut whole = PlacedScan::fit(&self.nominal, &scan, &tree, None, &start);
        let move_all = |members: &mut [Member], pose: &Pose| {
            let motion = pose * members[0].placed.alignment.pose.inverse();
            members.par_iter_mut().for_each(|member| member.move_by(&motion));
        };
        match self.applied.drawing.datum {
            Datum::Features(_) => {
                move_all(members, &whole.alignment.pose);
                let scenes = Vec::from_iter(members.iter().map(|member| self.feature_scene(member, member.noise)));
                whole.alignment.pose = self.applied.features.onto_datums(&scenes)? * whole.alignment.pose;
            }
            Datum::Fixture(_) if first.located.view.name != self.views.all[0].name => {
                return Err(Rejection("the fixture's pose is that of the first view; scan the piece again".to_owned()));
            }
            _ => datum::place(&mut whole, &self.applied, &vec![PointClass::Plain; scan.len()])?,
        }
        move_all(members, &whole.alignment.pose);
        Ok(whole.alignment)
    }

    fn feature_scene<'a>(&'a self, member: &'a Member<'a>, noise: Noise) -> features::Scene<'a> {
        features::Scene {
            placed: &member.placed,
            classes: member.classes(),
            ignored: &self.applied.in_ignored_region,
            noise,
        }
    }

    fn map_view(&self, member: &Member) -> Result<Mapped, Rejection> {
        let Located { view, scene, classified, invalid_points, .. } = member.located;
        let map = || {
            let mut surface = self.map_deviations(&member.placed, member.classes())?;
            let places = places::classify(&member.placed, classified, scene, &mut surface.map);
            let points = scene.count_points(member.classes(), surface.strays, *invalid_points);
            // A fixed pose is evidence enough that a flat face is the right one.
            if self.views.all.iter().filter(|other| other.rig == view.rig).count() == 1 {
                checks::check_distinctive(self.nominal.layout(), &surface.map, scene.clutter(&points))?;
            }
            Ok(Mapped { surface, places, points })
        };
        map().map_err(|rejection: Rejection| view.rejection(&rejection.0))
    }
}
