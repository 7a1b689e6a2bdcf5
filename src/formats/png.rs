//! PNG: heights as 16-bit grey.

use std::io::{Cursor, ErrorKind};

use png::{BitDepth, ColorType, Decoder, DecodingError};

use super::image::{Image, picture_refusal, pitch_of_resolution};
use super::{Contents, ReadError, ReadOptions, limits};

const FORMAT: &str = "PNG";
/// The last chunk, with its checksum.
const END: &[u8] = b"IEND\xae\x42\x60\x82";

pub fn is_png(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x89PNG")
}

fn fault(error: DecodingError) -> ReadError {
    match error {
        DecodingError::IoError(error) if error.kind() == ErrorKind::UnexpectedEof => {
            ReadError::cut_short(FORMAT, "it ends before its image does")
        }
        error => ReadError::malformed(FORMAT, error.to_string()),
    }
}

pub fn read(bytes: &[u8], options: &ReadOptions) -> Result<Contents, ReadError> {
    if !bytes.windows(END.len()).rev().any(|window| window == END) {
        return Err(ReadError::cut_short(FORMAT, "it has no end"));
    }
    let mut decoder = Decoder::new(Cursor::new(bytes));
    decoder.set_ignore_text_chunk(true);
    let header = decoder.read_header_info().map_err(fault)?;
    limits::check_points(u64::from(header.width) * u64::from(header.height))?;
    let mut file = decoder.read_info().map_err(fault)?;
    let info = file.info();
    if (info.color_type, info.bit_depth) != (ColorType::Grayscale, BitDepth::Sixteen) || info.is_animated() {
        return Err(picture_refusal("a PNG picture that is not one image of 16-bit grey"));
    }
    let columns = info.width as usize;
    // A resolution may be meant for printing, so a setting wins over it.
    let resolution = info.pixel_dims.filter(|dots| dots.unit == png::Unit::Meter && options.pitch.is_none());
    let pitch =
        resolution.and_then(|dots| pitch_of_resolution([dots.xppu, dots.yppu].map(|dots| f64::from(dots) / 1000.0)));
    let mut samples = vec![0; file.output_buffer_size().unwrap_or_default()];
    file.next_frame(&mut samples).map_err(fault)?;
    let values = samples.as_chunks().0.iter().map(|pair| f64::from(u16::from_be_bytes(*pair))).collect();
    let whole_range = Some([u16::MIN, u16::MAX].map(f64::from));
    Image { format: "png", columns, channels: 1, values, whole_range, pitch }.read(options)
}
