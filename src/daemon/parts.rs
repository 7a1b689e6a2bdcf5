//! From a part's settings to something that can measure it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result};

use super::cad;
use crate::config::{self, Config};
use crate::formats::{self, ReadOptions};
use crate::geometry::{Mesh, repair};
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

pub struct Parts(BTreeMap<String, Part>);

impl Part {
    pub fn places(&self) -> &Places {
        self.places.get_or_init(|| Places::new(self.inspector.nominal.layout()))
    }
}

impl Parts {
    /// All of the config's parts, or `only` one. A nominal or map setting that is new starts a revision.
    pub fn load(config: &Config, only: Option<&str>, store: &mut Store) -> Result<Self> {
        let mut parts = BTreeMap::new();
        for (name, settings) in config.parts.iter().filter(|(name, _)| only.is_none_or(|only| only == *name)) {
            let Loaded { inspector, key, .. } =
                load_inspector(settings, Some(&config.data_dir)).with_context(|| format!("part {name}"))?;
            let (layout, file) =
                (inspector.nominal.layout(), settings.nominal.file_name().unwrap_or_default().to_string_lossy());
            let revision = store.write(|db| db.revision(name, &key, &file, layout))?;
            tracing::info!(part = name, revision = revision.number, nodes = layout.nodes.len(), "nominal loaded");
            let charts = settings.chart_settings(&inspector)?;
            parts.insert(
                name.clone(),
                Part {
                    name: name.clone(),
                    settings: settings.clone(),
                    inspector,
                    charts,
                    revision,
                    places: OnceLock::new(),
                },
            );
        }
        Ok(Self(parts))
    }

    pub fn get(&self, name: &str) -> Result<&Part, Refusal> {
        self.0.get(name).ok_or_else(|| {
            let name = formats::text::quoted(name);
            Refusal::NotFound(format!(
                "the config has no part named {name}; correct the name, or add that part and restart formwatch"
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
    let drawing = settings.drawing(|path| load_mesh(path, settings, data_dir))?;
    let inspector = Inspector::new(nominal, drawing, settings.scan_settings()).map_err(anyhow::Error::msg)?;
    let key = inspector.revision_key(&source_key);
    Ok(Loaded { inspector, key, chord_error_mm })
}

/// Repaired and in mm. It is taken to be in the nominal's unit.
pub fn load_mesh(path: &Path, settings: &config::Part, data_dir: Option<&Path>) -> Result<Mesh> {
    let load = || -> Result<Mesh> {
        let mut file = formats::read(&read_geometry(path, settings, data_dir)?.bytes, &ReadOptions::default())?;
        file.mesh.vertices.iter_mut().for_each(|vertex| *vertex *= file.unit.unwrap_or(settings.nominal_unit).in_mm());
        Ok(repair(&file.mesh)?.0)
    };
    load().with_context(|| format!("cannot use the mesh {}", path.display()))
}

fn read_geometry(path: &Path, settings: &config::Part, data_dir: Option<&Path>) -> Result<cad::Meshed> {
    cad::meshed(crate::store::read_limited(path)?, settings, data_dir)
}
