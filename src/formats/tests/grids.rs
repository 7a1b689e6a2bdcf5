//! Grids of heights, as text and as images.

use std::io::Cursor;

use ::tiff::encoder::{Rational, TiffEncoder, colortype};
use ::tiff::tags::ResolutionUnit;

use super::samples::grids::{self, COLUMNS, ROWS};
use super::*;

/// The text as a spreadsheet, a European program or an old one would save it. It has commas between its cells.
fn as_people_save_it(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let european = text.replace(',', ";").replace('.', ",");
    let quoted = |line: &str| Vec::from_iter(line.split(',').map(|cell| format!("\"{cell}\""))).join(",") + "\r\n";
    let units = |text: &str| Vec::from_iter(format!("\u{feff}{text}").encode_utf16());
    vec![
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("no last line end", text.trim_end_matches('\n').into()),
        ("UTF-8 with a mark", format!("\u{feff}{text}").into()),
        ("tabs", text.replace(',', "\t").into()),
        ("semicolons and decimal commas", european.clone().into()),
        ("quotes", text.lines().map(quoted).collect::<String>().into()),
        ("UTF-16LE", units(&text.replace(',', "\t")).into_iter().flat_map(u16::to_le_bytes).collect()),
        ("UTF-16BE", units(&european).into_iter().flat_map(u16::to_be_bytes).collect()),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(&european).0.into()),
        ("Shift JIS", encoding_rs::SHIFT_JIS.encode(&text.replace('µ', "μ")).0.into()),
    ]
}

fn with(change: impl FnOnce(&mut ReadOptions), bytes: impl AsRef<[u8]>) -> Result<Contents, ReadError> {
    let mut options = samples::options();
    change(&mut options);
    crate::formats::read(bytes.as_ref(), &options)
}

#[test]
fn every_grid_in_text_is_read_however_it_was_saved() {
    for (index, text) in [grids::plain(), vec![grids::gocator(), grids::keyence()]].concat().iter().enumerate() {
        for (way, bytes) in as_people_save_it(text) {
            let found = read_sample(bytes).unwrap_or_else(|error| panic!("grid {index}, {way}: {error}"));
            assert!(found.mesh.vertices == grids::points(), "grid {index}, {way}");
            assert_eq!(found.grid, Some(Grid { columns: COLUMNS, rows: ROWS, is_of_heights: true }));
            assert_eq!((found.invalid_points, found.scanner), (4, Some(ScannerPlace::Towards(Vec3::z()))));
        }
    }
}

#[test]
fn formats_with_spaces_are_read_in_any_encoding_and_with_any_line_ends() {
    for (text, points) in
        [(grids::zygo(), grids::points()), (samples::ptx(), mesh().vertices), (samples::vtk(), mesh().vertices)]
    {
        let wide: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.replace('\n', "\r\n").into(), text.replace('\n', " \r").into(), wide] {
            assert_eq!(read(bytes).unwrap().mesh.vertices, points);
        }
    }
}

#[test]
fn a_grid_without_its_scale_is_refused_with_the_setting_that_it_lacks() {
    let [floats, steps, positions] = <[Vec<u8>; 3]>::try_from(grids::tiffs().unwrap()).unwrap();
    for bytes in [floats, grids::plain().remove(0).into(), grids::arrays().remove(0)] {
        let words = refusal(bytes);
        assert!(words.contains("pitch_mm") && !words.contains("height_step_mm"), "{words}");
    }
    for bytes in [steps, grids::png().unwrap(), grids::text("0", 8.0, false).replace(".000", "").into()] {
        assert!(refusal(&bytes).contains("pitch_mm") && refusal(&bytes).contains("height_step_mm"));
        let words = with(|options| options.height_step_mm = None, &bytes).unwrap_err().to_string();
        assert!(words.contains("height_step_mm") && !words.contains("pitch_mm"), "{words}");
    }
    assert_eq!(read(positions).unwrap().mesh.vertices, grids::points());
}

#[test]
fn the_settings_place_a_silent_grid_and_leave_a_stated_pitch_alone() {
    let uneven = |options: &mut ReadOptions| options.pitch = "2,3".parse().ok();
    let scaled = |factors: Vec3| Vec::from_iter(grids::points().iter().map(|point| point.component_mul(&factors)));
    let bare = grids::plain().remove(0);
    assert_eq!(with(uneven, &bare).unwrap().mesh.vertices, scaled(Vec3::new(4.0, 6.0, 1.0)));
    for stated in [grids::gocator(), grids::keyence(), grids::zygo(), grids::with_axes("Y\\X")] {
        assert_eq!(with(uneven, stated).unwrap().mesh.vertices, grids::points());
    }
    let flipped = with(|options| options.flip_rows = true, &bare).unwrap();
    assert_eq!(flipped.mesh.vertices, scaled(Vec3::new(1.0, -1.0, 1.0)));
    assert_eq!(with(|options| options.depths = true, &bare).unwrap().scanner, Some(ScannerPlace::Towards(-Vec3::z())));
    // The pitch is in mm, whatever the unit of the heights.
    assert_eq!(with(|options| options.unit = Unit::Um, &bare).unwrap().mesh.vertices, scaled(Vec3::new(1e3, 1e3, 1.0)));
    let swapped = Vec::from_iter(grids::points().iter().map(|point| point.yxz()));
    assert_eq!(read(grids::with_axes("X\\Y")).unwrap().mesh.vertices, swapped);
}

#[test]
fn a_resolution_is_a_pitch_unless_it_is_a_programs_default() {
    let tiff = |unit: ResolutionUnit, dots: u32| {
        let mut bytes = Cursor::new(Vec::new());
        let mut file = TiffEncoder::new(&mut bytes).unwrap();
        let mut image = file.new_image::<colortype::Gray32Float>(3, 2).unwrap();
        image.resolution(unit, Rational { n: dots, d: 1 });
        image.write_data(&[0.5, 0.25, 0.75, 1.5, 1.25, 1.75]).unwrap();
        bytes.into_inner()
    };
    assert_eq!(read(tiff(ResolutionUnit::Centimeter, 20)).unwrap().mesh.vertices[5], Vec3::new(1.0, 0.5, 1.75));
    assert!(refusal(tiff(ResolutionUnit::Inch, 72)).contains("pitch_mm"));
}

#[test]
fn a_picture_or_a_stack_is_no_scan() {
    let [mut photo, mut stack] = [(); 2].map(|()| Cursor::new(Vec::new()));
    TiffEncoder::new(&mut photo).unwrap().write_image::<colortype::RGB8>(1, 2, &[9; 6]).unwrap();
    assert!(refusal(photo.into_inner()).contains("no heights"));
    let mut file = TiffEncoder::new(&mut stack).unwrap();
    (0..2).for_each(|_| file.write_image::<colortype::Gray32Float>(1, 2, &[0.5, 1.5]).unwrap());
    assert!(refusal(stack.into_inner()).contains("several images"));
}

#[test]
fn a_grid_with_a_lost_cell_row_or_end_is_refused() {
    for text in [grids::gocator(), grids::keyence(), grids::zygo(), grids::with_axes("Y\\X"), grids::plain().remove(0)]
    {
        let lines = Vec::from_iter(text.lines());
        let at = lines.len() - 5;
        let with_line = |line: &str| [&lines[..at], &[line], &lines[at + 1..]].concat().join("\n");
        let shorter = lines[at].rsplit_once([',', ' ']).unwrap().0;
        let garbled = lines[at].replacen('.', "x", 3);
        for damaged in [with_line(shorter), with_line(&garbled), with_line(""), text[..text.len() - 30].to_owned()] {
            assert!(read_sample(&damaged).is_err(), "{damaged}");
        }
    }
}

#[test]
fn a_repeated_far_value_is_a_blank_and_a_real_floor_is_not() {
    let surface = Vec::from_iter(grids::points().iter().map(|at| format!("{} {} {}\n", at.x, at.y, at.z))).concat();
    let with_level = |z: f64| surface.clone() + &String::from_iter((0..30).map(|x| format!("{x} 3 {z}\n")));
    for mark in [-99999.9999, 9999.0, -32768.0, 1e10, -999.999] {
        let found = read(with_level(mark)).unwrap();
        assert_eq!((found.mesh.vertices, found.invalid_points), (grids::points(), 30), "{mark}");
    }
    assert_eq!(read(with_level(-20.0)).unwrap().invalid_points, 0);
}

#[test]
fn a_unit_in_a_title_or_the_corner_is_followed_and_two_are_refused() {
    let bare = grids::plain().remove(1);
    assert_eq!(read_sample(format!("# Value units: m\n{bare}")).unwrap().unit, Some(Unit::M));
    assert_eq!(read(grids::with_axes("Y\\X [um]")).unwrap().unit, Some(Unit::Um));
    for text in
        [grids::with_axes("X [mm] / Y [mm] / Z [um]"), format!("X unit,mm\nZ unit,um\n{}", grids::with_axes(""))]
    {
        assert!(refusal(text).contains("several units"));
    }
}
