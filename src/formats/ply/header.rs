use super::FORMAT;
use crate::formats::ReadError;
use crate::formats::scalar::Scalar;
use crate::formats::text::quoted;
use crate::geometry::Unit;

const LONGEST: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Text,
    Binary { big_endian: bool },
}

pub struct Property {
    /// In lower case.
    pub name: String,
    pub scalar: Scalar,
    /// A list's length comes first, in this type.
    pub length: Option<Scalar>,
}

pub struct Element {
    pub name: String,
    pub count: u64,
    pub properties: Vec<Property>,
}

pub struct Header {
    pub encoding: Encoding,
    pub elements: Vec<Element>,
    pub unit: Option<Unit>,
    /// Where the data begin.
    pub length: usize,
}

impl Element {
    /// The fewest bytes that one binary row takes.
    pub fn least_row(&self) -> u64 {
        self.properties.iter().map(|property| property.length.unwrap_or(property.scalar).size() as u64).sum()
    }
}

fn scalar(name: &str) -> Option<Scalar> {
    Some(match name {
        "char" | "int8" => Scalar::I8,
        "uchar" | "uint8" => Scalar::U8,
        "short" | "int16" => Scalar::I16,
        "ushort" | "uint16" => Scalar::U16,
        "int" | "int32" => Scalar::I32,
        "uint" | "uint32" => Scalar::U32,
        "int64" => Scalar::I64,
        "uint64" => Scalar::U64,
        "float" | "float32" => Scalar::F32,
        "double" | "float64" => Scalar::F64,
        _ => return None,
    })
}

pub fn parse(bytes: &[u8]) -> Result<Header, ReadError> {
    let head = &bytes[..bytes.len().min(LONGEST)];
    let end = if head.iter().take(16).any(|&byte| byte == b'\n') { b'\n' } else { b'\r' };
    let (mut encoding, mut elements, mut unit, mut length) = (None, Vec::<Element>::new(), None, 0);
    for raw in head.split_inclusive(|&byte| byte == end) {
        length += raw.len();
        let line = String::from_utf8_lossy(raw).to_lowercase();
        let fault = || ReadError::malformed(FORMAT, format!("its header has the line {}", quoted(line.trim())));
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["end_header"] => {
                let encoding = encoding.ok_or_else(|| ReadError::malformed(FORMAT, "its header has no format line"))?;
                return Ok(Header { encoding, elements, unit, length });
            }
            _ if raw.last() != Some(&end) => break,
            ["format", "ascii", ..] => encoding = Some(Encoding::Text),
            ["format", "binary_little_endian", ..] => encoding = Some(Encoding::Binary { big_endian: false }),
            ["format", "binary_big_endian", ..] => encoding = Some(Encoding::Binary { big_endian: true }),
            ["element", name, count] => {
                elements.push(Element {
                    name: name.to_owned(),
                    count: count.parse().map_err(|_| fault())?,
                    properties: Vec::new(),
                });
            }
            ["property", ref rest @ ..] => {
                let (length, kind, name) = match *rest {
                    ["list", length, kind, name, ..] => {
                        (Some(scalar(length).ok_or_else(fault)?), kind, name.to_owned())
                    }
                    [kind, ref name @ ..] if !name.is_empty() => (None, kind, name.join(" ")),
                    _ => return Err(fault()),
                };
                let property = Property { name, scalar: scalar(kind).ok_or_else(fault)?, length };
                elements.last_mut().ok_or_else(fault)?.properties.push(property);
            }
            ["format" | "element", ..] => return Err(fault()),
            // Comments, and the stray lines that some exporters write without that keyword.
            _ => unit = unit.or_else(|| Unit::declared_in(&line)),
        }
    }
    Err(ReadError::cut_short(FORMAT, "its header has no end_header"))
}
