//! Ties a piece's views to each other where they overlap.
//!
//! A view that is fitted to the nominal alone hides a wrong size: on a block that is too long, the views of its two ends
//! both fit. So the views are moved until they agree with each other, and only then fitted to the nominal, as one.
//!
//! **Model.** Views with fixed poses between them form a rig, which has one small motion. At a node that two rigs see,
//! the difference of their mean deviations is linear in those motions. They are found by least squares with Huber's
//! weights, and then without the nodes that still disagree. Each rig keeps its own fit along any motion that the overlaps
//! do not clearly call for.
//!
//! **Doubt.** Such a motion is harmless if one best fit of all the views takes it up. What is left of it after that fit
//! is a deviation that could go unseen, and its RMS over each view is reported.
//!
//! **Outlines.** A view that sees the table past an edge would show a face that ends too early or too late there. If
//! another rig sees the wall below that edge, the two cannot slide apart unseen by more than the view's resolution. This
//! limits the doubt. It does not move the views, since a camera's outlines are biased.

use std::ops::AddAssign;

use nalgebra::{DMatrix, DVector, Matrix6};

use crate::geometry::statistics::biweight;
use crate::geometry::{CurveTree, Edge, Motion};
use crate::inspect::Nominal;
use crate::inspect::placed::PlacedScan;
use crate::inspect::points::PointClass;
use crate::surface::Noise;

/// A rig's own fit is taken to be this share of the nominal's size from the truth.
const PRIOR_SHARE: f64 = 0.003;
/// For the doubt, an open motion may be this large.
const OPEN_SHARE: f64 = 0.03;
/// Differences beyond this many sigmas pull with a constant force. None is cut off, since one small wall may be all that
/// holds a motion.
const HUBER_SIGMAS: f64 = 2.0;
const ROUNDS: usize = 30;
/// In as many further rounds, differences fade out up to this many sigmas. A scanner's own error then drags no view along.
const CUTOFF_SIGMAS: f64 = 8.0;
/// A motion is made only as far as it passes this many of its own sigmas.
const CLEAR_SIGMAS: f64 = 3.0;
/// Points at over about 75° of incidence are too often flying pixels.
const LEAST_COSINE: f64 = 0.25;
/// Nodes on the two sides of an edge lie within this many spacings of each other.
const ACROSS_EDGE_SPACINGS: f64 = 2.0;
/// Their normals have at most this cosine.
const EDGE_COSINE: f64 = 0.7;
/// An outline holds a motion fully from this many nodes on. More add nothing, as they share its bias.
const FULL_OUTLINE: f64 = 20.0;
/// A resolution is a limit, and counts as this many standard deviations.
const RESOLUTION_SDS: f64 = 2.0;

/// One view's mean deviation at each node, where it is sound.
pub(super) struct Levels {
    rig: usize,
    nodes: Vec<Option<Level>>,
    /// The nodes near a crease that it sees.
    rim: Vec<usize>,
    /// To what width it shows the outline. None if it shows nothing behind the piece.
    pub resolution: Option<f64>,
}

#[derive(Clone, Copy)]
struct Level {
    deviation: f64,
    variance: f64,
}

/// One node that two rigs see.
struct Overlap {
    rigs: [usize; 2],
    response: Motion,
    /// The first's deviation less the second's.
    difference: f64,
    variance: f64,
}

pub(super) struct Tie {
    /// For each rig.
    pub motions: Vec<Motion>,
    /// For each view, in mm.
    pub doubts: Vec<f64>,
}

impl Levels {
    pub fn new(rig: usize, placed: &PlacedScan, classes: &[PointClass], noise: &Noise, ignored: &[bool]) -> Self {
        let nominal = placed.nominal;
        let mut sums = vec![(0.0, 0.0); nominal.layout().nodes.len()];
        let mut is_rim = vec![false; sums.len()];
        for (index, foot) in placed.feet.iter().enumerate() {
            let cosine = placed.incidence(index).unwrap_or(1.0);
            if classes[index].is_surface()
                && foot.edge == Edge::Smooth
                && cosine >= LEAST_COSINE
                && let Some(node) = nominal.atlas.node_at(foot).filter(|&node| !ignored[node])
            {
                let precision = (noise.sd * noise.relative(cosine)).powi(-2);
                is_rim[node] = nominal.near_crease[node];
                sums[node] = (sums[node].0 + precision * foot.distance, sums[node].1 + precision);
            }
        }
        let level = |(sum, precision): (f64, f64)| {
            (precision > 0.0).then(|| Level { deviation: sum / precision, variance: noise.inflation / precision })
        };
        let nodes = sums.into_iter().zip(&is_rim).map(|(sum, is_rim)| level(sum).filter(|_| !is_rim)).collect();
        Self { rig, nodes, rim: (0..is_rim.len()).filter(|&node| is_rim[node]).collect(), resolution: None }
    }
}

fn response(nominal: &Nominal, node: usize) -> Motion {
    let node = &nominal.layout().nodes[node];
    nominal.frame.response(&node.position, &node.normal)
}

fn overlaps(nominal: &Nominal, views: &[Levels]) -> Vec<Overlap> {
    let mut found = Vec::new();
    for (rank, first) in views.iter().enumerate() {
        for second in views[rank + 1..].iter().filter(|second| second.rig != first.rig) {
            let overlap = |node: usize| {
                let (own, other) = first.nodes[node].zip(second.nodes[node])?;
                Some(Overlap {
                    rigs: [first.rig, second.rig],
                    response: response(nominal, node),
                    difference: own.deviation - other.deviation,
                    variance: own.variance + other.variance,
                })
            };
            found.extend((0..first.nodes.len()).filter_map(overlap));
        }
    }
    found
}

/// The information and the gradient of the overlaps, each weighed by how it fits under these `motions`.
fn equations(overlaps: &[Overlap], motions: &DVector<f64>, weigh: fn(f64) -> f64) -> (DMatrix<f64>, DVector<f64>) {
    let mut information = DMatrix::zeros(motions.len(), motions.len());
    let mut gradient = DVector::zeros(motions.len());
    for pair in overlaps.chunk_by(|a, b| a.rigs == b.rigs) {
        let [first, second] = pair[0].rigs.map(|rig| 6 * rig);
        let between = motions.fixed_rows::<6>(first) - motions.fixed_rows::<6>(second);
        let mut block = Matrix6::zeros();
        let mut pull = Motion::zeros();
        for Overlap { response, difference, variance, .. } in pair {
            let sigmas = (difference + response.dot(&between)).abs() / variance.sqrt();
            let weight = weigh(sigmas) / variance;
            block += response * (response.transpose() * weight);
            pull += response * (difference * weight);
        }
        gradient.fixed_rows_mut::<6>(first).add_assign(pull);
        gradient.fixed_rows_mut::<6>(second).add_assign(-pull);
        add_between(&mut information, pair[0].rigs, &block);
    }
    (information, gradient)
}

/// Adds what is known of the difference between two rigs' motions.
fn add_between(information: &mut DMatrix<f64>, [first, second]: [usize; 2], block: &Matrix6<f64>) {
    for (row, column, sign) in
        [(first, first, 1.0), (second, second, 1.0), (first, second, -1.0), (second, first, -1.0)]
    {
        information.fixed_view_mut::<6, 6>(6 * row, 6 * column).add_assign(block * sign);
    }
}

/// Adds what this view's outline says of the walls that other rigs see below it.
fn add_outline(information: &mut DMatrix<f64>, nominal: &Nominal, view: &Levels, views: &[Levels]) {
    let Some(resolution) = view.resolution.filter(|_| !view.rim.is_empty()) else { return };
    let layout = nominal.layout();
    let places = Vec::from_iter(view.rim.iter().map(|&node| layout.nodes[node].position));
    let tree = CurveTree::new(&places);
    let is_below_outline = |node: &&usize| {
        let wall = &layout.nodes[**node];
        let is_across = |rank: usize| {
            let face = &layout.nodes[view.rim[rank]];
            let way = face.position - wall.position;
            let is_convex_edge = face.normal.dot(&wall.normal) < EDGE_COSINE && way.dot(&wall.normal) < 0.0;
            is_convex_edge && way.norm() < ACROSS_EDGE_SPACINGS * layout.spacing
        };
        let around = (4.0 * ACROSS_EDGE_SPACINGS.powi(2)) as usize;
        tree.nearest(&wall.position, around).into_iter().any(|(rank, _)| is_across(rank))
    };
    for other in views.iter().filter(|other| other.rig != view.rig) {
        let walls = other.rim.iter().filter(is_below_outline).map(|&node| response(nominal, node));
        let mut held = walls.map(|response| response * response.transpose()).sum::<Matrix6<f64>>().symmetric_eigen();
        held.eigenvalues.apply(|nodes| *nodes = (*nodes / FULL_OUTLINE).clamp(0.0, 1.0));
        add_between(information, [view.rig, other.rig], &(held.recompose() * (RESOLUTION_SDS / resolution).powi(2)));
    }
}

/// The inverse of the information, under a prior of this standard deviation on every motion.
fn covariance(information: &DMatrix<f64>, prior_sd: f64) -> DMatrix<f64> {
    let eigen = information.clone().symmetric_eigen();
    let variances = eigen.eigenvalues.map(|value| (value.max(0.0) + prior_sd.powi(-2)).recip());
    &eigen.eigenvectors * DMatrix::from_diagonal(&variances) * eigen.eigenvectors.transpose()
}

/// Along each of the information's own directions, what stands out from the noise (Breiman's garrote).
fn clear_part(motions: &DVector<f64>, information: &DMatrix<f64>) -> DVector<f64> {
    let eigen = information.clone().symmetric_eigen();
    let shrunk = |size: f64, precision: f64| {
        let squared_sigmas = size * size * precision;
        if squared_sigmas > CLEAR_SIGMAS.powi(2) { size * (1.0 - CLEAR_SIGMAS.powi(2) / squared_sigmas) } else { 0.0 }
    };
    &eigen.eigenvectors * eigen.eigenvectors.tr_mul(motions).zip_map(&eigen.eigenvalues, shrunk)
}

pub(super) fn tie(nominal: &Nominal, views: &[Levels]) -> Tie {
    let rigs = views.iter().map(|view| view.rig + 1).max().unwrap_or(1);
    let overlaps = overlaps(nominal, views);
    let mut motions = DVector::zeros(6 * rigs);
    let huber: fn(f64) -> f64 = |sigmas| (HUBER_SIGMAS / sigmas).min(1.0);
    let fading: fn(f64) -> f64 = |sigmas| biweight(sigmas, CUTOFF_SIGMAS);
    let prior_sd = PRIOR_SHARE * nominal.size;
    for weigh in [huber, fading].into_iter().flat_map(|weigh| [weigh; ROUNDS]) {
        let (information, gradient) = equations(&overlaps, &motions, weigh);
        motions = -covariance(&information, prior_sd) * gradient;
    }
    let mut information = equations(&overlaps, &motions, fading).0;
    let motions = clear_part(&motions, &information);
    views.iter().for_each(|view| add_outline(&mut information, nominal, view, views));
    let open = covariance(&information, OPEN_SHARE * nominal.size);
    Tie {
        motions: (0..rigs).map(|rig| motions.fixed_rows::<6>(6 * rig).into()).collect(),
        doubts: doubts(nominal, views, &open),
    }
}

/// For each view, the RMS deviation that motions of this `covariance` give it after a best fit of all.
fn doubts(nominal: &Nominal, views: &[Levels], covariance: &DMatrix<f64>) -> Vec<f64> {
    /// Below this share of the nodes' count, an eigenvalue belongs to a motion that the shape leaves free.
    const FREE: f64 = 1e-9;
    let seen = |view: &Levels| Vec::from_iter((0..view.nodes.len()).filter(|&node| view.nodes[node].is_some()));
    let squared = |node: &usize| response(nominal, *node) * response(nominal, *node).transpose();
    let shapes: Vec<Matrix6<f64>> = views.iter().map(|view| seen(view).iter().map(squared).sum()).collect();
    let whole: Matrix6<f64> = shapes.iter().sum();
    let inverse = whole.pseudo_inverse(FREE * whole.trace()).unwrap_or_default();
    // The best fit's motion, from those of the rigs.
    let mut fit = DMatrix::zeros(6, covariance.ncols());
    for (view, shape) in views.iter().zip(&shapes) {
        fit.fixed_view_mut::<6, 6>(0, 6 * view.rig).add_assign(inverse * shape);
    }
    let of_view = |(view, shape): (&Levels, &Matrix6<f64>)| {
        let mut left = -&fit;
        left.fixed_view_mut::<6, 6>(0, 6 * view.rig).add_assign(Matrix6::identity());
        let spread = &left * covariance * left.transpose();
        (spread.fixed_view::<6, 6>(0, 0).dot(shape).max(0.0) / seen(view).len().max(1) as f64).sqrt()
    };
    views.iter().zip(&shapes).map(of_view).collect()
}
