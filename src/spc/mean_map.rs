//! The baseline's mean map, and how one scan departs from it.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::workspace::{PerScan, Workspace};
use crate::geometry::Neighbours;
use crate::surface::{DeviationMap, Layout, NodeValue};

/// A node is charted if this share of the reference scans show it.
const LEAST_SEEN: f64 = 0.25;
/// Broad form and wear are followed at the nodes that this share of them show.
const USUALLY_SEEN: f64 = 0.8;
/// Filling the gaps moves the mean, which changes what fills them, so it is done this many times.
const FILLING_ROUNDS: usize = 3;
/// A node in a gap looks for a donor among this many of the nearest nodes that the scan shows.
const DONOR_CANDIDATES: usize = 8;
/// A donor's normal is within 60° of the node's own, so that it is not round an edge or behind a wall.
const LEAST_DONOR_COSINE: f64 = 0.5;
/// A node's mean residual is counted as far as it passes this many standard errors.
const SURE_RESIDUAL_SDS: f64 = 2.0;
/// Adding to this changes no number, not even the sign of a zero.
const EMPTY_SUM: f64 = -0.0;

pub type ReferenceMaps<'a> = PerScan<'a, Cow<'a, DeviationMap>>;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeanNode {
    pub deviation: f32,
    /// The mean of what smoothing left out, such as a sharp feature that every piece has and the nominal lacks.
    residual: f32,
    /// How many points all the scans together have here.
    pub points: f32,
    /// The share of the scans that show it.
    pub seen: f32,
}

impl MeanNode {
    pub fn is_usually_seen(&self) -> bool {
        f64::from(self.seen) >= USUALLY_SEEN
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeanMap {
    /// None for a node that is not charted.
    pub nodes: Vec<Option<MeanNode>>,
    pub scans: usize,
}

/// One scan less the baseline, at one node.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// The change in the smooth map.
    pub smooth: f64,
    /// The change in the mean of the points themselves.
    pub raw: f64,
    /// `raw` is as noisy as a mean of this many points.
    pub weight: f64,
}

/// Sums over the scans that show one node.
#[derive(Clone, Copy)]
struct NodeTotals {
    scans: f64,
    points: f64,
    deviation: f64,
    /// Each scan's residual counts once for each of its points.
    residual: f64,
}

impl NodeTotals {
    const EMPTY: Self = Self { scans: 0.0, points: 0.0, deviation: EMPTY_SUM, residual: EMPTY_SUM };

    fn add(&mut self, value: &NodeValue) {
        self.scans += 1.0;
        self.points += f64::from(value.points);
        self.deviation += value.deviation;
        self.residual += value.residual * f64::from(value.points);
    }

    fn mean(&self, all_scans: usize) -> Option<MeanNode> {
        (self.scans >= LEAST_SEEN * all_scans as f64).then(|| MeanNode {
            deviation: (self.deviation / self.scans) as f32,
            residual: (self.residual / self.points.max(1.0)) as f32,
            points: self.points as f32,
            seen: (self.scans / all_scans as f64) as f32,
        })
    }
}

/// A node that a scan does not show, and the one nearby that stands in for it.
#[derive(Clone, Copy)]
struct Filling {
    node: u32,
    donor: u32,
}

/// A donor for each charted node that `map` lacks, if there is one near.
fn find_fillings(layout: &Layout, charted: &[usize], map: &DeviationMap) -> Vec<Filling> {
    let nodes = &layout.nodes;
    let (shown, missing): (Vec<usize>, Vec<usize>) = charted.iter().partition(|&&node| map[node].is_some());
    if missing.is_empty() {
        return Vec::new();
    }
    let tree = Neighbours::new(shown.iter().map(|&node| &nodes[node].position));
    let filling = |&node: &usize| {
        let mut near = tree.nearest(&nodes[node].position, DONOR_CANDIDATES).into_iter().map(|(rank, _)| shown[rank]);
        let donor = near.find(|&other| nodes[other].normal.dot(&nodes[node].normal) > LEAST_DONOR_COSINE)?;
        Some(Filling { node: node as u32, donor: donor as u32 })
    };
    let mut fillings: Vec<Filling> = missing.iter().filter_map(filling).collect();
    fillings.shrink_to_fit();
    fillings
}

impl MeanMap {
    /// A scan's gaps are filled with its nearest departure from the mean. Left out, they would print their outline
    /// into the mean wherever that piece was high or low.
    pub fn learn(layout: &Layout, maps: &ReferenceMaps, workspace: &Workspace) -> Self {
        let mut mean = Self::of_shown_nodes(maps, workspace);
        let charted: Vec<usize> = (0..mean.nodes.len()).filter(|&node| mean.nodes[node].is_some()).collect();
        let fillings = workspace.keep_what_fits(
            |scan| find_fillings(layout, &charted, &maps.get(scan)),
            |fillings| size_of_val(fillings.as_slice()),
        );
        for _ in 0..FILLING_ROUNDS {
            let mut sums = vec![EMPTY_SUM; mean.nodes.len()];
            for departures in workspace.each_scan(|scan| mean.departures(&maps.get(scan), &fillings.get(scan))) {
                sums.iter_mut().zip(departures).for_each(|(sum, departure)| *sum += departure);
            }
            for (node, sum) in mean.nodes.iter_mut().zip(sums) {
                if let Some(node) = node {
                    node.deviation += (sum / mean.scans as f64) as f32;
                }
            }
        }
        mean
    }

    /// The mean at each node over the scans that show it.
    fn of_shown_nodes(maps: &ReferenceMaps, workspace: &Workspace) -> Self {
        let mut totals = vec![NodeTotals::EMPTY; workspace.nodes];
        for map in workspace.each_scan(|scan| maps.get(scan)) {
            for (total, value) in totals.iter_mut().zip(map.iter()) {
                if let Some(value) = value {
                    total.add(value);
                }
            }
        }
        Self { nodes: totals.iter().map(|total| total.mean(workspace.scans)).collect(), scans: workspace.scans }
    }

    /// A map less the mean, with its gaps filled. It is zero where a gap has no donor.
    fn departures(&self, map: &DeviationMap, fillings: &[Filling]) -> Vec<f64> {
        let departure = |node: usize| Some(map[node]?.deviation - f64::from(self.nodes[node]?.deviation));
        let mut departures: Vec<f64> = (0..map.len()).map(|node| departure(node).unwrap_or(EMPTY_SUM)).collect();
        for filling in fillings {
            departures[filling.node as usize] = departures[filling.donor as usize];
        }
        departures
    }

    /// The height in mm of the sharpest feature that every piece has and the maps have smoothed away.
    pub fn most_smoothed_away(&self, noise_sd: f64) -> f64 {
        let sure_residual = |node: &MeanNode| {
            f64::from(node.residual.abs()) - SURE_RESIDUAL_SDS * noise_sd / f64::from(node.points.max(1.0)).sqrt()
        };
        self.nodes.iter().flatten().filter(|node| node.is_usually_seen()).map(sure_residual).fold(0.0, f64::max)
    }

    pub fn changes(&self, map: &DeviationMap) -> Vec<Option<Change>> {
        self.compare(map, false)
    }

    /// Compares one of the reference scans with the mean of the others.
    pub fn held_out_changes(&self, map: &DeviationMap) -> Vec<Option<Change>> {
        self.compare(map, true)
    }

    fn compare(&self, map: &DeviationMap, held_out: bool) -> Vec<Option<Change>> {
        // One of n values lies n / (n − 1) times as far from the mean of the others as from the mean of all.
        let stretch = self.scans as f64 / (self.scans - usize::from(held_out)) as f64;
        let change = |node: usize| {
            let value = map[node]?;
            let mean = self.nodes[node]?;
            let own_points = f64::from(value.points);
            let all_points = f64::from(mean.points);
            let other_points = if held_out { all_points - own_points } else { all_points };
            let smooth = (value.deviation - f64::from(mean.deviation)) * stretch;
            let residual = (value.residual - f64::from(mean.residual)) * all_points / other_points.max(1.0);
            // The variances of the two means add: 1 / weight = 1 / own_points + 1 / other_points.
            let weight = own_points * other_points / (own_points + other_points).max(1.0);
            Some(Change { smooth, raw: smooth + residual, weight })
        };
        (0..map.len()).map(change).collect()
    }
}
