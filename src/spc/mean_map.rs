//! The baseline's mean map, and how one scan departs from it.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::geometry::Neighbours;
use crate::surface::{DeviationMap, Layout};

/// A node is charted if this share of the baseline's scans show it.
const LEAST_SEEN: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeanNode {
    pub deviation: f32,
    /// The mean of what smoothing left out, such as a sharp feature that every piece has and the nominal lacks.
    residual: f32,
    points: f32,
    /// The share of the scans that show it.
    pub seen: f32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeanMap {
    pub nodes: Vec<Option<MeanNode>>,
    scans: usize,
}

/// One scan less the baseline, at one node.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// Of the smooth maps.
    pub smooth: f64,
    /// Of the points themselves; its noise is that of `weight` points.
    pub raw: f64,
    pub weight: f64,
}

impl MeanMap {
    /// A scan's gaps are filled with its nearest departure from the mean. Left out, they would print their outline
    /// into the mean wherever that piece was high or low.
    pub fn new(layout: &Layout, maps: &[&DeviationMap]) -> Self {
        let of_node = |node: usize| {
            let values = maps.iter().filter_map(|map| map[node]);
            let (seen, points) =
                (values.clone().count() as f64, values.clone().map(|value| f64::from(value.points)).sum::<f64>());
            (seen >= LEAST_SEEN * maps.len() as f64).then(|| MeanNode {
                deviation: (values.clone().map(|value| value.deviation).sum::<f64>() / seen) as f32,
                residual: (values.map(|value| value.residual * f64::from(value.points)).sum::<f64>() / points.max(1.0))
                    as f32,
                points: points as f32,
                seen: (seen / maps.len() as f64) as f32,
            })
        };
        let mut mean =
            Self { nodes: (0..layout.nodes.len()).into_par_iter().map(of_node).collect(), scans: maps.len() };
        let donors: Vec<Vec<u32>> = maps.par_iter().map(|map| mean.donors(layout, map)).collect();
        for _ in 0..3 {
            let departure =
                |map: &DeviationMap, at: usize| Some(map[at]?.deviation - f64::from(mean.nodes[at]?.deviation));
            let at_node = |node: usize| {
                maps.iter().zip(&donors).filter_map(|(map, donors)| departure(map, donors[node] as usize)).sum::<f64>()
            };
            let shifts: Vec<f64> = (0..mean.nodes.len()).into_par_iter().map(at_node).collect();
            for (node, shift) in
                mean.nodes.iter_mut().zip(shifts).filter_map(|(node, shift)| Some((node.as_mut()?, shift)))
            {
                node.deviation += (shift / maps.len() as f64) as f32;
            }
        }
        mean
    }

    /// For each node, itself or else the nearest that the scan shows and that faces the same way.
    fn donors(&self, layout: &Layout, map: &DeviationMap) -> Vec<u32> {
        let (nodes, charted) = (&layout.nodes, (0..map.len()).filter(|&node| self.nodes[node].is_some()));
        let (shown, missing): (Vec<usize>, Vec<usize>) = charted.partition(|&node| map[node].is_some());
        let mut donors: Vec<u32> = (0..map.len() as u32).collect();
        if !missing.is_empty() {
            let tree = Neighbours::new(shown.iter().map(|&node| &nodes[node].position));
            for node in missing {
                let mut near = tree.nearest(&nodes[node].position, 8).into_iter().map(|(rank, _)| shown[rank]);
                donors[node] =
                    near.find(|&other| nodes[other].normal.dot(&nodes[node].normal) > 0.5).unwrap_or(node) as u32;
            }
        }
        donors
    }

    pub fn changes(&self, map: &DeviationMap) -> Vec<Option<Change>> {
        self.compare(map, false)
    }

    /// For one of the baseline's own scans: against the mean of the others.
    pub fn held_out_changes(&self, map: &DeviationMap) -> Vec<Option<Change>> {
        self.compare(map, true)
    }

    fn compare(&self, map: &DeviationMap, held_out: bool) -> Vec<Option<Change>> {
        let stretch = self.scans as f64 / (self.scans - usize::from(held_out)) as f64;
        let change = |node: usize| {
            let (value, mean) = (map[node]?, self.nodes[node]?);
            let (own, all) = (f64::from(value.points), f64::from(mean.points));
            let others = if held_out { all - own } else { all };
            let smooth = (value.deviation - f64::from(mean.deviation)) * stretch;
            let residual = (value.residual - f64::from(mean.residual)) * all / others.max(1.0);
            Some(Change { smooth, raw: smooth + residual, weight: own * others / (own + others).max(1.0) })
        };
        (0..map.len()).map(change).collect()
    }
}
