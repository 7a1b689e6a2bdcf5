//! One model part of a 3MF package: its objects, and the items that it builds from them.

use std::collections::HashMap;

use nalgebra::Matrix3x4;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::fault;
use crate::formats::text::{decode, quoted};
use crate::formats::{ReadError, limits};
use crate::geometry::{Mesh, Vec3};

/// These extensions leave the shape alone, or are read here. Their namespaces hold these words.
const KNOWN_EXTENSIONS: [&str; 2] = ["/production/", "/material/"];
/// Of objects, items and components together.
pub const MOST_INSTANCES: u64 = 100_000;

/// An object in a place: a build's item, or another object's component.
#[derive(Clone)]
pub struct Instance {
    pub object: String,
    /// The model part that holds it, if that is another.
    pub path: Option<String>,
    pub transform: Matrix3x4<f64>,
}

#[derive(Default)]
pub struct Object {
    pub mesh: Mesh,
    pub components: Vec<Instance>,
    /// Supports for printing are no part of the piece.
    pub is_support: bool,
}

#[derive(Default)]
pub struct Model {
    pub unit: Option<String>,
    pub objects: HashMap<String, Object>,
    pub items: Vec<Instance>,
}

/// How much a package has held so far, since the limits are for all of it.
#[derive(Default)]
pub struct Totals {
    vertices: u64,
    triangles: u64,
    instances: u64,
}

/// An attribute's value, whatever its prefix.
pub fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let mut attributes = element.attributes();
    let found =
        attributes.with_checks(false).map_while(Result::ok).find(|found| found.key.local_name().as_ref() == name);
    found.map(|found| found.value.into_owned())
}

fn triple<T: std::str::FromStr>(element: &BytesStart, names: [&str; 3]) -> Result<[T; 3], ReadError> {
    match names.map(|name| attribute(element, name)?.trim().parse().ok()) {
        [Some(first), Some(second), Some(third)] => Ok([first, second, third]),
        _ => Err(fault(format!("{} lacks a number for one of {}", quoted(element), names.join(", ")))),
    }
}

impl Instance {
    /// A transform lists where the three axes go, and then the shift.
    fn new(element: &BytesStart) -> Result<Self, ReadError> {
        let parse = |text: String| {
            let numbers: Vec<f64> =
                text.split_whitespace().take(13).map(|word| word.parse().ok()).collect::<Option<_>>()?;
            (numbers.len() == 12).then(|| Matrix3x4::from_column_slice(&numbers))
        };
        let transform = attribute(element, "transform").map_or(Some(Matrix3x4::identity()), parse);
        let (transform, object) = transform
            .zip(attribute(element, "objectid"))
            .ok_or_else(|| fault(format!("{} has no object, or no 12 numbers as its transform", quoted(element))))?;
        Ok(Self { object, path: attribute(element, "path"), transform })
    }
}

fn check_extensions(model: &BytesStart) -> Result<(), ReadError> {
    let is_known = |prefix: &&str| {
        attribute(model, prefix).is_some_and(|namespace| KNOWN_EXTENSIONS.iter().any(|word| namespace.contains(word)))
    };
    let required = attribute(model, "requiredextensions").unwrap_or_default();
    if required.split_whitespace().take(100).all(|prefix| is_known(&prefix)) {
        return Ok(());
    }
    Err(ReadError::Unknown("a 3MF file that needs an extension, such as lattices or slices"))
}

impl Model {
    pub fn parse(bytes: &[u8], totals: &mut Totals) -> Result<Self, ReadError> {
        let text = decode(bytes).filter(|text| crate::formats::xml::is_shallow(text.as_bytes()));
        let text = text.ok_or_else(|| fault("its model is not plain XML"))?;
        let mut reader = Reader::from_str(&text);
        let mut model = Self::default();
        let mut current = None;
        loop {
            match reader.read_event().map_err(|error| fault(quoted(&error.to_string())))? {
                Event::Start(element) | Event::Empty(element) => model.take(&element, &mut current, totals)?,
                Event::End(element) if element.local_name().as_ref() == "model" => break,
                Event::Eof => return Err(fault("its model has no end")),
                _ => {}
            }
        }
        model.keep(current)?;
        Ok(model)
    }

    fn keep(&mut self, object: Option<(String, Object)>) -> Result<(), ReadError> {
        let repeated = object.and_then(|(id, object)| self.objects.insert(id, object));
        repeated.map_or(Ok(()), |_| Err(fault("two of its objects have the same id")))
    }

    /// `current` is the object that is being read, with its id.
    fn take(
        &mut self,
        element: &BytesStart,
        current: &mut Option<(String, Object)>,
        totals: &mut Totals,
    ) -> Result<(), ReadError> {
        let name = element.local_name();
        totals.instances += u64::from(matches!(name.as_ref(), "object" | "component" | "item"));
        limits::check(totals.instances, MOST_INSTANCES, "objects")?;
        match (name.as_ref(), &mut *current) {
            ("model", _) => {
                check_extensions(element)?;
                self.unit = attribute(element, "unit");
            }
            ("object", _) => {
                let is_support = attribute(element, "type").is_some_and(|kind| kind.ends_with("support"));
                let object = Object { is_support, ..Object::default() };
                self.keep(current.replace((attribute(element, "id").unwrap_or_default(), object)))?;
            }
            ("vertex", Some((_, object))) => {
                totals.vertices += 1;
                limits::check_points(totals.vertices)?;
                object.mesh.vertices.push(Vec3::from(triple::<f64>(element, ["x", "y", "z"])?));
            }
            ("triangle", Some((_, object))) => {
                totals.triangles += 1;
                limits::check_triangles(totals.triangles)?;
                object.mesh.triangles.push(triple(element, ["v1", "v2", "v3"])?);
            }
            ("component", Some((_, object))) => object.components.push(Instance::new(element)?),
            ("item", _) => self.items.push(Instance::new(element)?),
            _ => {}
        }
        Ok(())
    }
}
