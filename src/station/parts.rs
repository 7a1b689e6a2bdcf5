//! From a part's settings to something that can measure it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};

use super::cad;
use crate::config::{self, Config};
use crate::formats::{self, ReadOptions};
use crate::geometry::{Mesh, RepairError, Repairs, repair, repair_region};
use crate::inspect::{Inspector, Nominal};
use crate::spc::{ChartSettings, Places};
use crate::store::{Refusal, Revision, Store, write_atomically};

pub struct Part {
    pub name: String,
    pub settings: config::Part,
    pub inspector: Inspector,
    pub charts: ChartSettings,
    pub revision: Revision,
    places: OnceLock<Places>,
}

pub struct Parts(BTreeMap<String, Arc<Part>>);

impl Part {
    pub fn places(&self) -> &Places {
        self.places.get_or_init(|| Places::new(self.inspector.nominal.layout()))
    }
}

impl Parts {
    /// A nominal or map setting that is new starts a revision. Nothing is written until all are prepared,
    /// so that scans go on meanwhile and a fault in one part leaves no trace.
    pub fn load<'a>(
        tables: impl IntoIterator<Item = (&'a String, &'a config::Part)>,
        data_dir: &Path,
        store: &Store,
    ) -> Result<Self> {
        let prepare = |(name, settings): (&String, &config::Part)| {
            let loaded = load_inspector(settings, Some(data_dir)).with_context(|| format!("part {name}"))?;
            Ok((name.clone(), settings.clone(), settings.chart_settings(&loaded.inspector)?, loaded))
        };
        let prepared: Vec<_> = tables.into_iter().map(prepare).collect::<Result<_>>()?;
        store.write(|db| {
            let mut parts = BTreeMap::new();
            for (name, settings, charts, Loaded { inspector, key, .. }) in prepared {
                let (layout, file) = (inspector.nominal.layout(), settings.nominal.file_name().unwrap_or_default());
                let revision = db.revision(&name, &key, &file.to_string_lossy(), layout)?;
                tracing::info!(part = name, revision = revision.number, nodes = layout.nodes.len(), "nominal loaded");
                let part = Part { name: name.clone(), settings, inspector, charts, revision, places: OnceLock::new() };
                parts.insert(name, Arc::new(part));
            }
            Ok(Self(parts))
        })
    }

    /// With only this one of the config's parts, if it has it.
    pub fn load_one(config: &Config, name: &str, store: &Store) -> Result<Self> {
        Self::load(config.parts.get_key_value(name), &config.data_dir, store)
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    pub fn get(&self, name: &str) -> Result<&Arc<Part>, Refusal> {
        self.0.get(name).ok_or_else(|| {
            let name = formats::text::quoted(name);
            Refusal::NotFound(format!(
                "the config has no part named {name}; correct the name, or add that part and reload or restart formwatch"
            ))
        })
    }
}

pub struct Loaded {
    pub inspector: Inspector,
    /// Of its revision.
    pub key: String,
    /// If its nominal is a CAD model.
    pub chord_error_mm: Option<f64>,
}

/// With a `data_dir`, the prepared nominal is cached there.
pub fn load_inspector(settings: &config::Part, data_dir: Option<&Path>) -> Result<Loaded> {
    let (path, nominal_settings) = (&settings.nominal, settings.nominal_settings());
    let load = || -> Result<(Nominal, String, Option<f64>)> {
        let cad::Meshed { bytes, chord_error_mm } = read_geometry(path, settings, data_dir)?;
        let cache = data_dir.map(|folder| folder.join("cache").join(Nominal::cache_key(&bytes, &nominal_settings)));
        let key = Nominal::source_key(&bytes, &nominal_settings);
        if let Some(nominal) = cache.as_ref().and_then(|cache| Nominal::from_cache(&std::fs::read(cache).ok()?)) {
            return Ok((nominal, key, chord_error_mm));
        }
        let nominal = Nominal::prepare(&bytes, &nominal_settings)?;
        if let Some(Err(error)) = cache.map(|cache| write_atomically(&cache, &nominal.to_cache())) {
            tracing::warn!(%error, "the prepared nominal cannot be cached, so each start will prepare it again");
        }
        Ok((nominal, key, chord_error_mm))
    };
    let (nominal, source_key, chord_error_mm) =
        load().with_context(|| format!("cannot use the nominal {}", path.display()))?;
    let drawing = settings.drawing(|path| load_with(repair_region, path, settings, data_dir))?;
    let inspector = Inspector::new(nominal, drawing, settings.scan_settings()).map_err(anyhow::Error::msg)?;
    let key = inspector.revision_key(&source_key);
    Ok(Loaded { inspector, key, chord_error_mm })
}

/// Repaired and in mm. It is taken to be in the nominal's unit.
pub fn load_mesh(path: &Path, settings: &config::Part, data_dir: Option<&Path>) -> Result<Mesh> {
    load_with(repair, path, settings, data_dir)
}

type Mend = fn(&Mesh) -> Result<(Mesh, Repairs), RepairError>;

fn load_with(mend: Mend, path: &Path, settings: &config::Part, data_dir: Option<&Path>) -> Result<Mesh> {
    let load = || -> Result<Mesh> {
        let mut file = formats::read(&read_geometry(path, settings, data_dir)?.bytes, &ReadOptions::default())?;
        file.mesh.vertices.iter_mut().for_each(|vertex| *vertex *= file.unit.unwrap_or(settings.nominal_unit).in_mm());
        Ok(mend(&file.mesh)?.0)
    };
    load().with_context(|| format!("cannot use the mesh {}", path.display()))
}

fn read_geometry(path: &Path, settings: &config::Part, data_dir: Option<&Path>) -> Result<cad::Meshed> {
    cad::meshed(crate::store::read_limited(path)?, settings, data_dir)
}
