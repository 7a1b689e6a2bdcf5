//! Random sheet-metal parts. The ranges only set their proportions, mostly as shares of the length.

use std::f64::consts::PI;
use std::ops::Range;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::blueprint::{Bend, Blueprint, Feature, Finish, Relief};
use super::layout::Layout;
use super::outline::{circle, rectangle, slot};
use crate::geometry::Vec2;

const THICKNESSES: Range<f64> = 1.2..3.0;

pub fn blank(rng: &mut ChaCha8Rng) -> Blueprint {
    let length = rng.random_range(60.0..200.0);
    let (mut blueprint, mut layout) = tabbed_sheet(length, rng);
    let count = rng.random_range(3..=6);
    blueprint.features = punch(&mut layout, 0.0..length, count, rng);
    blueprint
}

/// A blank with one end bent up by 45° to 90°.
pub fn bracket(rng: &mut ChaCha8Rng) -> Blueprint {
    let length = rng.random_range(90.0..220.0);
    let (mut blueprint, mut layout) = tabbed_sheet(length, rng);
    let bend = Bend {
        x: length * rng.random_range(0.54..0.62),
        radius: blueprint.thickness * rng.random_range(1.5..2.5),
        angle: rng.random_range(45.0..110.0f64).min(90.0).to_radians(),
    };
    let count = rng.random_range(2..=4);
    blueprint.features = punch(&mut layout, 0.0..bend.x, count, rng);
    blueprint.features.extend(punch(&mut layout, bend.end()..length, 1, rng));
    Blueprint { finish: Finish::Bent(bend), ..blueprint }
}

/// A rectangle with round corners. Its tab is on the far side, in the half that is never bent.
fn tabbed_sheet(length: f64, rng: &mut ChaCha8Rng) -> (Blueprint, Layout) {
    let layout = Layout::new(Vec2::new(length, length * rng.random_range(0.45..0.7)));
    let mut outline = rectangle(layout.size, layout.margin * rng.random_range(0.3..0.8));
    let after_far_corner = outline.len() / 4;
    let root = outline[after_far_corner].y;
    let tip = root + length * rng.random_range(0.08..0.14);
    let left = length * rng.random_range(0.2..0.35);
    let right = left + length * rng.random_range(0.08..0.14);
    let tab = [[right, root], [right, tip], [left, tip], [left, root]].map(Vec2::from);
    outline.splice(after_far_corner..after_far_corner, tab);
    let blueprint = Blueprint {
        tab: Some(after_far_corner..after_far_corner + tab.len()),
        trimmed_sides: vec![Vec2::x(), -Vec2::x(), -Vec2::y()],
        ..Blueprint::plate(outline, rng.random_range(THICKNESSES), layout.margin)
    };
    (blueprint, layout)
}

/// Holes and slots by turns, as many of `count` as there is room for.
fn punch(layout: &mut Layout, span: Range<f64>, count: usize, rng: &mut ChaCha8Rng) -> Vec<Feature> {
    let opening = |index: usize| {
        let outline = if index.is_multiple_of(2) {
            let site = layout.take(span.clone(), 0.035..0.07, rng)?;
            circle(site.centre, site.radius)
        } else {
            let site = layout.take(span.clone(), 0.08..0.13, rng)?;
            slot(site.centre, 2.0 * site.radius, site.radius * rng.random_range(0.6..0.9), rng.random_range(0.0..PI))
        };
        Some(Feature::new(outline, Relief::Hole))
    };
    (0..count).filter_map(opening).collect()
}
