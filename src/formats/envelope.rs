//! A JSON envelope: points or a whole file, with the scan's time and tags.

use std::borrow::Cow;
use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use serde::Deserialize;
use serde::de::{Deserializer, Error, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::builder::{Builder, is_finite};
use super::nurbs::Nurbs;
use super::{Contents, Labels, ReadError, ReadOptions, ScannerPlace};
use crate::geometry::{Unit, Vec3};

const FORMAT: &str = "JSON";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope<'a> {
    points: Option<Points>,
    #[serde(borrow)]
    file: Option<Cow<'a, str>>,
    nurbs: Option<Nurbs>,
    unit: Option<Unit>,
    #[serde(borrow)]
    scanner_at: Option<&'a RawValue>,
    scanned_at: Option<String>,
    #[serde(borrow)]
    tags: Option<BTreeMap<String, &'a RawValue>>,
}

/// Read straight into a builder, so that the limit on points holds while parsing.
struct Points(Builder);

#[derive(Deserialize)]
#[serde(untagged, expecting = "a point is [x, y, z], and null stands for a missing pixel")]
enum Point {
    Plain([Option<f64>; 3]),
    WithNormal([Option<f64>; 6]),
    Named {
        // Each must be there, though it may be null.
        #[serde(deserialize_with = "Option::deserialize")]
        x: Option<f64>,
        #[serde(deserialize_with = "Option::deserialize")]
        y: Option<f64>,
        #[serde(deserialize_with = "Option::deserialize")]
        z: Option<f64>,
    },
    Missing,
}

impl<'de> Deserialize<'de> for Points {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Builder::new("json")))
    }
}

impl<'de> Visitor<'de> for Points {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("a list of points")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut points: A) -> Result<Self, A::Error> {
        let vector = |values: &[Option<f64>]| Vec3::from_fn(|axis, _| values[axis].unwrap_or(f64::NAN));
        while let Some(point) = points.next_element()? {
            let position = match point {
                Point::Plain(values) => vector(&values),
                Point::WithNormal(values) => {
                    self.0.normal(vector(&values[3..]));
                    vector(&values)
                }
                Point::Named { x, y, z } => vector(&[x, y, z]),
                Point::Missing => {
                    self.0.normal(Vec3::zeros());
                    Vec3::repeat(f64::NAN)
                }
            };
            self.0.point(position).map_err(A::Error::custom)?;
        }
        Ok(self)
    }
}

pub fn is_envelope(text: &str) -> bool {
    text.trim_start().starts_with('{')
}

/// Whether it is a list of points and nothing else.
pub fn is_bare_list(text: &str) -> bool {
    text.trim_start().strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['[', '{']))
}

/// Whether JSON begins on a later line, where its numbers could pass for a row of a table.
pub fn is_buried(text: &str) -> bool {
    let opens_object = |line: &str| line == "{" || line.starts_with("{\"");
    super::text::lines(text).take(20).map(|(_, line)| line.trim()).any(|line| opens_object(line) || is_bare_list(line))
}

/// Python and others write NaN and Infinity for a missing pixel, though JSON has neither. They become null.
fn with_nulls(text: &str) -> Cow<'_, str> {
    let (mut mended, mut copied, mut in_string, mut escaped) = (String::new(), 0, false, false);
    for (at, byte) in text.bytes().enumerate() {
        in_string ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        if !in_string
            && at >= copied
            && matches!(byte, b'N' | b'I' | b'-')
            && let Some(word) = ["NaN", "Infinity", "-Infinity"].iter().find(|word| text[at..].starts_with(**word))
        {
            mended.extend([&text[copied..at], "null"]);
            copied = at + word.len();
        }
    }
    if copied == 0 { text.into() } else { (mended + &text[copied..]).into() }
}

pub fn is_nurbs(text: &str) -> bool {
    #[derive(Deserialize)]
    struct Probe {
        nurbs: Option<serde::de::IgnoredAny>,
    }
    is_envelope(text) && serde_json::from_str::<Probe>(text).is_ok_and(|probe| probe.nurbs.is_some())
}

fn fault(error: serde_json::Error) -> ReadError {
    let detail: String = error.to_string().chars().take(300).collect();
    if error.is_eof() { ReadError::cut_short(FORMAT, detail) } else { ReadError::malformed(FORMAT, detail) }
}

pub fn read_bare_list(text: &str) -> Result<Contents, ReadError> {
    serde_json::from_str::<Points>(&with_nulls(text)).map_err(fault)?.0.finish()
}

/// It is in the frame and unit of the points, which no envelope converts.
fn scanner_place(scanner_at: &RawValue) -> Result<ScannerPlace, ReadError> {
    let place = serde_json::from_str::<[f64; 3]>(scanner_at.get()).ok().map(Vec3::from).filter(is_finite);
    let fault = || ReadError::malformed(FORMAT, "its scanner_at must be [x, y, z], in the unit of its points");
    place.map(ScannerPlace::At).ok_or_else(fault)
}

/// `read_inner` reads the file within.
pub fn read(
    text: &str,
    options: &ReadOptions,
    read_inner: impl FnOnce(&[u8]) -> Result<Contents, ReadError>,
) -> Result<Contents, ReadError> {
    let text = with_nulls(text);
    let Envelope { points, file, nurbs, unit, scanner_at, scanned_at, tags } =
        serde_json::from_str(&text).map_err(fault)?;
    let mut contents = match (points, file, nurbs) {
        (Some(points), None, None) => points.0.finish()?,
        (None, Some(file), None) => {
            let plain = |byte: u8| {
                if byte == b'-' {
                    b'+'
                } else if byte == b'_' {
                    b'/'
                } else {
                    byte
                }
            };
            let digits: Vec<u8> =
                file.bytes().filter(|byte| !byte.is_ascii_whitespace() && *byte != b'=').map(plain).collect();
            read_inner(
                &STANDARD_NO_PAD
                    .decode(digits)
                    .map_err(|error| ReadError::malformed(FORMAT, format!("its file is not base64 ({error})")))?,
            )?
        }
        (None, None, Some(nurbs)) => nurbs.mesh(options.chord_error_mm / unit.unwrap_or(options.model_unit).in_mm())?,
        _ => return Err(ReadError::malformed(FORMAT, "an envelope needs exactly one of points, file and nurbs")),
    };
    if unit.zip(contents.unit).is_some_and(|(outer, inner)| outer != inner) {
        return Err(ReadError::Ambiguous(
            "the envelope and the file within it state different units; leave unit out of the envelope".to_owned(),
        ));
    }
    // A number is as good a tag as its text.
    let tags = tags.into_iter().flatten().filter(|(_, value)| value.get() != "null");
    contents.labels.tags.extend(
        tags.map(|(name, value)| (name, serde_json::from_str(value.get()).unwrap_or_else(|_| value.get().to_owned()))),
    );
    contents.labels.scanned_at = scanned_at.or(contents.labels.scanned_at);
    contents.scanner = scanner_at.map(scanner_place).transpose()?.or(contents.scanner);
    Ok(Contents { unit: unit.or(contents.unit), ..contents })
}

pub fn write(file: &[u8], labels: &Labels) -> Vec<u8> {
    serde_json::json!({ "scanned_at": labels.scanned_at, "tags": labels.tags, "file": STANDARD.encode(file) })
        .to_string()
        .into_bytes()
}
