//! Compares the views' maps where they overlap. The piece is the same in both, so a difference is a scanner's.
//!
//! Views smooth a sharp dent differently, and may place it a node apart. So a value disagrees only as far as it lies
//! outside all of the other view's values around that node, and the other's likewise.

use super::Disagreement;
use crate::geometry::clusters;
use crate::inspect::Nominal;
use crate::surface::{DeviationMap, NodeValue, Reconstruction};

/// Real scanners differ by about their noise without being at fault. The limit is this many times the larger noise.
const NOISE_SIGMAS: f64 = 3.0;
/// It is also at least this many sigmas of the difference between the maps.
const MAP_SIGMAS: f64 = 6.0;
/// This many nodes side by side must pass it.
const LEAST_NODES: usize = 6;
/// Nodes up to this many spacings apart are side by side.
const LINK_SPACINGS: f64 = 2.0;
/// Views overlap if they share this many nodes.
const LEAST_OVERLAP: usize = 30;

pub(super) struct Agreement {
    /// For each view, its RMS difference from the view that it agrees with best.
    pub differences: Vec<Option<f64>>,
    pub disagreement: Option<Disagreement>,
}

/// The worst place of an area where two views disagree.
#[derive(Clone, Copy)]
struct Clash {
    views: [usize; 2],
    node: usize,
    /// How far the first lies outside the second, beyond their own slopes.
    gap: f64,
    limit: f64,
}

impl Clash {
    fn severity(&self) -> f64 {
        self.gap.abs() / self.limit
    }
}

struct Comparison<'a> {
    nominal: &'a Nominal,
    surfaces: &'a [&'a Reconstruction],
    neighbours: Vec<[[Option<usize>; 3]; 3]>,
}

impl Comparison<'_> {
    /// The nodes where both have points, with their values. Beside a crease, points of the next face stray in.
    fn shared(&self, views: [usize; 2]) -> Vec<(usize, [NodeValue; 2])> {
        let value = |view: usize, node: usize| self.surfaces[view].map[node].filter(|value| value.points > 0);
        let nodes = (0..self.neighbours.len()).filter(|&node| !self.nominal.near_crease[node]);
        nodes.filter_map(|node| Some((node, [value(views[0], node)?, value(views[1], node)?]))).collect()
    }

    /// How far a deviation lies outside a map's values around a node.
    fn outside(&self, deviation: f64, map: &DeviationMap, node: usize) -> f64 {
        let around = self.neighbours[node].as_flattened().iter().filter_map(|other| Some(map[(*other)?]?.deviation));
        (deviation - around.clone().fold(f64::MIN, f64::max)).max(0.0)
            + (deviation - around.fold(f64::MAX, f64::min)).min(0.0)
    }

    fn worst_clash(&self, views: [usize; 2], shared: &[(usize, [NodeValue; 2])]) -> Option<Clash> {
        let [first, second] = views.map(|view| self.surfaces[view]);
        let clash = |&(node, [own, other]): &(usize, [NodeValue; 2])| {
            let limit = (NOISE_SIGMAS * first.noise.sd.max(second.noise.sd)).max(MAP_SIGMAS * own.sd.hypot(other.sd));
            let ahead = self.outside(own.deviation, &second.map, node);
            let gap = ahead.abs().min(self.outside(other.deviation, &first.map, node).abs()).copysign(ahead);
            (gap.abs() > limit).then_some(Clash { views, node, gap, limit })
        };
        let clashes = Vec::from_iter(shared.iter().filter_map(clash));
        let layout = self.nominal.layout();
        let places = Vec::from_iter(clashes.iter().map(|clash| layout.nodes[clash.node].position));
        let areas =
            clusters(&places, LINK_SPACINGS * layout.spacing).into_iter().filter(|area| area.len() >= LEAST_NODES);
        areas.flatten().map(|rank| clashes[rank]).max_by(|a, b| a.severity().total_cmp(&b.severity()))
    }

    /// It blames the view that clashes with more others; or else the one that lies farther from the nominal there.
    fn blame(&self, clashes: &[Clash], names: &[&str]) -> Option<Disagreement> {
        let Clash { views, node, gap, limit } = *clashes.iter().max_by(|a, b| a.severity().total_cmp(&b.severity()))?;
        let suspicion = |view: usize| {
            let deviation = self.surfaces[view].map[node].map_or(0.0, |value| value.deviation.abs());
            (clashes.iter().filter(|clash| clash.views.contains(&view)).count(), deviation)
        };
        let [first, second] = views;
        let ([view, other], difference_mm) =
            if suspicion(first) >= suspicion(second) { ([first, second], gap) } else { ([second, first], -gap) };
        Some(Disagreement {
            view: names[view].to_owned(),
            other: names[other].to_owned(),
            at_mm: self.nominal.layout().nodes[node].position.into(),
            difference_mm,
            limit_mm: limit,
        })
    }
}

pub(super) fn compare(nominal: &Nominal, surfaces: &[&Reconstruction], names: &[&str]) -> Agreement {
    let comparison = Comparison { nominal, surfaces, neighbours: nominal.layout().neighbours() };
    let mut differences: Vec<Option<f64>> = vec![None; surfaces.len()];
    let mut clashes = Vec::new();
    for views in (0..surfaces.len()).flat_map(|second| (0..second).map(move |first| [first, second])) {
        let shared = comparison.shared(views);
        clashes.extend(comparison.worst_clash(views, &shared));
        if shared.len() >= LEAST_OVERLAP {
            let squares = shared.iter().map(|(_, [own, other])| (own.deviation - other.deviation).powi(2));
            let rms = (squares.sum::<f64>() / shared.len() as f64).sqrt();
            views.into_iter().for_each(|view| differences[view] = Some(differences[view].unwrap_or(rms).min(rms)));
        }
    }
    Agreement { differences, disagreement: comparison.blame(&clashes, names) }
}
