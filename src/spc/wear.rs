//! Where a shifted form will first meet its tolerance, and when.
//!
//! While a shift lasts, each node's change is smoothed. The node that has used most of its way to the limit is watched,
//! and its changes go to the `forecast`. Its past is not kept. That is scaled from the past of the neighbour that was
//! watched before, or rebuilt from the components' past scores.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::criteria::Criteria;
use super::drift::LongRun;
use super::forecast::{Goal, History};
use super::form::{Decomposition, FormChart};
use super::mean_map::{Change, MeanMap, MeanNode};
use super::signal::Forecast;
use crate::geometry::Vec3;
use crate::inspect::Tolerance;
use crate::surface::DeviationMap;

/// What a forecast calls the surface's deviation at the watched node.
const NUMBER: &str = "deviation_mm";
/// The λ of each node's EWMA.
const SMOOTHING: f64 = 0.15;
/// One piece pulls a node's EWMA as if it lay at most this many standard deviations off, so that a dent is not watched.
/// The EWMA's own size is added to that, so that it keeps up with any wear.
const LARGEST_PULL: f64 = 6.0;
/// Another node is watched once it has come this many times as far, if its past can be told; and else the second.
const LEAD_WITH_PAST: f64 = 1.02;
const LEAD_WITHOUT_PAST: f64 = 1.25;
/// The components tell a node's past if its change is within these multiples of theirs.
const EXPLAINED: RangeInclusive<f64> = 0.5..=2.0;
/// Nodes within this many spacings of each other wear in step, so the one's past tells the other's.
const IN_STEP_SPACINGS: f64 = 5.0;
/// A node may move more than its cell. That is believed once the change is this many residual standard deviations.
const CLEAR_CHANGE: f64 = 8.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WearMemory {
    /// For each component.
    scores: Vec<History>,
    /// Each node's change in mm. Empty unless a shift lasts.
    smoothed: Vec<f32>,
    watched: Option<Watched>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Watched {
    node: usize,
    history: History,
}

/// What the forecast needs of a baseline.
pub struct WearModel<'a> {
    pub criteria: &'a Criteria<'a>,
    pub mean: &'a MeanMap,
    pub form: &'a FormChart,
    pub long_run: &'a LongRun,
}

/// The watched node.
pub struct WearOutlook {
    pub at: Vec3,
    pub forecast: Forecast,
}

/// The way from a node's mean to the limit that it moves towards.
struct Way {
    mean: f64,
    limit: f64,
    sign: f64,
    /// The share of it that the node has come.
    progress: f64,
}

fn ewma(history: &History) -> f64 {
    history.changes().fold(0.0, |average, change| average + SMOOTHING * (change - average))
}

impl WearModel<'_> {
    fn cell_of(&self, node: usize) -> usize {
        self.criteria.places.coarse().cell_of_node[node] as usize
    }

    fn long_run_sd(&self, cell: usize) -> f64 {
        let model = &self.form.model;
        let of_component = |component: usize| model.loading(cell, component) * self.long_run.of_component(component);
        (0..model.components).map(of_component).fold(self.form.cell_sds[cell] * self.long_run.of_cell(cell), f64::hypot)
    }

    /// None for a node that has no zone, is seldom seen, or was outside its zone in the baseline.
    fn way(&self, node: usize, change: f32, zone: Option<Tolerance>) -> Option<Way> {
        let as_scanned = f64::from(self.mean.nodes[node].filter(MeanNode::is_usually_seen)?.deviation);
        let mean = as_scanned + self.criteria.drawing?.correction_at(node);
        let [lower, upper] = zone?.into();
        let sign = 1f64.copysign(change.into());
        let limit = if sign > 0.0 { upper } else { lower };
        (sign * (limit - mean) > 0.0).then(|| Way { mean, limit, sign, progress: f64::from(change) / (limit - mean) })
    }
}

impl WearMemory {
    pub fn add_scores(&mut self, scan: &Decomposition) {
        self.scores.resize(scan.scores.len(), History::default());
        self.scores.iter_mut().zip(&scan.scores).for_each(|(history, score)| history.push(Some(*score)));
    }

    /// For a scan that comes while a shift lasts, after `add_scores`.
    pub fn follow(&mut self, model: &WearModel, map: &DeviationMap, changes: &[Option<Change>]) -> Option<WearOutlook> {
        let Some(drawing) = model.criteria.drawing else {
            self.watched = None;
            return None;
        };
        self.smooth(model, changes);
        if let Some(Watched { node, history }) = &mut self.watched {
            history.push(changes[*node].map(|change| change.smooth));
        }
        let zones = drawing.inspector.zones();
        let way = |node: usize| model.way(node, self.smoothed[node], zones[node]);
        let ways = (0..zones.len()).filter_map(|node| Some((node, way(node)?.progress)));
        let by_progress = |a: &(usize, f64), b: &(usize, f64)| a.1.total_cmp(&b.1);
        let (leader, lead) = ways.clone().max_by(by_progress)?;
        let own_progress = self.watched.as_ref().and_then(|watched| way(watched.node)).map(|way| way.progress);
        let is_passed = |lead: f64, needed: f64| own_progress.is_none_or(|progress| lead > needed * progress);
        if is_passed(lead, LEAD_WITH_PAST) {
            let past = self.past_from_neighbour(model, leader).or_else(|| self.rebuilt_past(model, leader));
            // The top of a broad hill is reached in steps, so that the past comes along.
            let uphill = ways.filter(|(node, _)| self.is_in_step(model, *node)).max_by(by_progress);
            let step = uphill
                .filter(|(_, lead)| is_passed(*lead, LEAD_WITH_PAST))
                .and_then(|(node, _)| Some(Watched { node, history: self.past_from_neighbour(model, node)? }));
            let afresh = is_passed(lead, LEAD_WITHOUT_PAST).then(History::default);
            let at_leader = |history: History| Watched { node: leader, history };
            self.watched = past.map(at_leader).or(step).or(afresh.map(at_leader)).or(self.watched.take());
        }

        let Watched { node, history } = self.watched.as_ref()?;
        let Way { mean, limit, sign, .. } = way(*node)?;
        let long_run_sd = model.long_run_sd(model.cell_of(*node)).hypot(map[*node].map_or(0.0, |value| value.sd));
        let goal = Goal {
            number: NUMBER,
            limit,
            baseline_mean: mean,
            sign,
            long_run_sd,
            baseline_scans: model.mean.scans,
            is_worst_of_many: true,
            is_local: self.rebuilt_past(model, *node).is_none(),
        };
        Some(WearOutlook { at: model.criteria.places.layout.nodes[*node].position, forecast: history.forecast(&goal)? })
    }

    fn is_in_step(&self, model: &WearModel, node: usize) -> bool {
        let layout = &model.criteria.places.layout;
        let distance = |watched: &Watched| (layout.nodes[node].position - layout.nodes[watched.node].position).norm();
        self.watched.as_ref().is_some_and(|watched| distance(watched) < IN_STEP_SPACINGS * layout.spacing)
    }

    /// The past of the watched node, scaled to that of a `node` nearby.
    fn past_from_neighbour(&self, model: &WearModel, node: usize) -> Option<History> {
        let Watched { node: watched, history } = self.watched.as_ref()?;
        let is_near = self.is_in_step(model, node);
        let scale = f64::from(self.smoothed[node] / self.smoothed[*watched]);
        (is_near && EXPLAINED.contains(&scale)).then(|| history.changes().map(|change| scale * change).collect())
    }

    fn smooth(&mut self, model: &WearModel, changes: &[Option<Change>]) {
        if self.smoothed.len() != changes.len() {
            let by_cell = model.form.model.change(&Vec::from_iter(self.scores.iter().map(ewma)));
            self.smoothed = (0..changes.len()).map(|node| by_cell[model.cell_of(node)] as f32).collect();
        }
        let reaches = Vec::from_iter((0..model.form.cell_sds.len()).map(|cell| LARGEST_PULL * model.long_run_sd(cell)));
        for (node, (smoothed, change)) in self.smoothed.iter_mut().zip(changes).enumerate() {
            let reach = reaches[model.cell_of(node)] + f64::from(smoothed.abs());
            let pull = change.map_or(0.0, |change| change.smooth - f64::from(*smoothed));
            *smoothed += (SMOOTHING * pull.max(-reach).min(reach)) as f32;
        }
    }

    /// The changes that the components made in a node's cell, scaled to the node's own. None if it has changed
    /// otherwise.
    fn rebuilt_past(&self, model: &WearModel, node: usize) -> Option<History> {
        let cell = model.cell_of(node);
        let mut of_cell = vec![0.0; self.scores.first().map_or(0, |history| history.changes().len())];
        for (component, history) in self.scores.iter().enumerate() {
            let loading = model.form.model.loading(cell, component);
            of_cell.iter_mut().zip(history.changes()).for_each(|(change, score)| *change += loading * score);
        }
        let level = ewma(&of_cell.iter().copied().collect());
        let doubt = (CLEAR_CHANGE * model.form.cell_sds[cell]).powi(2);
        let scale = 1.0 + (f64::from(self.smoothed[node]) - level) * level / (level * level + doubt);
        let is_explained = EXPLAINED.contains(&(f64::from(self.smoothed[node]) / level));
        is_explained.then(|| of_cell.into_iter().map(|change| scale * change).collect())
    }
}
