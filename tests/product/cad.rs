//! STEP and IGES nominals, through the real gmsh.

use std::os::unix::fs::PermissionsExt;

use nalgebra::Vector3;

use crate::support::{BINARY, Workshop, succeed};
use crate::{assert_near, assert_says};

/// A disc of radius 30 and height 10, with a dome of radius 15 on top.
pub const CAP: &str = "Cylinder(1) = {0, 0, 0, 0, 0, 10, 30}; Sphere(2) = {0, 0, 10, 15, 0, Pi / 2};
                       BooleanUnion { Volume{1}; Delete; } { Volume{2}; Delete; }";

/// Its file `name` holds what these gmsh commands make.
pub fn modelled(name: &str, shapes: &str) -> Workshop {
    let workshop = Workshop::new();
    workshop.write("model.geo", format!("SetFactory(\"OpenCASCADE\"); {shapes}\nSave \"{name}\";\n"));
    assert!(workshop.program("gmsh", "model.geo -parse_and_exit").output().unwrap().status.success());
    workshop
}

fn with_model(name: &str) -> Workshop {
    modelled(name, CAP)
}

/// Exact points on that shape, grown by `extra` all round.
fn scan_of_model(extra: f64) -> String {
    let point = |step: u32| {
        let (along, angle) = (f64::from(step / 4) / 5000.0, 2.399_963 * f64::from(step / 4));
        let (radius, z) = match step % 4 {
            0 => (29.5 * along.sqrt(), -extra),
            1 => (30.0 + extra, 0.5 + 9.0 * along),
            2 => (15.5 + 14.0 * along, 10.0 + extra),
            _ => ((15.0 + extra) * (0.03 + 0.97 * along).acos().sin(), 10.0 + (15.0 + extra) * (0.03 + 0.97 * along)),
        };
        Vector3::new(radius * angle.cos(), radius * angle.sin(), z)
    };
    (0..20_000).map(point).map(|at| format!("{:.6} {:.6} {:.6}\n", at.x, at.y, at.z)).collect()
}

#[test]
fn a_step_model_is_meshed_within_its_chord_error_facing_outwards_and_then_cached() {
    let workshop = with_model("model.step");
    workshop.write("formwatch.toml", "[parts.cap]\nnominal = \"model.step\"\nnominal_unit = \"in\"\nalignment = \"none\"\ntolerance_mm = [-0.5, 0.5]\n");
    workshop.write("scan.xyz", scan_of_model(0.1));
    std::fs::create_dir(workshop.path("data")).unwrap();
    let result = workshop.json("inspect scan.xyz");
    ["min", "max"].into_iter().for_each(|end| assert_near(&result["deviation_mm"][end], 0.1, 0.011));
    assert_near(&result["coverage"], 1.0, 0.05);

    let cached = workshop.program(BINARY, "check").env("FORMWATCH_GMSH", "./absent").output().unwrap();
    assert_says(String::from_utf8_lossy(&cached.stdout), "chord error of 0.01 mm");
}

#[test]
fn a_model_in_inches_comes_out_in_millimetres() {
    let workshop = with_model("model.step");
    let in_mm = workshop.text("model.step");
    let unit = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );";
    let inch = format!(
        "( CONVERSION_BASED_UNIT('INCH',#90001) LENGTH_UNIT() NAMED_UNIT(#90003) );\n#90001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#90002);\n#90002 = {unit}\n#90003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);"
    );
    workshop.write("inches.step", in_mm.replacen(unit, &inch, 1));
    let info = workshop.json("info inches.step");
    assert_eq!([&info["format"], &info["unit"]], ["step", "mm"]);
    assert_near(&info["max"][2], 25.0 * 25.4, 0.1);
}

/// A plane of 40 by 20 inches, as one B-spline surface.
fn iges_plane() -> String {
    let global = "1H,,1H;,1Ha,1Ha,1Ha,1Ha,32,38,6,308,15,1Ha,1.,1,4HINCH,1,1.,";
    let entry = |fields: [u32; 9]| fields.map(|field| format!("{field:8}")).concat();
    let parameters = [
        "128,1,1,1,1,0,0,1,0,0,0.,0.,1.,1.,0.,0.,1.,1.,1.,1.,1.,1.,",
        "0.,0.,0.,40.,0.,0.,0.,20.,0.,40.,20.,0.,0.,1.,0.,1.;",
    ];
    let sections = [
        ('S', vec![String::new()]),
        ('G', vec![global.to_owned(), "15H20260101.000000,1E-6,100.,1Ha,1Ha,11,0;".to_owned()]),
        ('D', vec![entry([128, 1, 0, 0, 0, 0, 0, 0, 0]), entry([128, 0, 0, 2, 0, 0, 0, 0, 0])]),
        ('P', parameters.map(|line| format!("{line:64}{:8}", 1)).to_vec()),
        ('T', vec!["S      1G      2D      2P      2".to_owned()]),
    ];
    sections
        .iter()
        .flat_map(|(letter, lines)| {
            (1..).zip(lines).map(move |(number, line)| format!("{line:72}{letter}{number:7}\n"))
        })
        .collect()
}

#[test]
fn an_iges_surface_is_read_in_its_own_unit() {
    let workshop = Workshop::new();
    workshop.write("plane", iges_plane());
    let info = workshop.json("info plane");
    assert_eq!(info["format"], "iges");
    assert_near(&info["max"][0], 1016.0, 1e-6);
}

#[test]
fn a_broken_model_a_missing_gmsh_and_a_slow_one_each_say_what_to_do() {
    let workshop = with_model("model.step");
    workshop.write("broken.step", &workshop.read("model.step")[..3000]);
    assert_says(workshop.error("info broken.step"), "export it again");
    workshop.write("formwatch.toml", "[parts.cap]\nnominal = \"model.step\"\ncad_timeout_s = 1\n");
    workshop.write("slow", "#!/bin/sh\nexec sleep 600\n");
    std::fs::set_permissions(workshop.path("slow"), PermissionsExt::from_mode(0o755)).unwrap();
    for (program, words) in [("absent", "apt install gmsh"), ("slow", "raise cad_timeout_s")] {
        let output = workshop.program(BINARY, "check").env("FORMWATCH_GMSH", workshop.path(program)).output().unwrap();
        assert_says(String::from_utf8_lossy(&output.stderr), words);
    }
}

/// What `check` reports of a STEP model that these gmsh commands make.
fn checked(shapes: &str) -> (serde_json::Value, String) {
    let workshop = modelled("model.step", shapes);
    workshop.write("formwatch.toml", "[parts.p]\nnominal = \"model.step\"\n");
    let words = workshop.program(BINARY, "check").output().unwrap().stdout;
    (workshop.json("check")["parts"]["p"]["repairs"].clone(), String::from_utf8_lossy(&words).into_owned())
}

#[test]
fn a_step_assembly_loses_its_buried_faces_and_its_construction_plane() {
    let (repairs, words) = checked(
        "Box(1) = {0, 0, 0, 60, 40, 10}; Box(2) = {0, 0, 10, 60, 40, 5}; Box(3) = {10, -10, 10, 10, 10, 5};
         Box(4) = {20, -10, 10, 10, 10, 5}; Rectangle(100) = {-200, -200, 7, 500, 500};",
    );
    assert_near(&repairs["buried_area_mm2"], 2.0 * (2400.0 + 3.0 * 50.0), 1e-3);
    assert_eq!(repairs["dropped_planes"], 1);
    assert_says(&words, "1 construction plane dropped");
    assert_says(&words, "bodies united");
}

#[test]
fn a_step_pin_fills_its_hole_though_each_is_meshed_on_its_own() {
    let (repairs, _) = checked(
        "Box(1) = {0, 0, 0, 60, 40, 10}; Cylinder(2) = {30, 20, 0, 0, 0, 10, 6};
         BooleanDifference(3) = { Volume{1}; Delete; } { Volume{2}; Delete; };
         Cylinder(4) = {30, 20, -5, 0, 0, 25, 6}; Rotate {{0, 0, 1}, {30, 20, 0}, 0.4} { Volume{4}; }",
    );
    assert_near(&repairs["buried_area_mm2"], 2.0 * std::f64::consts::TAU * 6.0 * 10.0, 3.0);
}

#[test]
fn a_chord_error_that_cannot_be_measured_is_a_warning_and_more_time_mends_it() {
    let workshop = with_model("model.step");
    workshop.write("once", format!("#!/bin/sh\nmkdir {} && exec gmsh \"$@\"\n", workshop.path("used").display()));
    std::fs::set_permissions(workshop.path("once"), PermissionsExt::from_mode(0o755)).unwrap();
    std::fs::create_dir(workshop.path("data")).unwrap();
    workshop.write("formwatch.toml", "[parts.cap]\nnominal = \"model.step\"\n");
    let checked = succeed(workshop.program(BINARY, "check").env("FORMWATCH_GMSH", workshop.path("once")));
    assert_says(checked, "warning: its chord error of 0.01 mm could not be measured");
    workshop.write("formwatch.toml", workshop.text("formwatch.toml") + "cad_timeout_s = 900\n");
    assert_eq!(workshop.json("check")["parts"]["cap"]["warnings"], serde_json::json!([]));
}
