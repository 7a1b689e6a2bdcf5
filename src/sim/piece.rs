//! The shape of one piece, apart from its form error: a body, and at most one fault.
//!
//! A lump or a cut is not meshed into the body. The piece's surface is the body's outside the tool, and the tool's
//! outside the body (a lump) or inside it (a cut).

use std::sync::Arc;

use rand_chacha::ChaCha8Rng;

use super::body::Body;
use super::fault_kind::PlacedFault;
use super::form::Mark;
use super::pattern::Pattern;
use crate::geometry::{Ray, Vec3};

/// A ray starts again this far, in mm, beyond a surface that it has met, so as not to meet it twice.
pub const RESTART: f64 = 1e-5;
/// A dent ends at this many standard deviations, where it has 0.03% of its depth.
const DENT_END: f64 = 4.0;
/// Halvings that place a ray's end on a dent, to a millionth of its depth.
const BISECTIONS: usize = 20;
/// A ray that grazes more than this is treated as if it did not. No scanner keeps its point.
const LEAST_COSINE: f64 = 0.1;
/// A point may lie this many times its form error from the body, which allows for a curved face.
const OVERHANG: f64 = 1.1;

/// A place on a surface.
#[derive(Clone, Copy, Debug)]
pub struct Contact {
    pub point: Vec3,
    /// Outwards.
    pub normal: Vec3,
}

pub enum Tool {
    Lump(Body),
    Cut(Body),
}

#[derive(Clone, Copy)]
pub struct Dent {
    pub mark: Mark,
    /// The direction of the mark's height, so that a sheet's far side bulges. None moves each face along its normal.
    pub direction: Option<Vec3>,
}

impl Dent {
    fn height(&self, point: &Vec3, normal: &Vec3) -> f64 {
        self.mark.height_at(point) * self.direction.map_or(1.0, |direction| direction.dot(normal))
    }
}

pub struct Piece {
    pub body: Arc<Body>,
    pub tool: Option<Tool>,
    pub dent: Option<Dent>,
    pub fault: Option<PlacedFault>,
}

impl Piece {
    pub fn new(body: Arc<Body>) -> Self {
        Self { body, tool: None, dent: None, fault: None }
    }

    /// Where a ray first meets the piece, without its dent.
    pub fn cast(&self, ray: &Ray) -> Option<Contact> {
        let on_body = first_contact(&self.body, ray, |contact| self.keeps(&contact.point).then_some(contact));
        let Some(Tool::Lump(tool) | Tool::Cut(tool)) = &self.tool else { return on_body };
        let on_tool = first_contact(tool, ray, |contact| self.left_by_tool(contact));
        let way = |contact: &Contact| (contact.point - ray.origin).norm_squared();
        on_body.into_iter().chain(on_tool).min_by(|a, b| way(a).total_cmp(&way(b)))
    }

    /// About `count` places all round the piece, without its dent.
    pub fn sample(&self, pattern: Pattern, count: usize, rng: &mut ChaCha8Rng) -> Vec<Contact> {
        let mut contacts = sample(&self.body, pattern, count, rng);
        if let Some(Tool::Lump(tool) | Tool::Cut(tool)) = &self.tool {
            contacts.retain(|contact| self.keeps(&contact.point));
            let tool_count = count as f64 * tool.sampler.area() / self.body.sampler.area();
            let on_tool = sample(tool, Pattern::Random, tool_count.round() as usize, rng);
            contacts.extend(on_tool.into_iter().filter_map(|contact| self.left_by_tool(contact)));
        }
        contacts
    }

    /// How far the dent lifts a place along its normal.
    pub fn dent_height(&self, contact: &Contact) -> f64 {
        self.dent.map_or(0.0, |dent| dent.height(&contact.point, &contact.normal))
    }

    /// The way along a ray to its `contact`, once the surface is dented and lifted by `form_error`.
    /// The surface counts as flat around the contact, so outlines stay where they are.
    pub fn way_to(&self, ray: &Ray, contact: &Contact, form_error: f64) -> f64 {
        let cosine = ray.direction.dot(&contact.normal);
        let way_per_height = cosine.abs().max(LEAST_COSINE).copysign(cosine).recip();
        let slide_per_height = ray.direction * way_per_height - contact.normal;
        let dent_height = self.dent.map_or(0.0, |dent| {
            let reach = dent.mark.height.abs();
            if dent.mark.distance(&contact.point) > DENT_END * dent.mark.sd + reach * slide_per_height.norm() {
                return 0.0;
            }
            let height_under = |height: f64| dent.height(&(contact.point + slide_per_height * height), &contact.normal);
            fixed_point(height_under, reach)
        });
        let way = (contact.point - ray.origin).norm();
        let form_way = form_error * way_per_height;
        let farthest = OVERHANG * form_error.abs();
        // A slanting ray beside an edge could end in the air, farther from the body than the form error is.
        let overhangs = form_way.abs() > farthest && self.body.distance(&ray.at(way + form_way)).abs() > farthest;
        let form_way = if overhangs { form_error * cosine.signum() } else { form_way };
        way + form_way + dent_height * way_per_height
    }

    /// How far the piece, without its dent, is from a point on the good piece.
    pub fn clearance(&self, point: &Vec3) -> f64 {
        match &self.tool {
            Some(Tool::Cut(tool)) if tool.contains(point) => -tool.distance(point),
            Some(_) => 0.0,
            None => self.body.distance(point).abs(),
        }
    }

    pub fn has_fault_within(&self, radius: f64, point: &Vec3) -> bool {
        let near_dent = self.dent.is_some_and(|dent| dent.mark.distance(point) <= radius + 3.0 * dent.mark.sd);
        near_dent || self.fault.is_some_and(|fault| fault.bounds.squared_distance(point) <= radius * radius)
    }

    /// Whether a point of the body's surface is still on the piece's.
    fn keeps(&self, point: &Vec3) -> bool {
        !matches!(&self.tool, Some(Tool::Lump(tool) | Tool::Cut(tool)) if tool.contains(point))
    }

    /// A place on the tool as a place on the piece, if it is one.
    fn left_by_tool(&self, contact: Contact) -> Option<Contact> {
        match self.tool.as_ref()? {
            Tool::Lump(_) => (self.body.distance(&contact.point) > 0.0).then_some(contact),
            Tool::Cut(_) => self.body.contains(&contact.point).then(|| Contact { normal: -contact.normal, ..contact }),
        }
    }
}

fn sample(body: &Body, pattern: Pattern, count: usize, rng: &mut ChaCha8Rng) -> Vec<Contact> {
    let hits = body.sampler.sample(pattern, count, rng);
    hits.into_iter().map(|(point, triangle)| Contact { point, normal: body.surface.normal(triangle) }).collect()
}

/// The first contact along a ray that `accept` does not refuse.
fn first_contact(body: &Body, ray: &Ray, accept: impl Fn(Contact) -> Option<Contact>) -> Option<Contact> {
    let mut rest = *ray;
    loop {
        let foot = body.surface.cast(&rest, f64::INFINITY)?;
        let contact = Contact { point: foot.point, normal: body.surface.normal(foot.triangle as usize) };
        if let Some(accepted) = accept(contact) {
            return Some(accepted);
        }
        rest.origin = rest.at(foot.distance + RESTART);
    }
}

/// Solves x = f(x), where f stays within ±`reach`.
fn fixed_point(f: impl Fn(f64) -> f64, reach: f64) -> f64 {
    let mut low = -reach;
    let mut high = reach;
    for _ in 0..BISECTIONS {
        let middle = (low + high) / 2.0;
        if f(middle) > middle {
            low = middle;
        } else {
            high = middle;
        }
    }
    (low + high) / 2.0
}
