//! Gives every place on the nominal a class: seen, hidden, blank or contradicted.
//!
//! A place is contradicted where the scan shows that material is missing. `rays` finds that from the scanner's rays,
//! and `voids` from gaps in thin walls.

mod rays;
mod voids;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub(super) use self::rays::{behind_faces, crossing};
use super::flaw::{Doubt, Flaw};
use super::nominal::RAY_OFFSET;
use super::placed::PlacedScan;
use super::points::{Classified, GRAZING_COSINE, Scene};
use super::table::LowestNode;
use crate::geometry::{Foot, Ray, Vec3};
use crate::surface::{DeviationMap, Layout, Node, NodeValue};

/// The seen faces all look one way if this share of their area is within 90° of their mean normal.
const ONE_SIDED: f64 = 0.97;
/// Without rays, a face counts as hidden if under this share of it was seen.
const UNSEEN_FACE: f64 = 0.05;
/// Scan points hide a place only from this many bands, plus the sampling's reach, in front of it.
const CLEAR_BANDS: f64 = 2.0;

/// Shares of the nominal's area, ignored places aside. They add up to one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct PlaceShares {
    pub seen: f64,
    /// Turned away from the scanner, or behind something.
    pub hidden: f64,
    /// In view, but without points: glare or a projector's shadow.
    pub blank: f64,
    /// Where the scan shows that there is no material.
    pub contradicted: f64,
}

impl std::fmt::Display for PlaceShares {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let [seen, hidden, blank, missing] =
            [self.seen, self.hidden, self.blank, self.contradicted].map(|share| 100.0 * share);
        write!(formatter, "{seen:.1}% seen, {hidden:.1}% hidden, {blank:.1}% blank, {missing:.1}% contradicted")
    }
}

/// What the places on the nominal show.
pub(super) struct Places {
    /// Missing material.
    pub flaws: Vec<Flaw>,
    pub shares: PlaceShares,
    /// For each node; None if it is ignored.
    classes: Vec<Option<PlaceClass>>,
}

/// Of two views' classes for one place, the later one here holds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum PlaceClass {
    Hidden,
    Blank,
    Seen,
    Contradicted,
}

impl PlaceShares {
    fn of(layout: &Layout, classes: &[Option<PlaceClass>]) -> Self {
        let wanted = || layout.nodes.iter().zip(classes).filter_map(|(node, class)| Some((node.area, (*class)?)));
        let whole: f64 = wanted().map(|(area, _)| area).sum();
        let mut shares = Self::default();
        for (area, class) in wanted() {
            let share = match class {
                PlaceClass::Hidden => &mut shares.hidden,
                PlaceClass::Blank => &mut shares.blank,
                PlaceClass::Seen => &mut shares.seen,
                PlaceClass::Contradicted => &mut shares.contradicted,
            };
            *share += area / whole;
        }
        shares
    }

    /// Also clears the views' joined `map` where one shows that there is no material, and no other has points.
    pub(super) fn of_views(layout: &Layout, views: &[&Places], map: &mut DeviationMap) -> Self {
        let joined = |(node, value): (usize, &mut Option<NodeValue>)| {
            let class = views.iter().filter_map(|view| view.classes[node]).max();
            value.take_if(|value| value.points == 0 && class == Some(PlaceClass::Contradicted));
            value.map(|_| PlaceClass::Seen).or(class)
        };
        Self::of(layout, &Vec::from_iter(map.iter_mut().enumerate().map(joined)))
    }
}

/// One area of missing material, with places on the nominal that lie in it.
struct MissingArea {
    flaw: Flaw,
    places: Vec<Foot>,
}

/// All missing material, and for each node whether it lies in it.
struct Missing {
    flaws: Vec<Flaw>,
    contradicted: Vec<bool>,
}

/// Classifies the places, and clears the map at those that are contradicted or ignored.
pub(super) fn classify(placed: &PlacedScan, classified: &Classified, scene: &Scene, map: &mut DeviationMap) -> Places {
    let Missing { flaws, contradicted } = find_missing(placed, classified, scene, map);
    let ignored = &scene.applied.ignored;
    for node in (0..map.len()).filter(|&node| ignored[node] || contradicted[node]) {
        map[node] = None;
    }
    let classes = classes(placed, map, &contradicted, ignored);
    Places { flaws, shares: PlaceShares::of(placed.nominal.layout(), &classes), classes }
}

fn find_missing(placed: &PlacedScan, classified: &Classified, scene: &Scene, map: &DeviationMap) -> Missing {
    let nominal = placed.nominal;
    let applied = scene.applied;
    let mut found = rays::contradictions(placed, classified, &scene.table_points);
    found.extend(voids::walled(placed, classified, scene.on_back > 0 && placed.view.is_none()));
    found.extend(voids::unwalled(placed, map, &applied.ignored));

    let nodes = &nominal.layout().nodes;
    let mut missing = Missing { flaws: Vec::new(), contradicted: vec![false; nodes.len()] };
    for MissingArea { flaw, places } in found {
        let touched = Vec::from_iter(places.into_iter().filter_map(|place| nominal.atlas.node_at(&place.into())));
        if !touched.is_empty() && touched.iter().all(|&node| applied.in_ignored_region[node]) {
            continue;
        }
        let is_within = |node: &usize| (nodes[*node].position - Vec3::from(flaw.at_mm)).norm() < -flaw.value_mm;
        let taken = touched.into_iter().chain((0..nodes.len()).filter(is_within));
        for node in taken.filter(|&node| flaw.doubt.is_none() && map[node].is_none_or(|value| value.points == 0)) {
            missing.contradicted[node] = true;
        }
        missing.flaws.push(flaw);
    }
    for table in &scene.tables {
        let LowestNode { position: at, depth } = table.deepest(nominal, &placed.alignment.pose);
        let is_ignored = || nominal.layout().nearest(&at).is_some_and(|(node, _)| applied.in_ignored_region[node]);
        if depth > table.thickness + placed.limits.band && !is_ignored() {
            missing.flaws.push(Flaw { doubt: Some(Doubt::Recess), ..Flaw::new(placed, at, -depth, &[at]) });
        }
    }
    missing
}

/// The way that the seen faces look, if they all look one way.
pub(super) fn seen_side(layout: &Layout, map: &DeviationMap) -> Option<Vec3> {
    let seen = || layout.nodes.iter().zip(map).filter(|(_, value)| value.is_some()).map(|(node, _)| node);
    let mean = seen().map(|node| node.normal * node.area).sum::<Vec3>().try_normalize(0.0)?;
    let facing: f64 = seen().filter(|node| node.normal.dot(&mean) > 0.0).map(|node| node.area).sum();
    (facing >= ONE_SIDED * seen().map(|node| node.area).sum::<f64>()).then_some(mean)
}

fn classes(
    placed: &PlacedScan,
    map: &DeviationMap,
    contradicted: &[bool],
    ignored: &[bool],
) -> Vec<Option<PlaceClass>> {
    let nodes = &placed.nominal.layout().nodes;
    let face_count = nodes.iter().map(|node| node.face as usize + 1).max().unwrap_or(0);
    let mut seen_areas = vec![0.0; face_count];
    let mut face_areas = vec![0.0; face_count];
    for (node, value) in nodes.iter().zip(map) {
        seen_areas[node.face as usize] += node.area * f64::from(value.is_some());
        face_areas[node.face as usize] += node.area;
    }
    let is_hidden = |node: &Node| {
        let face = node.face as usize;
        is_out_of_view(placed, node).unwrap_or(seen_areas[face] < UNSEEN_FACE * face_areas[face])
    };
    let class = |node: usize| match map[node] {
        _ if ignored[node] => None,
        _ if contradicted[node] => Some(PlaceClass::Contradicted),
        Some(_) => Some(PlaceClass::Seen),
        None if is_hidden(&nodes[node]) => Some(PlaceClass::Hidden),
        None => Some(PlaceClass::Blank),
    };
    (0..nodes.len()).into_par_iter().with_min_len(512).map(class).collect()
}

/// Whether a node is turned away from the scanner, or lies behind the nominal or the scan. None without rays.
fn is_out_of_view(placed: &PlacedScan, node: &Node) -> Option<bool> {
    let nominal = placed.nominal;
    let in_scan = placed.in_scan(&node.position);
    let towards = placed.view?.towards(&in_scan);
    let direction = placed.alignment.pose.rotation * towards;
    let cosine = node.normal.dot(&direction);
    let is_turned_away = cosine < GRAZING_COSINE && !(nominal.is_open() && cosine < -GRAZING_COSINE);
    let clear = CLEAR_BANDS * placed.limits.band + placed.limits.sampling.reach;
    let behind_nominal = || {
        nominal
            .surface
            .cast(&Ray::new(node.position + direction * RAY_OFFSET * nominal.size, direction), f64::INFINITY)
            .is_some()
    };
    let behind_scan = || {
        !placed
            .tree
            .along(&Ray::new(in_scan + towards * clear, towards), placed.limits.sampling.resolution() / 2.0)
            .is_empty()
    };
    Some(is_turned_away || behind_nominal() || behind_scan())
}
