//! A JSON envelope: points or a whole file, with the scan's time and tags.

use std::borrow::Cow;
use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use serde::Deserialize;
use serde::de::{Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::builder::{Builder, is_finite};
use super::nurbs::Nurbs;
use super::{CodePage, Contents, Labels, ReadError, ReadOptions, ScannerPlace, limits, text};
use crate::geometry::{Unit, Vec3};

const FORMAT: &str = "JSON";
pub const SET_CODE_PAGE: &str =
    "send it in UTF-8, or name its code page in the config, as in code_page = \"shift_jis\"";
/// Tags take a few times their size in memory, and so does a NURBS patch. Points are limited by their number.
const MOST_TAG_BYTES: u64 = 1 << 20;
const MOST_NURBS_BYTES: u64 = 64 << 20;
const POINT: &str = "a point is [x, y, z], and null stands for a missing pixel";

/// `P` takes the points.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope<'a, P> {
    points: Option<P>,
    #[serde(borrow)]
    file: Option<Cow<'a, str>>,
    #[serde(borrow)]
    nurbs: Option<&'a RawValue>,
    unit: Option<Unit>,
    #[serde(borrow)]
    scanner_at: Option<&'a RawValue>,
    scanned_at: Option<String>,
    #[serde(borrow)]
    tags: Option<&'a RawValue>,
}

/// Read straight into a builder, so that the limit on points holds while parsing.
struct Points(Builder);

/// It is read value by value, since trying one form after another would first copy a point of any size.
struct Point {
    position: Vec3,
    normal: Option<Vec3>,
}

struct PointVisitor;

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "lowercase")]
enum Key {
    X,
    Y,
    Z,
    #[serde(other)]
    Other,
}

impl<'de> Deserialize<'de> for Point {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(PointVisitor)
    }
}

impl<'de> Visitor<'de> for PointVisitor {
    type Value = Point;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(POINT)
    }

    fn visit_unit<E: Error>(self) -> Result<Point, E> {
        Ok(Point { position: Vec3::repeat(f64::NAN), normal: Some(Vec3::zeros()) })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut numbers: A) -> Result<Point, A::Error> {
        let mut values = [f64::NAN; 6];
        let mut count = 0;
        while let Some(value) = numbers.next_element::<Option<f64>>()? {
            *values.get_mut(count).ok_or_else(|| A::Error::custom(POINT))? = value.unwrap_or(f64::NAN);
            count += 1;
        }
        let [position, normal] = [0, 3].map(|first| Vec3::from_column_slice(&values[first..first + 3]));
        match count {
            3 | 6 => Ok(Point { position, normal: (count == 6).then_some(normal) }),
            _ => Err(A::Error::custom(POINT)),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Point, A::Error> {
        let mut values = [None; 3];
        while let Some(key) = fields.next_key::<Key>()? {
            match values.get_mut(key as usize) {
                Some(Some(_)) => return Err(A::Error::custom(POINT)),
                Some(value) => *value = Some(fields.next_value::<Option<f64>>()?.unwrap_or(f64::NAN)),
                None => drop(fields.next_value::<IgnoredAny>()?),
            }
        }
        let [Some(x), Some(y), Some(z)] = values else { return Err(A::Error::custom(POINT)) };
        Ok(Point { position: Vec3::new(x, y, z), normal: None })
    }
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
        while let Some(Point { position, normal }) = points.next_element()? {
            normal.into_iter().for_each(|normal| self.0.normal(normal));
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
    text::lines(text).take(20).map(|(_, line)| line.trim()).any(|line| opens_object(line) || is_bare_list(line))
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
        nurbs: Option<IgnoredAny>,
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

/// An envelope's text.
struct Decoded<'a> {
    text: Cow<'a, str>,
    /// It is in some code page, and nothing says which.
    is_doubtful: bool,
}

impl<'a> Decoded<'a> {
    fn new(bytes: &'a [u8], options: &ReadOptions) -> Self {
        let is_in_code_page = text::is_in_code_page(bytes);
        let text = match options.code_page.filter(|_| is_in_code_page) {
            Some(CodePage(encoding)) => match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
                Some(text) => return Self { text, is_doubtful: false },
                None => text::decode(bytes),
            },
            None => text::decode(bytes),
        };
        Self { text: text.unwrap_or_default(), is_doubtful: is_in_code_page }
    }

    /// A letter of an East Asian code page can end in the byte of a backslash, which breaks the JSON.
    fn explain(&self, error: serde_json::Error) -> ReadError {
        if self.is_doubtful && error.is_syntax() {
            return ReadError::Ambiguous(format!(
                "it is not UTF-8, and not valid JSON either ({error}); {SET_CODE_PAGE}"
            ));
        }
        fault(error)
    }
}

impl<P> Envelope<'_, P> {
    /// Its own labels, on top of those of the file within.
    fn label(&self, mut labels: Labels, is_doubtful: bool) -> Result<Labels, ReadError> {
        let tags = self.tags.map_or("{}", RawValue::get);
        limits::check(tags.len() as u64, MOST_TAG_BYTES, "bytes of tags")?;
        let tags: BTreeMap<String, &RawValue> = serde_json::from_str(tags).map_err(fault)?;
        for (name, value) in tags.into_iter().filter(|(_, value)| value.get() != "null") {
            // A number is as good a tag as its text.
            let value: String = serde_json::from_str(value.get()).unwrap_or_else(|_| value.get().to_owned());
            if is_doubtful && !(text::is_surely_western(&name) && text::is_surely_western(&value)) {
                labels.doubtful_tags.push(name.clone());
            }
            labels.tags.insert(name, value);
        }
        Ok(Labels { scanned_at: self.scanned_at.clone().or(labels.scanned_at), ..labels })
    }
}

/// In either alphabet of base64, with or without padding and line ends.
fn file_within(file: &str) -> Result<Vec<u8>, ReadError> {
    let plain = |byte: u8| match byte {
        b'-' => b'+',
        b'_' => b'/',
        byte => byte,
    };
    let digits = Vec::from_iter(file.bytes().filter(|byte| !byte.is_ascii_whitespace() && *byte != b'=').map(plain));
    let fault = |error| ReadError::malformed(FORMAT, format!("its file is not base64 ({error})"));
    STANDARD_NO_PAD.decode(digits).map_err(fault)
}

/// `of_inner` gives the labels of the file within.
pub fn labels(bytes: &[u8], options: &ReadOptions, of_inner: impl FnOnce(&[u8]) -> Labels) -> Option<Labels> {
    let decoded = Decoded::new(bytes, options);
    let text = with_nulls(&decoded.text);
    let envelope: Envelope<IgnoredAny> = serde_json::from_str(&text).ok()?;
    let inner = envelope.file.as_deref().and_then(|file| file_within(file).ok());
    envelope.label(inner.as_deref().map(of_inner).unwrap_or_default(), decoded.is_doubtful).ok()
}

/// `read_inner` reads the file within.
pub fn read(
    bytes: &[u8],
    options: &ReadOptions,
    read_inner: impl FnOnce(&[u8], &ReadOptions) -> Result<Contents, ReadError>,
) -> Result<Contents, ReadError> {
    let decoded = Decoded::new(bytes, options);
    let text = with_nulls(&decoded.text);
    let mut envelope: Envelope<Points> = serde_json::from_str(&text).map_err(|error| decoded.explain(error))?;
    let unit = envelope.unit;
    let options = ReadOptions { unit: unit.unwrap_or(options.unit), ..*options };
    let contents = match (envelope.points.take(), &envelope.file, envelope.nurbs) {
        (Some(points), None, None) => points.0.finish()?,
        (None, Some(file), None) => read_inner(&file_within(file)?, &options)?,
        (None, None, Some(nurbs)) => {
            limits::check(nurbs.get().len() as u64, MOST_NURBS_BYTES, "bytes of NURBS")?;
            let nurbs: Nurbs = serde_json::from_str(nurbs.get()).map_err(fault)?;
            nurbs.mesh(options.chord_error_mm / options.unit.in_mm())?
        }
        _ => return Err(ReadError::malformed(FORMAT, "an envelope needs exactly one of points, file and nurbs")),
    };
    if unit.zip(contents.unit).is_some_and(|(outer, inner)| outer != inner) {
        return Err(ReadError::Ambiguous(
            "the envelope and the file within it state different units; leave unit out of the envelope".to_owned(),
        ));
    }
    Ok(Contents {
        unit: unit.or(contents.unit),
        scanner: envelope.scanner_at.map(scanner_place).transpose()?.or(contents.scanner),
        labels: envelope.label(contents.labels, decoded.is_doubtful)?,
        ..contents
    })
}

pub fn write(file: &[u8], labels: &Labels) -> Vec<u8> {
    serde_json::json!({ "scanned_at": labels.scanned_at, "tags": labels.tags, "file": STANDARD.encode(file) })
        .to_string()
        .into_bytes()
}
