//! From a part's settings to something that can measure it.

use std::path::Path;

use anyhow::{Context, Result};

use super::cad;
use crate::config;
use crate::formats::{self, ReadOptions};
use crate::geometry::{Mesh, RepairError, Repairs, repair, repair_region};
use crate::inspect::{Inspector, Nominal};
use crate::store::{Cache, read_limited};

pub struct Loaded {
    pub inspector: Inspector,
    /// Of its revision.
    pub key: String,
    /// If its nominal is a CAD model.
    pub chord_error: Option<cad::ChordError>,
}

pub struct LoadedNominal {
    pub nominal: Nominal,
    source_key: String,
    chord_error: Option<cad::ChordError>,
}

pub fn load_nominal(settings: &config::Part, cache: &Cache) -> Result<LoadedNominal> {
    let path = &settings.nominal;
    let nominal_settings = settings.nominal_settings();
    let load = || -> Result<LoadedNominal> {
        let cad::Meshed { bytes, chord_error } = read_geometry(path, settings, cache)?;
        let cache_key = Nominal::cache_key(&bytes, &nominal_settings);
        let source_key = Nominal::source_key(&bytes, &nominal_settings);
        if let Some(nominal) = cache.get(&cache_key).and_then(|cached| Nominal::from_cache(&cached)) {
            return Ok(LoadedNominal { nominal, source_key, chord_error });
        }
        let nominal = Nominal::prepare(&bytes, &nominal_settings)?;
        cache.put(&cache_key, || nominal.to_cache());
        Ok(LoadedNominal { nominal, source_key, chord_error })
    };
    load().with_context(|| format!("cannot use the nominal {}", path.display()))
}

pub fn load_inspector(settings: &config::Part, cache: &Cache) -> Result<Loaded> {
    let LoadedNominal { nominal, source_key, chord_error } = load_nominal(settings, cache)?;
    let drawing = settings.drawing(|path| load_with(repair_region, path, settings, cache))?;
    let inspector = Inspector::new(nominal, drawing, settings.scan_settings()).map_err(anyhow::Error::msg)?;
    let inspector = inspector.with_views(settings.planned_views()?);
    let key = inspector.revision_key(&source_key);
    Ok(Loaded { inspector, key, chord_error })
}

/// Repaired and in mm. It is taken to be in the nominal's unit.
pub fn load_mesh(path: &Path, settings: &config::Part, cache: &Cache) -> Result<Mesh> {
    load_with(repair, path, settings, cache)
}

type Mend = fn(&Mesh) -> Result<(Mesh, Repairs), RepairError>;

fn load_with(mend: Mend, path: &Path, settings: &config::Part, cache: &Cache) -> Result<Mesh> {
    let load = || -> Result<Mesh> {
        let mut file = formats::read(&read_geometry(path, settings, cache)?.bytes, &ReadOptions::default())?;
        file.mesh.vertices.iter_mut().for_each(|vertex| *vertex *= file.unit.unwrap_or(settings.nominal_unit).in_mm());
        Ok(mend(&file.mesh)?.0)
    };
    load().with_context(|| format!("cannot use the mesh {}", path.display()))
}

fn read_geometry(path: &Path, settings: &config::Part, cache: &Cache) -> Result<cad::Meshed> {
    let meshed = cad::meshed(read_limited(path)?, settings, cache)?;
    if let Some(shortfall) = meshed.chord_error.as_ref().and_then(|error| error.shortfall.as_ref()) {
        tracing::warn!(model = %path.display(), "{shortfall}");
    }
    Ok(meshed)
}
