//! CAD models become meshes with a stated chord error.

mod cracks;
mod gmsh;
mod refine;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::config;
use crate::formats::{self, Model, ReadOptions};
use crate::store::{Cache, digest};

/// Unless a narrow zone needs less.
const USUAL_CHORD_ERROR_MM: f64 = 0.01;
/// The narrowest zone that the usual chord error suits.
const USUAL_ZONE_MM: f64 = 0.2;
/// Without any tolerance, a large model gets a chord error of this share of its size.
const SHARE_OF_SIZE: f64 = 2e-5;

/// A file that the readers take.
pub struct Meshed {
    pub bytes: Vec<u8>,
    /// None if it was a mesh already.
    pub chord_error: Option<ChordError>,
}

/// How far a mesh may be from its model.
#[derive(Clone, Serialize, Deserialize)]
pub struct ChordError {
    pub mm: f64,
    /// A warning, if that is more than was asked for or is not known.
    pub shortfall: Option<String>,
}

/// The chord error is the larger of these.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Fineness {
    mm: f64,
    share_of_size: f64,
}

impl Fineness {
    /// It moves in tenfold steps, so that most changes of tolerance keep the mesh and with it the baseline.
    fn new(settings: &config::Part) -> Result<Self> {
        let zone = settings.narrowest_zone()?;
        if let Some(mm) = settings.chord_error_mm {
            ensure!(
                zone.is_none_or(|zone| mm <= zone / 10.0),
                "chord_error_mm must be at most a tenth of the narrowest tolerance zone"
            );
            return Ok(Self { mm, share_of_size: 0.0 });
        }
        Ok(zone.map_or(Self { mm: USUAL_CHORD_ERROR_MM, share_of_size: SHARE_OF_SIZE }, |zone| {
            let steps = ((USUAL_ZONE_MM / zone).log10() - 1e-9).ceil().max(0.0);
            Self { mm: USUAL_CHORD_ERROR_MM / 10f64.powf(steps), share_of_size: 0.0 }
        }))
    }
}

/// Other files pass through unchanged.
pub fn meshed(bytes: Vec<u8>, settings: &config::Part, cache: &Cache) -> Result<Meshed> {
    let Some(model) = formats::model_kind(&bytes) else { return Ok(Meshed { bytes, chord_error: None }) };
    let fineness = Fineness::new(settings)?;
    let key = digest(format!("{} {fineness:?} {}", digest(&bytes), settings.nominal_unit).as_bytes());
    let sound_key = format!("{}.measured-mesh", &key[..32]);
    // More time may mend a shortfall.
    let short_key = format!("{sound_key}-{}", settings.cad_timeout_s);
    if let Some(meshed) = [&sound_key, &short_key].into_iter().find_map(|key| Meshed::from_cache(&cache.get(key)?)) {
        return Ok(meshed);
    }
    let (mesh, chord_error) = if model == Model::Nurbs {
        let mut file = formats::read(
            &bytes,
            &ReadOptions { chord_error_mm: fineness.mm, unit: settings.nominal_unit, ..ReadOptions::default() },
        )?;
        file.mesh.vertices.iter_mut().for_each(|vertex| *vertex *= file.unit.unwrap_or(settings.nominal_unit).in_mm());
        (file.mesh, ChordError { mm: fineness.mm, shortfall: None })
    } else {
        gmsh::mesh(&formats::unpack(&bytes)?, model, fineness, settings.cad_timeout_s)?
    };
    let key = if chord_error.shortfall.is_none() { sound_key } else { short_key };
    let meshed = Meshed { bytes: formats::write_ply(&mesh, "units mm", None), chord_error: Some(chord_error) };
    cache.put(&key, || meshed.to_cache());
    Ok(meshed)
}

/// Likewise, but only good enough to describe the model. Measuring the chord error can take minutes.
pub fn roughly_meshed(bytes: Vec<u8>) -> Result<Vec<u8>> {
    let settings = config::Part::default();
    let Some(model) = formats::model_kind(&bytes).filter(|model| *model != Model::Nurbs) else {
        return Ok(meshed(bytes, &settings, &Cache::default())?.bytes);
    };
    let mesh = gmsh::first_mesh(&formats::unpack(&bytes)?, model, Fineness::new(&settings)?, settings.cad_timeout_s)?;
    Ok(formats::write_ply(&mesh, "units mm", None))
}

impl Meshed {
    fn to_cache(&self) -> Vec<u8> {
        let body = [&postcard::to_stdvec(&self.chord_error).unwrap_or_default()[..], &self.bytes].concat();
        [&body[..], blake3::hash(&body).as_bytes()].concat()
    }

    fn from_cache(cached: &[u8]) -> Option<Self> {
        let (body, _) = cached.split_last_chunk().filter(|(body, hash)| blake3::hash(body).as_bytes() == *hash)?;
        let (chord_error, bytes) = postcard::take_from_bytes(body).ok()?;
        Some(Self { bytes: bytes.to_vec(), chord_error })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chord_error_stays_under_a_twentieth_of_the_narrowest_zone() {
        let fineness = |profile_mm, chord_error_mm| {
            Fineness::new(&config::Part { profile_mm, chord_error_mm, ..Default::default() })
        };
        let chosen = [5.0, 0.2, 0.19, 0.02, 0.01].map(|zone| fineness(Some(zone), None).unwrap().mm);
        assert_eq!(chosen, [0.01, 0.01, 0.001, 0.001, 0.0001]);
        assert_eq!(fineness(Some(1.0), Some(0.05)).unwrap().mm, 0.05);
        assert!(fineness(Some(0.2), Some(0.05)).unwrap_err().to_string().contains("a tenth"));
    }
}
