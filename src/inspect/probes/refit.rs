//! Finds the small rigid motion that best fits a corrected map again.
//!
//! A best fit that is made before a bias is taken out is pulled by that bias, and differently for each scan.

use nalgebra::Matrix6;
use serde::{Deserialize, Serialize};

use crate::geometry::statistics::{SD_PER_MAD, median};
use crate::geometry::{Motion, Vec3};
use crate::inspect::align::solve_held;
use crate::inspect::{AlignmentKind, Inspector};
use crate::surface::{DeviationMap, Layout, Node, NodeValue};

/// The fit is reweighted this many times.
const ROUNDS: usize = 6;
/// A node this many robust sigmas out has half the weight, so that a dent does not pull the fit.
const HALF_WEIGHT_SIGMAS: f64 = 3.0;
/// Keeps the weights defined for a perfect map.
const LEAST_REACH_MM: f64 = 1e-12;

/// It moves a place p in the nominal's frame by `shift_mm` + `turn` × p.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Refit {
    pub shift_mm: [f64; 3],
    pub turn: [f64; 3],
}

impl Refit {
    /// What it adds to the deviation at a node.
    pub fn at(&self, node: &Node) -> f64 {
        node.normal.dot(&(Vec3::from(self.shift_mm) + Vec3::from(self.turn).cross(&node.position)))
    }

    pub(super) fn added_to(&self, layout: &Layout, map: &DeviationMap) -> DeviationMap {
        let moved = |(node, value): (&Node, &Option<NodeValue>)| {
            value.map(|value| NodeValue { deviation: value.deviation + self.at(node), ..value })
        };
        layout.nodes.iter().zip(map).map(moved).collect()
    }

    pub fn taken_from(&self, layout: &Layout, map: &DeviationMap) -> DeviationMap {
        Self { shift_mm: self.shift_mm.map(|part| -part), turn: self.turn.map(|part| -part) }.added_to(layout, map)
    }
}

/// One node's deviation, as a linear function of a small motion.
struct Row {
    response: Motion,
    deviation: f64,
    area: f64,
}

impl Inspector {
    /// None unless the part is aligned by a best fit.
    pub(super) fn refit(&self, map: &DeviationMap) -> Option<Refit> {
        if self.applied.alignment() != AlignmentKind::BestFit {
            return None;
        }
        let frame = self.nominal.frame;
        let row = |(node, value): (&Node, &Option<NodeValue>)| {
            value.map(|value| Row {
                response: frame.response(&node.position, &node.normal),
                deviation: value.deviation,
                area: node.area,
            })
        };
        let rows: Vec<Row> = self.nominal.layout().nodes.iter().zip(map).filter_map(row).collect();
        let mut motion = Motion::zeros();
        for _ in 0..ROUNDS {
            let residuals = Vec::from_iter(rows.iter().map(|row| row.deviation + row.response.dot(&motion)));
            let reach =
                HALF_WEIGHT_SIGMAS * SD_PER_MAD * median(&mut Vec::from_iter(residuals.iter().map(|at| at.abs())))
                    + LEAST_REACH_MM;
            let mut information = Matrix6::zeros();
            let mut gradient = Motion::zeros();
            let mut total = 0.0;
            for (Row { response, area, .. }, residual) in rows.iter().zip(residuals) {
                let weight = area / (1.0 + (residual / reach).powi(2));
                information += response * response.transpose() * weight;
                gradient += response * residual * weight;
                total += weight;
            }
            motion += solve_held(&(information / total), &(gradient / total)).0;
        }
        let turn: Vec3 = motion.fixed_rows::<3>(3) / frame.radius;
        Some(Refit { shift_mm: (motion.fixed_rows::<3>(0) - turn.cross(&frame.centre)).into(), turn: turn.into() })
    }
}
