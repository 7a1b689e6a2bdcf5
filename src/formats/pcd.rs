//! The Point Cloud Library's PCD: text, binary and compressed.

use super::builder::{Builder, is_finite};
use super::scalar::Scalar;
use super::text::{lines, number, quoted};
use super::{Contents, Grid, ReadError, ScannerPlace, limits};
use crate::geometry::Vec3;

const FORMAT: &str = "PCD";
const LONGEST_HEADER: usize = 1 << 16;

struct Field {
    name: String,
    scalar: Scalar,
    count: usize,
}

struct Header {
    fields: Vec<Field>,
    points: usize,
    encoding: String,
    length: usize,
    scanner: Option<ScannerPlace>,
    grid: Option<Grid>,
}

fn header_lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let head = &bytes[..bytes.len().min(LONGEST_HEADER)];
    let end = if head.contains(&b'\n') { b'\n' } else { b'\r' };
    head.split_inclusive(move |&byte| byte == end)
}

pub fn is_pcd(bytes: &[u8]) -> bool {
    let lines = header_lines(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)).map(<[u8]>::trim_ascii);
    let mut keywords =
        lines.filter(|line| !line.is_empty() && !line.starts_with(b"#") && !line.starts_with(b"VERSION"));
    keywords.next().is_some_and(|line| line.starts_with(b"FIELDS ") || line.starts_with(b"FIELDS\t"))
}

fn parse_header(bytes: &[u8]) -> Result<Header, ReadError> {
    let (mut entries, mut length) = (std::collections::HashMap::new(), 0);
    for line in header_lines(bytes) {
        length += line.len();
        let mut words: Vec<String> =
            String::from_utf8_lossy(line).to_lowercase().split_whitespace().map(str::to_owned).collect();
        if !words.is_empty()
            && entries.insert(words.remove(0).replace('\u{feff}', ""), words).is_none()
            && entries.contains_key("data")
        {
            break;
        }
    }
    let encoding = entries
        .get("data")
        .and_then(|words| words.first())
        .ok_or_else(|| ReadError::cut_short(FORMAT, "its header has no DATA line"))?;
    let word = |key: &str, at: usize, usual: &'static str| {
        entries.get(key).map_or(Some(usual), |words| words.get(at).map(String::as_str))
    };
    let field = |(at, name): (usize, &String)| {
        let scalar = match (word("type", at, "f")?, word("size", at, "4")?) {
            ("f", "4") => Scalar::F32,
            ("f", "8") => Scalar::F64,
            ("i", "1") => Scalar::I8,
            ("i", "2") => Scalar::I16,
            ("i", "4") => Scalar::I32,
            ("i", "8") => Scalar::I64,
            ("u", "1") => Scalar::U8,
            ("u", "2") => Scalar::U16,
            ("u", "4") => Scalar::U32,
            ("u", "8") => Scalar::U64,
            _ => return None,
        };
        Some(Field { name: name.clone(), scalar, count: word("count", at, "1")?.parse::<u16>().ok()?.into() })
    };
    let fields = entries.get("fields").and_then(|names| names.iter().enumerate().map(field).collect());
    let count = |key: &str, usual| word(key, 0, usual)?.parse::<u64>().ok();
    let points = count("points", "").or_else(|| count("width", "")?.checked_mul(count("height", "1")?));
    let (Some(fields), Some(points)) = (fields, points) else {
        return Err(ReadError::malformed(FORMAT, "its FIELDS, SIZE, TYPE, COUNT and POINTS lines do not go together"));
    };
    limits::check_points(points)?;
    let scanner = entries.get("viewpoint").and_then(|words| scanner_place(words));
    let size = count("width", "").zip(count("height", "1"));
    let size = size.filter(|(columns, rows)| *rows > 1 && columns.checked_mul(*rows) == Some(points));
    let grid =
        size.map(|(columns, rows)| Grid { columns: columns as usize, rows: rows as usize, is_of_heights: false });
    Ok(Header { fields, points: points as usize, encoding: encoding.clone(), length, scanner, grid })
}

/// VIEWPOINT is the scanner's pose among the points: a translation, then a quaternion w, x, y, z.
fn scanner_place(viewpoint: &[String]) -> Option<ScannerPlace> {
    let values: Vec<f64> = viewpoint.iter().map(|word| number(word)).collect::<Option<_>>()?;
    let [x, y, z, _, turn_x, turn_y, _] = values[..] else { return None };
    let place = Vec3::new(x, y, z);
    // Writers that know no pose put the identity, and some of them put its w last.
    let is_default = place == Vec3::zeros() && turn_x == 0.0 && turn_y == 0.0;
    (is_finite(&place) && !is_default).then_some(ScannerPlace::At(place))
}

pub fn read(bytes: &[u8]) -> Result<Contents, ReadError> {
    let Header { mut fields, points, encoding, length, scanner, grid } = parse_header(bytes)?;
    let (body, mut builder) = (&bytes[length..], Builder::new("pcd"));
    builder.scanner = scanner;
    builder.grid = grid;
    let bytes_of = |fields: &[Field]| fields.iter().map(|field| field.scalar.size() * field.count).sum::<usize>();
    let unpacked = (encoding == "binary_compressed").then(|| decompress(body)).transpose()?;
    // Padding takes room in plain binary rows; the other two encodings usually leave it out.
    let values_of = |fields: &[Field]| fields.iter().map(|field| field.count).sum::<usize>();
    let text = (encoding == "ascii").then(|| String::from_utf8_lossy(body));
    let first_row = text.as_ref().and_then(|text| lines(text).next()).map(|(_, line)| line.split_whitespace().count());
    if unpacked.as_ref().is_some_and(|data| data.len() != points * bytes_of(&fields))
        || first_row.is_some_and(|values| values != values_of(&fields))
    {
        fields.retain(|field| field.name != "_");
    }
    let find = |name: &str| fields.iter().position(|field| field.name == name && field.count > 0);
    let triple = |[x, y, z]: [&str; 3]| Some([find(x)?, find(y)?, find(z)?]);
    let position = triple(["x", "y", "z"]).ok_or_else(|| ReadError::malformed(FORMAT, "its fields lack x, y or z"))?;
    let wanted: Vec<usize> =
        position.into_iter().chain(triple(["normal_x", "normal_y", "normal_z"]).into_iter().flatten()).collect();
    let mut add = |value: &dyn Fn(usize) -> Option<f64>| {
        let vector = |first: usize| Some(Vec3::new(value(first)?, value(first + 1)?, value(first + 2)?));
        let Some(point) = vector(0) else { return Ok(false) };
        builder.point(point)?;
        (wanted.len() > 3).then(|| vector(3)).flatten().into_iter().for_each(|normal| builder.normal(normal));
        Ok::<_, ReadError>(true)
    };
    if let Some(text) = text {
        let columns: Vec<usize> = wanted.iter().map(|&field| values_of(&fields[..field])).collect();
        for (row, line) in lines(&text) {
            let words: Vec<&str> = line.split_whitespace().take(values_of(&fields) + 1).collect();
            if words.len() != values_of(&fields) || !add(&|which| number(words[columns[which]]))? {
                return Err(ReadError::malformed(
                    FORMAT,
                    format!("data row {row}, {}, does not match its fields", quoted(line)),
                ));
            }
        }
    } else if encoding == "binary" || unpacked.is_some() {
        let (data, row) = (unpacked.as_deref().unwrap_or(body), bytes_of(&fields));
        // Compressed data hold one field after another, each for all the points.
        let place = |field: usize| {
            if unpacked.is_some() {
                (points * bytes_of(&fields[..field]), bytes_of(&fields[field..=field]))
            } else {
                (bytes_of(&fields[..field]), row)
            }
        };
        let places: Vec<(usize, usize)> = wanted.iter().map(|&field| place(field)).collect();
        if data.len() / row < points {
            return Err(ReadError::cut_short(
                FORMAT,
                format!("it declares {points} points and holds {}", data.len() / row),
            ));
        }
        // The library pads a file with zeros.
        if data[points * row..].iter().any(|byte| *byte != 0 && !byte.is_ascii_whitespace())
            && data.len() / row > points
        {
            return Err(ReadError::malformed(FORMAT, format!("more data follow the {points} points that it declares")));
        }
        for point in 0..points {
            add(&|which| fields[wanted[which]].scalar.read(&data[places[which].0 + point * places[which].1..], false))?;
        }
    } else {
        return Err(ReadError::malformed(
            FORMAT,
            format!("its DATA are {}, and not ascii, binary or binary_compressed", quoted(&encoding)),
        ));
    }
    match builder.points() {
        found if found < points => {
            Err(ReadError::cut_short(FORMAT, format!("it declares {points} points and holds {found}")))
        }
        found if found > points => {
            Err(ReadError::malformed(FORMAT, format!("it declares {points} points and holds {found}")))
        }
        _ => builder.finish(),
    }
}

/// The packed and unpacked sizes, then LZF: runs of literals, and copies from earlier output.
fn decompress(body: &[u8]) -> Result<Vec<u8>, ReadError> {
    let size = |at: usize| Scalar::U32.read(body.get(at..)?, false).map(|size| size as usize);
    let sized = size(0).zip(size(4)).and_then(|(packed, unpacked)| Some((body[8..].get(..packed)?, unpacked)));
    let (mut rest, unpacked) =
        sized.ok_or_else(|| ReadError::cut_short(FORMAT, "its compressed block is not all there"))?;
    limits::check_bytes(unpacked as u64)?;
    let mut output = Vec::new();
    let mut step = || {
        let control = usize::from(*rest.split_off_first()?);
        if control < 32 {
            output.extend(rest.split_off(..control + 1)?);
        } else {
            let length = 2 + (control >> 5) + if control >> 5 == 7 { usize::from(*rest.split_off_first()?) } else { 0 };
            let from = output.len().checked_sub(((control & 31) << 8) + usize::from(*rest.split_off_first()?) + 1)?;
            (from..from + length).for_each(|at| output.push(output[at]));
        }
        (output.len() < unpacked).then_some(())
    };
    while step().is_some() {}
    if output.len() == unpacked && rest.is_empty() {
        Ok(output)
    } else {
        Err(ReadError::malformed(FORMAT, "its compressed block is damaged"))
    }
}
