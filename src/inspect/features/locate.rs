//! Finds the feature of the nominal that a callout means, and prepares what every scan needs of it.

use super::recognise::{Feature, recognise, trimmed_edge};
use super::{Callout, Callouts, FeatureKind, Measure, thickness};
use crate::geometry::statistics::rounded;
use crate::geometry::{Bounds, Edge, Rim, Vec3};
use crate::inspect::Nominal;

/// `near_mm` meets a feature within this share of the nominal's size.
const NEAR: f64 = 0.01;
/// It is unclear if another lies within this many times as far, or within a hundredth of that reach.
const CLEARLY_NEARER: f64 = 1.5;
const TIE: f64 = 0.01;
/// An error names this many features.
const NAMED: usize = 3;
/// A feature's coverage is judged at this many places.
const PROBES: usize = 64;
/// These spread probes evenly over a triangle: the R2 sequence, from the plastic number.
const SPREADING: [f64; 2] = [0.754_877_666_246_692_7, 0.569_840_290_998_053_2];

/// A callout with its feature.
pub struct Located {
    pub name: String,
    pub callout: Callout,
    pub feature: Feature,
    pub bounds: Bounds,
    /// Its creases and open edges, beside which a point may be another face's.
    pub border: Rim,
    /// All the edges around it, for drawing.
    pub outline: Vec<[Vec3; 2]>,
    /// Places that stand for equal shares of it, in its own frame.
    pub probes: Vec<Vec3>,
    /// Empty unless a thickness is called out.
    pub walls: Vec<thickness::Wall>,
}

pub fn locate_all(nominal: &Nominal, callouts: &Callouts) -> Result<Vec<Located>, String> {
    if callouts.is_empty() {
        return Ok(Vec::new());
    }
    let reach = NEAR * nominal.size;
    let is_near = |bounds: &Bounds| {
        callouts.values().any(|callout| bounds.squared_distance(&callout.near_mm.into()) <= reach * reach)
    };
    let nearby = recognise(nominal, is_near);
    let locate = |(name, callout): (&String, &Callout)| {
        let located =
            choose(nominal, &nearby, callout).and_then(|feature| Located::new(nominal, name, callout, feature));
        located.map_err(|why| format!("in feature {name}: {why}"))
    };
    callouts.iter().map(locate).collect()
}

/// Nearest first.
fn within<'a>(nominal: &Nominal, features: &'a [Feature], near: &Vec3, reach: f64) -> Vec<(f64, &'a Feature)> {
    let mut found =
        Vec::from_iter(features.iter().filter_map(|feature| Some((feature.distance(nominal, near, reach)?, feature))));
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    found
}

fn choose(nominal: &Nominal, nearby: &[Feature], callout: &Callout) -> Result<Feature, String> {
    let near = Vec3::from(callout.near_mm);
    let reach = NEAR * nominal.size;
    let edge = (callout.kind == FeatureKind::Edge).then(|| trimmed_edge(nominal, &near)).flatten();
    let mut found =
        within(nominal, if callout.kind == FeatureKind::Edge { edge.as_slice() } else { nearby }, &near, reach);
    found.retain(|(_, feature)| feature.kind == callout.kind);
    match found[..] {
        // The two rims of one hole are measured alike.
        [(first, feature), (second, other), ..]
            if second < CLEARLY_NEARER * first + TIE * reach && !callout.kind.is_rim() =>
        {
            Err(format!(
                "near_mm lies between two features; for {} take {}, and for {} take {}",
                feature.in_words(),
                near_mm(&feature.place),
                other.in_words(),
                near_mm(&other.place)
            ))
        }
        [(_, feature), ..] => Ok(feature.clone()),
        [] => Err(meets_none(nominal, callout, edge)),
    }
}

fn meets_none(nominal: &Nominal, callout: &Callout, nearest_edge: Option<Feature>) -> String {
    let near = Vec3::from(callout.near_mm);
    let all = Vec::from_iter(nominal.features().into_iter().chain(nearest_edge));
    let by_distance = within(nominal, &all, &near, (near - nominal.frame.centre).norm() + nominal.size);
    let kind = callout.kind.as_str();
    let describe = |(distance, feature): &(f64, &Feature)| {
        format!("{} with {}, {} mm away", feature.in_words(), near_mm(&feature.place), rounded(*distance, 2))
    };
    let of_its_kind = Vec::from_iter(
        by_distance.iter().filter(|(_, feature)| feature.kind == callout.kind).take(NAMED).map(describe),
    );
    let mut message = format!("{} meets no {kind}; ", near_mm(&near));
    message += &if of_its_kind.is_empty() {
        format!("the nominal has no {kind} at all")
    } else {
        format!("the nearest: {}", of_its_kind.join("; "))
    };
    if let Some(other) = by_distance.first().filter(|(_, feature)| feature.kind != callout.kind) {
        message += &format!(". The nearest feature of any kind is {}", describe(other));
    }
    message + ". `formwatch features` lists them all"
}

/// Without the rounding error of the nominal's file, and without a negative zero.
pub fn to_a_thousandth(value: f64) -> f64 {
    (1000.0 * value).round() / 1000.0 + 0.0
}

pub fn tidy(place: &Vec3) -> [f64; 3] {
    place.map(to_a_thousandth).into()
}

fn near_mm(place: &Vec3) -> String {
    format!("near_mm = {:?}", tidy(place))
}

impl Feature {
    /// As in "a cylinder of diameter 12 mm".
    pub fn in_words(&self) -> String {
        let size = |(measure, value): (Measure, f64)| {
            format!("{} {}{}", measure.words(), to_a_thousandth(value), if measure.is_angle() { "°" } else { " mm" })
        };
        let sizes = Vec::from_iter(self.sizes().into_iter().map(size)).join(" and ");
        match self.kind {
            FeatureKind::Edge => "an edge".to_owned(),
            FeatureKind::Plane => format!("a plane that faces {:?}", tidy(&self.shape.axis())),
            kind => format!("a {} of {sizes}", kind.as_str()),
        }
    }

    pub fn sizes(&self) -> Vec<(Measure, f64)> {
        let size = |measure: Measure| Some((measure, super::values::size(self.shape.form, measure)?));
        Measure::ALL.into_iter().filter_map(size).collect()
    }
}

impl Located {
    fn new(nominal: &Nominal, name: &str, callout: &Callout, feature: Feature) -> Result<Self, String> {
        let surface = &nominal.surface;
        let mesh = surface.mesh();
        let own = if feature.kind.is_rim() { &[][..] } else { &feature.triangles };
        let halves = own.iter().flat_map(|triangle| 3 * triangle..3 * triangle + 3);
        let ends = |half: usize| <[u32; 2]>::from(mesh.ends(half)).map(|vertex| mesh.vertices[vertex as usize]);
        let walls =
            callout.thickness_mm.map(|_| thickness::walls(nominal, &feature, &callout.near_mm.into())).transpose()?;
        Ok(Self {
            name: name.to_owned(),
            callout: callout.clone(),
            bounds: feature.bounds(mesh),
            outline: halves
                .clone()
                .filter(|&half| surface.twin(half).is_none_or(|twin| own.binary_search(&(twin / 3)).is_err()))
                .map(ends)
                .collect(),
            border: Rim::new(halves.filter(|&half| surface.edge(half) != Edge::Smooth).map(ends).collect()),
            probes: probes(nominal, &feature, own),
            walls: walls.unwrap_or_default(),
            feature,
        })
    }
}

fn probes(nominal: &Nominal, feature: &Feature, triangles: &[usize]) -> Vec<Vec3> {
    let mesh = nominal.mesh();
    let mut probes = Vec::new();
    let mut due = 0.5;
    for &triangle in triangles {
        due += PROBES as f64 * mesh.triangle_area(triangle) / feature.area;
        while (probes.len() + 1) as f64 <= due {
            let [u, v] = SPREADING.map(|step| (step * (probes.len() + 1) as f64).fract());
            let [u, v] = if u + v > 1.0 { [1.0 - u, 1.0 - v] } else { [u, v] };
            let [a, b, c] = mesh.corners(triangle);
            probes.push(feature.shape.local(&feature.shape.closest(&(a + (b - a) * u + (c - a) * v))));
        }
    }
    probes
}
