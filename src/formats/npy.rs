//! NumPy's `.npy`: one array, whose shape says what it holds.
//!
//! Its header is a Python dictionary of three known keys, which needs no parser for Python.

use super::builder::Builder;
use super::image::Image;
use super::scalar::Scalar;
use super::text::quoted;
use super::{Contents, ReadError, ReadOptions, limits};
use crate::geometry::Vec3;

const FORMAT: &str = "NumPy";
const MARK: &[u8] = b"\x93NUMPY";
/// An array of up to this many columns is a list, and a wider one a grid.
const WIDEST_LIST: usize = 16;

struct Array<'a> {
    scalar: Scalar,
    is_big_endian: bool,
    /// The first index runs fastest.
    is_fortran: bool,
    /// Without any axis of length one.
    shape: Vec<usize>,
    data: &'a [u8],
}

pub fn is_npy(bytes: &[u8]) -> bool {
    bytes.starts_with(MARK)
}

fn scalar_of(code: &str) -> Option<Scalar> {
    use Scalar::{F32, F64, I16, I32, I64, U16, U32, U64};
    let known =
        [("f4", F32), ("f8", F64), ("i2", I16), ("u2", U16), ("i4", I32), ("u4", U32), ("i8", I64), ("u8", U64)];
    known.into_iter().find(|(name, _)| *name == code).map(|(_, scalar)| scalar)
}

impl<'a> Array<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, ReadError> {
        // The first version gives the header's length in two bytes, and later ones in four.
        let length = if bytes.get(MARK.len()) == Some(&1) { Scalar::U16 } else { Scalar::U32 };
        let split = || {
            let rest = bytes.get(MARK.len() + 2..)?;
            rest.get(length.size()..)?.split_at_checked(length.read(rest, false)? as usize)
        };
        let (header, data) = split().ok_or_else(|| ReadError::cut_short(FORMAT, "it ends within its header"))?;
        let header = String::from_utf8_lossy(header);
        let entry = |key: &str| Some(header.split_once(key)?.1.split_once(':')?.1.trim_start());
        let kind = entry("descr").and_then(|rest| rest.strip_prefix(['\'', '"'])?.split(['\'', '"']).next());
        let order_and_code =
            kind.and_then(|kind| kind.split_at_checked(1)).filter(|(order, _)| ["<", ">"].contains(order));
        let Some((order, scalar)) = order_and_code.and_then(|(order, code)| Some((order, scalar_of(code)?))) else {
            let kind = kind.map_or("named fields".to_owned(), quoted);
            return Err(ReadError::Ambiguous(format!("its array holds {kind}; save it as float32 or float64")));
        };
        let lengths = entry("shape").and_then(|rest| Some(rest.strip_prefix('(')?.split_once(')')?.0));
        let parse = |lengths: &str| {
            let words =
                lengths.split(',').map(|word| word.trim().trim_end_matches('L')).filter(|word| !word.is_empty());
            words.take(64).map(|word| word.parse::<usize>().ok()).collect::<Option<Vec<_>>>()
        };
        let mut shape =
            lengths.and_then(parse).ok_or_else(|| ReadError::malformed(FORMAT, "its header has no shape"))?;
        let size = shape.iter().fold(scalar.size(), |size, length| size.saturating_mul(*length));
        if size != data.len() {
            let detail = format!("its shape needs {size} bytes, and it holds {}", data.len());
            return Err(if size > data.len() {
                ReadError::cut_short(FORMAT, detail)
            } else {
                ReadError::malformed(FORMAT, detail)
            });
        }
        shape.retain(|length| *length != 1);
        let is_fortran = entry("fortran_order").is_some_and(|rest| rest.starts_with("True"));
        Ok(Self { scalar, is_big_endian: order == ">", is_fortran, shape, data })
    }

    fn at<const AXES: usize>(&self, index: [usize; AXES]) -> f64 {
        let step = |place: usize, (at, length): (usize, &usize)| place * length + at;
        let axes = index.into_iter().zip(&self.shape);
        let place = if self.is_fortran { axes.rev().fold(0, step) } else { axes.fold(0, step) };
        self.scalar.read(&self.data[place * self.scalar.size()..], self.is_big_endian).unwrap_or(f64::NAN)
    }

    fn list(&self, count: usize, coordinate: impl Fn(usize, usize) -> f64) -> Result<Builder, ReadError> {
        let mut builder = Builder::new("npy");
        builder.reserve(count)?;
        (0..count).try_for_each(|point| builder.point(Vec3::from_fn(|axis, _| coordinate(point, axis))))?;
        Ok(builder)
    }

    /// `value` takes a row, a column and a channel.
    fn image(
        &self,
        [rows, columns, channels]: [usize; 3],
        value: impl Fn([usize; 3]) -> f64,
    ) -> Result<Image, ReadError> {
        limits::check_points((rows * columns) as u64)?;
        let of_sample = |at: usize| value([at / channels / columns, at / channels % columns, at % channels]);
        let values = (0..rows * columns * channels).map(of_sample).collect();
        Ok(Image { format: "npy", columns, channels, values, whole_range: self.scalar.whole_range(), pitch: None })
    }
}

pub fn read(bytes: &[u8], options: &ReadOptions) -> Result<Contents, ReadError> {
    let array = Array::parse(bytes)?;
    let chosen = options.columns.map(<[usize; 3]>::from);
    match (&array.shape[..], chosen) {
        _ if array.data.is_empty() => Err(ReadError::Empty),
        (&[count, width], Some(chosen)) if chosen.iter().all(|column| *column <= width) => {
            array.list(count, |point, axis| array.at([point, chosen[axis] - 1]))?.finish()
        }
        (&[count, 3], _) => array.list(count, |point, axis| array.at([point, axis]))?.finish(),
        (&[3, count], _) => array.list(count, |point, axis| array.at([axis, point]))?.finish(),
        (&[count, 6], _) if (0..count).all(|point| is_normal_or_blank(&normal(&array, point))) => {
            let mut builder = array.list(count, |point, axis| array.at([point, axis]))?;
            (0..count).for_each(|point| builder.normal(normal(&array, point)));
            builder.finish()
        }
        (&[rows, columns], _) if rows.min(columns) > WIDEST_LIST => {
            array.image([rows, columns, 1], |[row, column, _]| array.at([row, column]))?.read(options)
        }
        (&[rows, columns, 3], _) => array.image([rows, columns, 3], |index| array.at(index))?.read(options),
        (&[3, rows, columns], _) => {
            array.image([rows, columns, 3], |[row, column, axis]| array.at([axis, row, column]))?.read(options)
        }
        (shape, _) => Err(ReadError::Ambiguous(format!(
            "its array has the shape {shape:?}; save rows of x, y and z, or an image of heights or of x, y and z, or \
             name a list's columns with scan_columns or --columns"
        ))),
    }
}

fn normal(array: &Array, point: usize) -> Vec3 {
    Vec3::from_fn(|axis, _| array.at([point, 3 + axis]))
}

fn is_normal_or_blank(vector: &Vec3) -> bool {
    !vector.norm().is_normal() || (vector.norm() - 1.0).abs() <= super::table::normals::LENGTH_SLACK
}
