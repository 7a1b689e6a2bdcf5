//! The thickness of the wall behind a feature, from the map's deviations on both of its sides.

use super::Measure;
use super::recognise::Feature;
use crate::geometry::{Ray, Vec3};
use crate::gp::Estimate;
use crate::inspect::Nominal;
use crate::inspect::nominal::RAY_OFFSET;
use crate::surface::{DeviationMap, Node};

/// The far side faces the other way within 25°.
const OPPOSITE_COSINE: f64 = -0.9;
/// A place belongs to the wall if its nominal thickness is within this share of that at `near_mm`. A rib behind it is
/// not.
const SAME_WALL: f64 = 0.05;
/// Neighbouring nodes share their errors, so that about this many say as much as one.
const NODES_PER_INDEPENDENT: f64 = 50.0;

/// Two nodes of the map that lie opposite each other.
pub struct Wall {
    nodes: [usize; 2],
    area: f64,
    nominal: f64,
}

/// The places on a feature where the wall is about as thick as it is at `near`.
pub fn walls(nominal: &Nominal, feature: &Feature, near: &Vec3) -> Result<Vec<Wall>, String> {
    let surface = &nominal.surface;
    let bounds = feature.bounds(surface.mesh());
    let offset = RAY_OFFSET * nominal.size;
    let is_on_it = |node: &Node| {
        bounds.squared_distance(&node.position) <= offset * offset
            && feature.distance(nominal, &node.position, offset).is_some()
    };
    let wall_behind = |(front, node): (usize, &Node)| {
        let far = surface.cast(&Ray::new(node.position - node.normal * offset, -node.normal), nominal.size)?;
        let back = nominal
            .atlas
            .node_at(&far.into())
            .filter(|_| surface.normal(far.triangle as usize).dot(&node.normal) < OPPOSITE_COSINE)?;
        Some(Wall { nodes: [front, back], area: node.area, nominal: offset + far.distance })
    };
    let nodes = &nominal.layout().nodes;
    let mut walls = Vec::from_iter(nodes.iter().enumerate().filter(|(_, node)| is_on_it(node)).filter_map(wall_behind));
    let from_near = |wall: &&Wall| (nodes[wall.nodes[0]].position - near).norm();
    let named = walls.iter().min_by(|a, b| from_near(a).total_cmp(&from_near(b))).map(|wall| wall.nominal);
    let named =
        named.ok_or("the nominal has no opposite face behind it, so it has no thickness_mm; use a solid model")?;
    walls.retain(|wall| (wall.nominal / named - 1.0).abs() <= SAME_WALL);
    Ok(walls)
}

pub fn nominal_thickness(walls: &[Wall]) -> f64 {
    walls.iter().map(|wall| wall.area * wall.nominal).sum::<f64>() / walls.iter().map(|wall| wall.area).sum::<f64>()
}

/// The mean, the least or the greatest thickness, and the share of the wall that was seen from both sides.
pub fn measure(walls: &[Wall], map: &DeviationMap, measure: Measure) -> (Option<Estimate>, f64) {
    let at_wall = |wall: &Wall| {
        let [front, back] = [map[wall.nodes[0]]?, map[wall.nodes[1]]?];
        Some((
            wall.area,
            Estimate { value: wall.nominal + front.deviation + back.deviation, sd: front.sd.hypot(back.sd) },
        ))
    };
    let seen = Vec::from_iter(walls.iter().filter_map(at_wall));
    let area: f64 = seen.iter().map(|(area, _)| area).sum();
    let mean_of =
        |part: fn(&Estimate) -> f64| seen.iter().map(|(own, estimate)| own * part(estimate)).sum::<f64>() / area;
    let places = seen.iter().map(|(_, estimate)| *estimate);
    let found = match measure {
        Measure::LeastThickness => places.min_by(|a, b| a.value.total_cmp(&b.value)),
        Measure::GreatestThickness => places.max_by(|a, b| a.value.total_cmp(&b.value)),
        _ => {
            let independent = (seen.len() as f64 / NODES_PER_INDEPENDENT).max(1.0);
            (area > 0.0)
                .then(|| Estimate { value: mean_of(|at| at.value), sd: mean_of(|at| at.sd) / independent.sqrt() })
        }
    };
    (found, area / walls.iter().map(|wall| wall.area).sum::<f64>())
}
