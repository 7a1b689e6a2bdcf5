//! TIFF: one image of heights, or of x, y and z.

use std::io::{Cursor, ErrorKind};

use tiff::TiffError;
use tiff::decoder::ifd::Value;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

use super::image::{Image, picture_refusal, pitch_of_resolution};
use super::text::number;
use super::{Contents, Pitch, ReadError, ReadOptions, limits};
use crate::geometry::Unit;

const FORMAT: &str = "TIFF";
/// Values of `ResolutionUnit`.
const INCH: u16 = 2;
const CENTIMETRE: u16 = 3;
/// The `PhotometricInterpretation` under which the decoder turns each value over.
const WHITE_IS_ZERO: u16 = 0;
/// The `Orientation` of an image whose first pixel is at the top left.
const UPRIGHT: u16 = 1;
/// The bit of `NewSubfileType` that marks a small copy for previews.
const PREVIEW: u32 = 1;
const MOST_PREVIEWS: usize = 32;

type File<'a> = Decoder<Cursor<&'a [u8]>>;

pub fn is_tiff(bytes: &[u8]) -> bool {
    [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|mark| bytes.starts_with(*mark))
}

impl From<TiffError> for ReadError {
    fn from(error: TiffError) -> Self {
        match error {
            TiffError::IoError(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Self::cut_short(FORMAT, "it ends before its image does")
            }
            error => Self::malformed(FORMAT, String::from_iter(error.to_string().chars().take(200))),
        }
    }
}

pub fn read(bytes: &[u8], options: &ReadOptions) -> Result<Contents, ReadError> {
    let mut file = Decoder::new(Cursor::new(bytes))?;
    let (columns, rows) = file.dimensions()?;
    let pixels = u64::from(columns) * u64::from(rows);
    limits::check_points(pixels)?;
    let colour = file.colortype()?;
    let channels = usize::from(colour.num_samples());
    if ![16, 32, 64].contains(&colour.bit_depth()) || ![1, 3].contains(&channels) {
        return Err(picture_refusal(&format!("a TIFF picture with {channels} × {} bits", colour.bit_depth())));
    }
    let is_inverted = file.find_tag_unsigned(Tag::PhotometricInterpretation)? == Some(WHITE_IS_ZERO);
    if is_inverted || file.find_tag_unsigned(Tag::Orientation)?.unwrap_or(UPRIGHT) != UPRIGHT {
        return Err(ReadError::Ambiguous(
            "its TIFF tags turn the image or its values over; export it upright, with black as zero".to_owned(),
        ));
    }
    let pitch = pitch(&mut file, options);
    let blank = file.get_tag_ascii_string(Tag::GdalNodata).ok().and_then(|text| number(text.trim()));

    let mut room = Limits::default();
    room.decoding_buffer_size = limits::MOST_BYTES as usize;
    let mut file = file.with_limits(room);
    let mut samples = DecodingResult::U8(Vec::new());
    let planes = file.read_image_to_buffer(&mut samples)?.planes;
    check_no_more_images(&mut file)?;
    let (mut values, whole_range) = as_numbers(samples)?;
    if values.len() != pixels as usize * channels {
        return Err(ReadError::malformed(FORMAT, "its samples do not match its size"));
    }
    if planes > 1 {
        values = (0..values.len()).map(|at| values[at % channels * pixels as usize + at / channels]).collect();
    }
    values
        .iter_mut()
        .filter(|value| blank.is_some_and(|blank| **value as f32 == blank as f32))
        .for_each(|value| *value = f64::NAN);
    Image { format: "tiff", columns: columns as usize, channels, values, whole_range, pitch }.read(options)
}

fn check_no_more_images(file: &mut File) -> Result<(), ReadError> {
    for _ in 0..MOST_PREVIEWS {
        if !file.more_images() {
            return Ok(());
        }
        file.next_image()?;
        if file.find_tag_unsigned::<u32>(Tag::NewSubfileType)?.unwrap_or(0) & PREVIEW == 0 {
            break;
        }
    }
    Err(ReadError::Ambiguous(
        "it holds several images, and nothing says which is the scan; export that alone".to_owned(),
    ))
}

fn as_numbers(samples: DecodingResult) -> Result<(Vec<f64>, Option<[f64; 2]>), ReadError> {
    fn widened<T: Into<f64>>(values: Vec<T>, ends: Option<[T; 2]>) -> (Vec<f64>, Option<[f64; 2]>) {
        (values.into_iter().map(Into::into).collect(), ends.map(|ends| ends.map(Into::into)))
    }
    Ok(match samples {
        DecodingResult::U16(values) => widened(values, Some([u16::MIN, u16::MAX])),
        DecodingResult::I16(values) => widened(values, Some([i16::MIN, i16::MAX])),
        DecodingResult::U32(values) => widened(values, Some([u32::MIN, u32::MAX])),
        DecodingResult::I32(values) => widened(values, Some([i32::MIN, i32::MAX])),
        DecodingResult::F32(values) => widened(values, None),
        DecodingResult::F64(values) => (values, None),
        _ => return Err(ReadError::malformed(FORMAT, "its samples are not 16 or 32-bit integers, or floats")),
    })
}

/// ImageJ's calibration is surely meant. A plain resolution may be meant for printing, so a setting wins over it.
fn pitch(file: &mut File, options: &ReadOptions) -> Option<Pitch> {
    let mut dots = |tag: Tag| match file.find_tag(tag) {
        Ok(Some(Value::Rational(dots, per))) => Some(f64::from(dots) / f64::from(per)),
        _ => None,
    };
    let dots = [dots(Tag::XResolution)?, dots(Tag::YResolution)?];
    let description = file.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let unit_of = |line: &str| Unit::from_word(&line.strip_prefix("unit=")?.replace("\\u00B5", "u"));
    if let Some(unit) = description.lines().find_map(unit_of).filter(|_| description.starts_with("ImageJ=")) {
        return Pitch::try_from(dots.map(|dots| unit.in_mm() / dots).to_vec()).ok();
    }
    let unit = match file.find_tag_unsigned(Tag::ResolutionUnit).ok()?? {
        INCH => Unit::In,
        CENTIMETRE => Unit::Cm,
        _ => return None,
    };
    options.pitch.or_else(|| pitch_of_resolution(dots.map(|dots| dots / unit.in_mm())))
}
