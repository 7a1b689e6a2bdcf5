//! Random machined parts. The ranges only set their proportions, mostly as shares of the length or radius.

use std::f64::consts::TAU;
use std::ops::Range;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::blueprint::{Blueprint, Feature, Finish, Relief};
use super::layout::{Layout, Site};
use super::outline::{Outline, circle, direction, polygon, rectangle};
use crate::geometry::Vec2;

const LENGTHS: Range<f64> = 60.0..200.0;
const BOLT_COUNTS: [usize; 4] = [4, 5, 6, 8];
/// A multiple of every bolt count, so that the rim's facets do not tell the turns apart.
const RIM_SIDES: usize = 240;

pub fn block(rng: &mut ChaCha8Rng) -> Blueprint {
    let length = rng.random_range(LENGTHS);
    let height = length * rng.random_range(0.15..0.35);
    let mut blueprint = milled(length, height, 0.0, rng);
    blueprint.trimmed_sides.push(-Vec2::x());
    blueprint
}

/// A block with a ramp at one end, which meets the bottom at 25° to 50°.
pub fn wedge(rng: &mut ChaCha8Rng) -> Blueprint {
    let length = rng.random_range(LENGTHS);
    let height = length * rng.random_range(0.14..0.22);
    let run = height / rng.random_range(25.0..50.0f64).to_radians().tan();
    Blueprint { finish: Finish::Ramp(run), ..milled(length, height, run, rng) }
}

/// A disc with a bored hub and a ring of bolt holes. One small hole or pin tells its turns apart.
pub fn flange(rng: &mut ChaCha8Rng) -> Blueprint {
    let radius = rng.random_range(LENGTHS) / 2.0;
    let centre = Vec2::zeros();
    let thickness = radius * rng.random_range(0.12..0.3);
    let mut blueprint = Blueprint::plate(polygon(centre, radius, RIM_SIDES), thickness, 0.0);

    let hub_radius = radius * rng.random_range(0.3..0.42);
    let hub = Feature::new(circle(centre, hub_radius), Relief::Boss(radius * rng.random_range(0.12..0.35)));
    let bore = Feature::new(circle(centre, hub_radius * rng.random_range(0.45..0.7)), Relief::Hole);
    blueprint.features.extend([hub, bore]);

    let bolts = BOLT_COUNTS[rng.random_range(0..BOLT_COUNTS.len())];
    let bolt_circle = radius * rng.random_range(0.7..0.78);
    let bolt_radius = radius * rng.random_range(0.08..0.11);
    let bolt_centres = polygon(centre, bolt_circle, bolts);
    blueprint.features.extend(bolt_centres.into_iter().map(|at| Feature::new(circle(at, bolt_radius), Relief::Hole)));

    let key_centre = direction(TAU / bolts as f64 * rng.random_range(0.4..0.6)) * bolt_circle;
    let key_radius = radius * rng.random_range(0.05..0.065);
    let relief = if rng.random() { Relief::Hole } else { Relief::Boss(2.0 * key_radius) };
    blueprint.features.push(Feature { outline: circle(key_centre, key_radius), relief, is_key: true });
    blueprint
}

/// A box with pockets, bosses and holes beyond `first_x`.
fn milled(length: f64, height: f64, first_x: f64, rng: &mut ChaCha8Rng) -> Blueprint {
    let mut layout = Layout::new(Vec2::new(length, length * rng.random_range(0.55..0.85)));
    let mut blueprint = Blueprint::plate(rectangle(layout.size, 0.0), height, layout.margin);
    blueprint.trimmed_sides = vec![Vec2::x(), Vec2::y(), -Vec2::y()];
    for feature in 0..rng.random_range(3..=7) {
        let (relief, radii) = match feature % 3 {
            0 => (Relief::Boss(length * rng.random_range(0.05..0.14)), 0.06..0.1),
            1 => (Relief::Hole, 0.04..0.07),
            _ => (Relief::Pocket(height * rng.random_range(0.25..0.7)), 0.1..0.18),
        };
        if let Some(site) = layout.take(first_x..length, radii, rng) {
            let is_round = relief == Relief::Hole || rng.random_bool(0.4);
            let outline = if is_round { circle(site.centre, site.radius) } else { oblong(site, rng) };
            blueprint.features.push(Feature::new(outline, relief));
        }
    }
    blueprint
}

fn oblong(site: Site, rng: &mut ChaCha8Rng) -> Outline {
    let half_size = direction(rng.random_range(30.0..60.0f64).to_radians()) * site.radius;
    rectangle(half_size * 2.0, 0.0).into_iter().map(|corner| corner + site.centre - half_size).collect()
}
