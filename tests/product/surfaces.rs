//! Surfaces built from scans.

use crate::support::{Plant, ROOT, Workshop};
use crate::{assert_near, assert_says, field};

/// A saddle 40 by 30 with a square hole, on a grid.
fn saddle() -> String {
    let grid = (0..41 * 31).map(|at| (f64::from(at % 41), f64::from(at / 41)));
    let kept = grid.filter(|(x, y)| (x - 20.0).abs() > 4.5 || (y - 15.0).abs() > 4.5);
    kept.map(|(x, y)| format!("{x} {y} {}\n", height(x, y))).collect()
}

fn height(x: f64, y: f64) -> f64 {
    (x - 20.0) * (y - 15.0) / 80.0
}

fn tube(workshop: &Workshop) -> String {
    workshop.json("simulate tube --shape tube --points 1500 --count 1")["scans"][0]["file"].as_str().unwrap().to_owned()
}

fn rows(workshop: &Workshop, name: &str) -> (String, Vec<Vec<f64>>) {
    let text = workshop.text(name);
    let (heading, rest) = text.split_once('\n').unwrap();
    (heading.to_owned(), rest.lines().map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect()).collect())
}

#[test]
fn every_method_writes_meshes_fitted_points_and_a_model_that_predicts() {
    let workshop = Workshop::new();
    workshop.write("scan.xyz", saddle() + "0 0 3.75\n");
    workshop.write("at.csv", "x,y,z\n5.5,6.5,2.5406\n30.2,25.1,1.28775\n");
    for method in ["ggp", "kriging", "rbf", "mpu"] {
        let outputs = "--out a.ply --out a.stl --out a.obj --fitted fitted.csv --details --save model";
        let report = workshop.json(&format!("reconstruct scan.xyz --method {method} {outputs}"));
        assert_near(&report["area"], 1124.0, 5.0);
        assert_eq!((&report["duplicates"], &report["mesh"]["boundaries"]), (&1.into(), &2.into()), "{method}");
        for mesh in ["a.ply", "a.stl", "a.obj"] {
            assert_eq!(workshop.json(&format!("info {mesh}"))["triangles"], report["mesh"]["triangles"]);
        }
        let (heading, fitted) = rows(&workshop, "fitted.csv");
        assert_eq!(
            (heading.starts_with("x,y,z,u,v"), heading.contains(",sd,")),
            (method == "ggp", !["rbf", "mpu"].contains(&method))
        );
        assert_eq!(fitted.len() as u64, report["points"].as_u64().unwrap());
        assert!(
            (fitted[43][0] - 2.0).abs() + (fitted[43][1] - 1.0).abs() + (fitted[43][2] - height(2.0, 1.0)).abs() < 0.01
        );

        let again = workshop.json("predict model --at at.csv --out predicted.csv --mesh b.ply");
        assert_eq!((&again["area"], workshop.read("b.ply")), (&report["area"], workshop.read("a.ply")));
        let (heading, predicted) = rows(&workshop, "predicted.csv");
        let distance = heading.split(',').position(|name| name == "distance").unwrap();
        assert!(
            (predicted[0][distance] - 0.978).abs() < 0.01 && predicted[1][distance].abs() < 0.01,
            "{method}: {predicted:?}"
        );
    }
    assert_says(
        String::from_utf8(workshop.run("reconstruct scan.xyz --kernel matern52 --mean linear").stdout).unwrap(),
        "linear  matern52",
    );
}

#[test]
fn models_of_the_first_version_still_predict() {
    let workshop = Workshop::new();
    workshop.write("at.xyz", "2.5 3.5 0\n");
    for method in ["ggp", "kriging", "rbf", "mpu"] {
        // Each was fitted to z = xy / 20 on a grid of 7 by 7.
        let model = format!("{ROOT}/tests/models/surface-1-{method}.model");
        workshop.write("model", std::fs::read(model).unwrap());
        assert_eq!(workshop.json("predict model --at at.xyz --out found.csv")["method"], method);
        let found = &rows(&workshop, "found.csv").1[0];
        assert!((found[2] - found[0] * found[1] / 20.0).abs() < 0.005 && (found[0] - 2.43).abs() < 0.02, "{found:?}");
    }
}

#[test]
fn opencascade_reads_the_b_spline_back_with_its_hole_and_its_unit() {
    let workshop = Workshop::new();
    workshop.write("scan.xyz", saddle());
    let report = workshop.json("reconstruct scan.xyz --out surface.igs --scan-unit cm --spline-error 0.001");
    assert!(report["spline"]["holes"] == 1 && report["spline"]["max_error"].as_f64().unwrap() <= 0.001, "{report}");
    let info = workshop.json("info surface.igs");
    assert_eq!(info["format"], "iges");
    [400.0, 300.0, 37.5].iter().enumerate().for_each(|(axis, most)| assert_near(&info["max"][axis], *most, 0.1));
    let measured =
        workshop.json("inspect scan.xyz --nominal surface.igs --scan-unit cm --map-spacing 10 --map map.csv");
    assert!(measured["deviation_mm"]["rms"].as_f64().unwrap() < 0.02, "{measured}");
    assert!(rows(&workshop, "map.csv").1.iter().all(|at| (at[0] - 200.0).abs().max((at[1] - 150.0).abs()) > 38.0));
    assert_near(&measured["coverage"], 1.0, 0.01);
}

#[test]
fn compare_ranks_the_methods_and_names_one_that_cannot_run() {
    let workshop = Workshop::new();
    let scan = tube(&workshop);
    let report = workshop.json(&format!("compare {scan} --methods ggp,kriging,rbf --folds 3"));
    let methods = report["methods"].as_array().unwrap();
    assert_eq!((field(methods, "verdict")[1], field(methods, "verdict").contains(&"best")), ("refused", true));
    assert_says(&methods[1]["reason"], "not a height field");
    assert!([0, 2].iter().all(|&at| (0.005..0.05).contains(&methods[at]["median"].as_f64().unwrap())), "{report}");
}

#[test]
fn mistakes_are_named_with_their_remedy_and_no_input_is_overwritten() {
    let workshop = Workshop::new();
    workshop.write("scan.xyz", saddle());
    workshop.write("few.xyz", "0 0 1\n1 0 1\n0 1 1\n");
    workshop.write("blank.xyz", "0 0 1\nnan nan nan\n0 1 1\n");
    workshop.write(
        "far.xyz",
        saddle()
            .lines()
            .map(|row| format!("{}\n", row.rsplit_once(' ').unwrap().0.to_owned() + " 1000000"))
            .collect::<String>(),
    );
    let tube = tube(&workshop);
    workshop.json("reconstruct scan.xyz --method rbf --save model");
    let mut damaged = workshop.read("model");
    damaged[200] ^= 1;
    workshop.write("damaged", damaged);
    for (command, words) in [
        ("reconstruct few.xyz", "3 distinct points"),
        ("reconstruct scan.xyz --fitted ./scan.xyz", "would overwrite"),
        ("reconstruct scan.xyz --out a.step", ".ply, .stl or .obj"),
        ("reconstruct scan.xyz --out nowhere/a.ply", "create its folder"),
        ("reconstruct scan.xyz --kernel thin-plate", "for the method mpu"),
        ("reconstruct scan.xyz --method rbf --flatten isomap", "for the method ggp"),
        ("reconstruct scan.xyz --power 3", "from 1 to 2"),
        ("reconstruct scan.xyz --method rbf --cell 0.0001 --out a.ply", "or more"),
        (&format!("reconstruct {tube} --out a.igs"), "takes one patch"),
        ("reconstruct scan.xyz --method kriging --facing 0,0,-1", "for the method ggp or rbf or mpu"),
        ("reconstruct far.xyz --out a.stl", "too far from the origin"),
        ("predict model --at blank.xyz --out a.csv", "would not line up"),
        ("predict scan.xyz", "not a model"),
        ("predict damaged", "damaged; copy it again"),
        ("predict model --at few.xyz --uv --out a.csv", "no u and v"),
    ] {
        assert_says(workshop.error(command), words);
    }
    assert_eq!(workshop.text("scan.xyz"), saddle());
}

#[test]
fn a_part_with_no_cad_is_monitored_against_a_nominal_built_from_its_scans() {
    let mut plant = Plant::new();
    let good = plant.scans(100..102, "--points 25000").join(" ");
    let built = plant.json(&format!("nominal {good} --out built.ply"));
    assert_eq!(built["points"].as_u64().map(|points| points > 48_000), Some(true), "{built}");
    assert_near(&built["noise_sd"], 0.022, 0.005);
    plant.configure("", &Workshop::PART.replace("nominal.stl", "built.ply"));
    plant.start_broker();
    plant.start_daemon();
    let results = plant.send(&plant.scans(0..30, ""), "--station a");
    assert!(field(&results, "conformance").iter().all(|verdict| *verdict == "pass"), "{results:?}");
    assert_eq!(field(&results[24..], "control"), ["in_control"; 6]);
    assert!(results.iter().all(|result| result["deviation_mm"]["rms"].as_f64().unwrap() < 0.06));
    assert_says(&plant.send(&plant.scans(40..41, "--dent 0.4"), "--station a")[0]["signals"], "a dent");
}
