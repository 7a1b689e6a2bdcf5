//! The same grid of heights in every format that holds one.

use std::io::Cursor;

use tiff::encoder::{TiffEncoder, colortype};

use super::npy;
use crate::geometry::Vec3;

pub const COLUMNS: usize = 20;
pub const ROWS: usize = 18;
pub const PITCH_MM: f64 = 0.5;
/// Every height is a whole number of these.
pub const STEP_MM: f64 = 0.125;

/// None for a blank. The corner is one, and so is a short run within.
pub fn height(row: usize, column: usize) -> Option<f64> {
    let is_blank = (row, column) == (ROWS - 1, COLUMNS - 1) || row == 7 && (4..7).contains(&column);
    (!is_blank).then(|| STEP_MM * (200 + 3 * row + (column * column + 7 * row * column) % 11) as f64)
}

fn pixels() -> impl Iterator<Item = (usize, usize)> {
    (0..ROWS).flat_map(|row| (0..COLUMNS).map(move |column| (row, column)))
}

fn point((row, column): (usize, usize)) -> Option<Vec3> {
    Some(Vec3::new(PITCH_MM * column as f64, PITCH_MM * row as f64, height(row, column)?))
}

pub fn points() -> Vec<Vec3> {
    pixels().filter_map(point).collect()
}

fn floats() -> Vec<f32> {
    pixels().map(|pixel| point(pixel).map_or(f32::NAN, |at| at.z as f32)).collect()
}

fn steps() -> Vec<u16> {
    pixels().map(|pixel| point(pixel).map_or(0, |at| (at.z / STEP_MM) as u16)).collect()
}

fn positions() -> Vec<f32> {
    pixels().flat_map(|pixel| point(pixel).map_or([f32::NAN; 3], |at| at.cast().into())).collect()
}

/// With commas between the cells. `scale` brings mm to the file's unit.
pub fn text(blank: &str, scale: f64, with_ys: bool) -> String {
    let line = |row: usize| {
        let cell = |column| height(row, column).map_or(blank.to_owned(), |height| format!("{:.3}", scale * height));
        let y = with_ys.then(|| format!("{:.1}", PITCH_MM * row as f64));
        Vec::from_iter(y.into_iter().chain((0..COLUMNS).map(cell))).join(",") + "\n"
    };
    (0..ROWS).map(line).collect()
}

pub fn with_axes(corner: &str) -> String {
    let xs = String::from_iter((0..COLUMNS).map(|column| format!(",{:.1}", PITCH_MM * column as f64)));
    format!("{corner}{xs}\n{}", text("", 1.0, true))
}

pub fn plain() -> Vec<String> {
    vec![text("-99999.9999", 1.0, false), text("NaN", 1.0, false), with_axes("Y\\X"), with_axes("")]
}

pub fn gocator() -> String {
    format!(
        "Info\nCSV Version,Sensor Count,Trigger Mode\n2,1,0\nEnd\n\nPart\nFrame,Source,Row Count,Column Count\n\
         0,0,{ROWS},{COLUMNS}\n{}End\n",
        with_axes("Y\\X")
    )
}

pub fn keyence() -> String {
    format!(
        "Data type,ImageDataCsv\nXY Calibration,500.000,µm\nOutput image data,Height\nHorizontal,{COLUMNS}\n\
         Vertical,{ROWS}\nUnit,µm\n\nHeight\n{}",
        text("", 1000.0, false)
    )
}

pub fn zygo() -> String {
    let line = |(row, column): (usize, usize)| match height(row, column) {
        Some(height) => format!("{column} {row} {:.1}\n", 1000.0 * height),
        None => format!("{column} {row} No Data\n"),
    };
    format!(
        "Zygo XYZ Data File - Format 1\n1 0 0 0 \"today\"\n0 0 0 0 0 0\n0 0 {COLUMNS} {ROWS}\n\" \"\n\" \"\n\" \"\n\
         0 0.5 6.3e-07 0 1 0 0.0005 0\n0 0 0 0 0 0 \" \"\n#\n{}#\n",
        String::from_iter(pixels().map(line))
    )
}

pub fn tiffs() -> tiff::TiffResult<Vec<Vec<u8>>> {
    let mut files = [(); 3].map(|()| Cursor::new(Vec::new()));
    let [width, height] = [COLUMNS as u32, ROWS as u32];
    TiffEncoder::new(&mut files[0])?.write_image::<colortype::Gray32Float>(width, height, &floats())?;
    TiffEncoder::new(&mut files[1])?.write_image::<colortype::Gray16>(width, height, &steps())?;
    TiffEncoder::new_big(&mut files[2])?.write_image::<colortype::RGB32Float>(width, height, &positions())?;
    Ok(files.map(Cursor::into_inner).to_vec())
}

pub fn png() -> Result<Vec<u8>, png::EncodingError> {
    let mut bytes = Vec::new();
    let mut file = png::Encoder::new(&mut bytes, COLUMNS as u32, ROWS as u32);
    file.set_depth(png::BitDepth::Sixteen);
    let mut file = file.write_header()?;
    file.write_image_data(&Vec::from_iter(steps().into_iter().flat_map(u16::to_be_bytes)))?;
    file.finish()?;
    Ok(bytes)
}

/// Each chunk ends in the CRC of its name and its data.
pub fn seal_png(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let mut rest = bytes.get_mut(8..).unwrap_or_default();
    while let Some((length, after)) = std::mem::take(&mut rest).split_first_chunk_mut::<4>()
        && let Some((covered, after)) = after.split_at_mut_checked(4 + u32::from_be_bytes(*length) as usize)
        && let Some((checksum, after)) = after.split_first_chunk_mut::<4>()
    {
        let mut crc = flate2::Crc::new();
        crc.update(covered);
        *checksum = crc.sum().to_be_bytes();
        rest = after;
    }
    bytes
}

pub fn arrays() -> Vec<Vec<u8>> {
    let by_column = (0..COLUMNS).flat_map(|column| (0..ROWS).map(move |row| height(row, column).unwrap_or(f64::NAN)));
    vec![
        npy("<f4", false, &[ROWS, COLUMNS], floats().into_iter().flat_map(f32::to_le_bytes)),
        npy(">f8", true, &[ROWS, COLUMNS], by_column.flat_map(f64::to_be_bytes)),
        npy("<u2", false, &[ROWS, COLUMNS], steps().into_iter().flat_map(u16::to_le_bytes)),
        npy("<f4", false, &[ROWS, COLUMNS, 3], positions().into_iter().flat_map(f32::to_le_bytes)),
    ]
}
