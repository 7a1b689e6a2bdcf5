//! The model file: a line with its version, a digest, and the unit and the shape as postcard.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::geometry::Unit;
use crate::surface::Shape;

const NAME: &[u8] = b"formwatch surface ";
/// A change to any type within [`Shape`] needs a new version, with the old types kept for reading.
const VERSION: &[u8] = b"1\n";

pub fn encode(shape: &Shape, unit: Option<Unit>) -> Result<Vec<u8>> {
    let body = postcard::to_stdvec(&(unit.map(|unit| unit.to_string()), shape))?;
    Ok([NAME, VERSION, blake3::hash(&body).as_bytes(), &body].concat())
}

pub fn read(path: &Path) -> Result<(Shape, Option<Unit>)> {
    let decode = || {
        let bytes = std::fs::read(path)?;
        let Some(rest) = bytes.strip_prefix(NAME) else { bail!("it is not a model; make one with reconstruct --save") };
        let Some(rest) = rest.strip_prefix(VERSION) else { bail!("a newer formwatch made it; upgrade this one") };
        let damaged = "it is damaged; copy it again, or make it anew with reconstruct --save";
        let (digest, body) = rest.split_at_checked(blake3::OUT_LEN).context(damaged)?;
        ensure!(blake3::hash(body).as_bytes() == digest, damaged);
        let (unit, shape): (Option<Unit>, Shape) = postcard::from_bytes(body).ok().context(damaged)?;
        ensure!(shape.is_sound(), damaged);
        Ok((shape, unit))
    };
    decode().with_context(|| format!("cannot read {}", path.display()))
}
