//! 3MF: a ZIP archive of models in XML. What its build lists is read, each object in its place.

mod model;

use std::collections::HashMap;
use std::rc::Rc;

use nalgebra::Matrix3x4;
use quick_xml::Reader;
use quick_xml::events::Event;

use self::model::{Instance, MOST_INSTANCES, Model, Totals, attribute};
use super::archive::Archive;
use super::builder::Builder;
use super::text::{decode, quoted};
use super::{Contents, ReadError, limits};
use crate::geometry::Unit;

const USUAL_ROOT: &str = "3D/3dmodel.model";
/// Components within components, to this depth. It also ends an object that holds itself.
const DEEPEST: u64 = 32;
const INCHES_PER_FOOT: f64 = 12.0;

fn fault(detail: impl Into<String>) -> ReadError {
    ReadError::malformed("3MF", detail)
}

struct Package<'a> {
    archive: Archive<'a>,
    models: HashMap<String, Rc<Model>>,
    totals: Totals,
    builder: Builder,
    placed: u64,
}

/// The model that the package's relationships point to.
fn root(archive: &mut Archive) -> Option<String> {
    let relationships = archive.entry("_rels/.rels").ok()?;
    let text = decode(&relationships).filter(|text| super::xml::is_shallow(text.as_bytes()))?;
    let mut reader = Reader::from_str(&text);
    loop {
        match reader.read_event().ok()? {
            Event::Start(element) | Event::Empty(element)
                if attribute(&element, "Type").is_some_and(|kind| kind.ends_with("/3dmodel")) =>
            {
                return attribute(&element, "Target");
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

pub fn read(mut archive: Archive) -> Result<Contents, ReadError> {
    let path = root(&mut archive).unwrap_or_else(|| USUAL_ROOT.to_owned());
    let builder = Builder::new("3mf");
    let mut package = Package { archive, models: HashMap::new(), totals: Totals::default(), builder, placed: 0 };
    let model = package.model(&path)?;
    let (unit, scale) = match model.unit.as_deref().unwrap_or("millimeter") {
        "foot" => (Some(Unit::In), INCHES_PER_FOOT),
        word => (Unit::from_word(word), 1.0),
    };
    package.builder.unit = Some(unit.ok_or_else(|| fault("its unit is none that 3MF allows"))?);
    if model.items.is_empty() {
        return Err(fault("its build lists no object"));
    }
    for item in &model.items {
        package.place(item, &path, &(Matrix3x4::identity() * scale), 0)?;
    }
    package.builder.finish()
}

impl Package<'_> {
    fn model(&mut self, path: &str) -> Result<Rc<Model>, ReadError> {
        let name = path.trim_start_matches('/');
        if !self.models.contains_key(name) {
            let model = Model::parse(&self.archive.entry(name)?, &mut self.totals)?;
            self.models.insert(name.to_owned(), Rc::new(model));
        }
        Ok(self.models[name].clone())
    }

    /// `path` names the model that holds the instance, and `outer` is the transform of what holds it.
    fn place(&mut self, instance: &Instance, path: &str, outer: &Matrix3x4<f64>, depth: u64) -> Result<(), ReadError> {
        self.placed += 1;
        limits::check(self.placed, MOST_INSTANCES, "objects")?;
        limits::check(depth, DEEPEST, "objects within each other")?;
        let path = instance.path.as_deref().unwrap_or(path);
        let model = self.model(path)?;
        let object = model.objects.get(&instance.object);
        let object = object.ok_or_else(|| fault(format!("it has no object {}", quoted(&instance.object))))?;
        if object.is_support {
            return Ok(());
        }
        let mut homogeneous = instance.transform.insert_row(3, 0.0);
        homogeneous.m44 = 1.0;
        let transform = outer * homogeneous;
        let is_mirrored = transform.fixed_columns::<3>(0).clone_owned().determinant() < 0.0;

        let first = self.builder.points() as u32;
        let vertices = &object.mesh.vertices;
        vertices.iter().try_for_each(|vertex| self.builder.point(transform * vertex.push(1.0)))?;
        for &[a, b, c] in &object.mesh.triangles {
            if a.max(b).max(c) as usize >= vertices.len() {
                return Err(fault(format!("a triangle uses vertex {}, which its object lacks", a.max(b).max(c))));
            }
            self.builder.face(&if is_mirrored { [a, c, b] } else { [a, b, c] }.map(|corner| first + corner))?;
        }
        object.components.iter().try_for_each(|component| self.place(component, path, &transform, depth + 1))
    }
}
