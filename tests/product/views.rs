//! A piece that two scanners see. All scans are simulated.

use std::fs::File;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use crate::support::{BINARY, Plant, Running, Workshop};
use crate::{as_stored, assert_near, assert_says, field};

fn part(more: &str) -> String {
    format!("{}views = [\"left\", \"right\"]\n{more}\n", Workshop::PART)
}

/// Writes the piece's two views, which overlap, each in its own frame. `bulge` is an error of the right scanner.
fn views_with(workshop: &Workshop, piece: u32, flags: &str, bulge: f64) -> [String; 2] {
    let scan = workshop.scan(piece, &format!("--points 9000 {flags}"));
    let data = scan.windows(11).position(|window| window == b"end_header\n").unwrap() + 11;
    let coordinates = Vec::from_iter(scan[data..].as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes)));
    let points = coordinates.as_chunks::<3>().0;
    let left = points.iter().step_by(2).filter(|[x, ..]| *x < 90.0).map(|[x, y, z]| format!("{x} {y} {z}\n"));
    let right = points.iter().skip(1).step_by(2).filter(|[x, ..]| *x > 20.0).map(|[x, y, z]| {
        let z = z + bulge * (-((x - 75.0).powi(2) + (y - 40.0).powi(2)) / 128.0).exp();
        format!("{} {} {}\n", 200.0 - y, z, 50.0 - x)
    });
    [("left", String::from_iter(left)), ("right", String::from_iter(right))].map(|(view, text)| {
        let name = format!("views/P{piece:02}_{view}.xyz");
        workshop.write(&name, text);
        name
    })
}

fn views(workshop: &Workshop, piece: u32) -> [String; 2] {
    views_with(workshop, piece, "", 0.0)
}

fn send(plant: &Plant, file: &str) -> Value {
    plant.send(&[file.to_owned()], "").remove(0)
}

#[test]
fn waiting_views_outlive_a_kill_and_repeats_add_nothing() {
    let mut plant = Plant::running("", &part(""));
    let [left, right] = views(&plant, 1);
    let receipt = send(&plant, &right);
    assert_eq!(
        json!([receipt["status"], receipt["serial"], receipt["waiting_for"]]),
        json!(["waiting", "P01", ["left"]])
    );
    plant.start_daemon();
    assert_eq!(send(&plant, &right)["status"], "waiting");
    assert_eq!(plant.metric("formwatch_waiting_views"), 1.0);

    let result = send(&plant, &left);
    assert_eq!(result["conformance"], "pass", "{result}");
    assert_eq!(field(result["views"].as_array().unwrap(), "name"), ["left", "right"]);
    assert_near(&result["coverage"], 1.0, 0.05);
    assert_eq!(plant.send(&[right, left], ""), [as_stored(&result), as_stored(&result)]);
    assert_eq!((plant.history(1).len(), plant.metric("formwatch_waiting_views")), (1, 0.0));
    assert_says(plant.get_text(&format!("/scans/{}", result["id"])), "right");
}

#[test]
fn a_piece_whose_view_never_comes_does_not_pass_and_a_stray_scan_is_rejected() {
    let plant = Plant::running("", &part("view_timeout_s = 1"));
    let [left, right] = views(&plant, 1);
    send(&plant, &left);
    let partial = plant.history(1).remove(0);
    assert_eq!(partial["conformance"], "undecided");
    assert_says(&partial["remarks"], "view right");
    assert_says(&plant.send(&[right], "--tag view=top")[0]["reason"], "left, right");
    assert_says(&plant.send(&plant.scans(2..3, ""), "")[0]["reason"], "no tag view");
}

#[test]
fn a_watched_folder_gives_one_point_a_piece_and_a_bent_view_signals_as_the_scanner() {
    let plant = Plant::running("", &part(""));
    let files = Vec::from_iter((1..25).flat_map(|piece| views(&plant, piece)));
    // A view may be named by its folder, and so may a piece.
    for (file, name) in files.iter().zip(["left/P01.xyz", "right/P01.xyz", "P02/left.xyz", "P02/right.xyz"]) {
        plant.write(&format!("views/{name}"), plant.read(file));
        std::fs::remove_file(plant.path(file)).unwrap();
    }
    plant.write("views/archive/P99_left.xyz", "not for sending");
    let watcher =
        Running::start(&mut plant.program(BINARY, "send --watch views --settle 0.1"), &plant.path("send.log"));
    let history = plant.history(24);
    assert!(watcher.terminate().success());
    assert_eq!(
        (field(&history, "conformance"), field(&history[20..], "control")),
        (vec!["pass"; 24], vec!["in_control"; 4])
    );

    let bent = plant.send(&views_with(&plant, 25, "", 0.3), "").remove(1);
    assert_eq!(json!([bent["control"], bent["signals"][0]["source"]]), json!(["out_of_control", "scanner"]), "{bent}");
    assert_says(&bent["signals"][0]["message"], "view right shows");
    assert_eq!(plant.get("/api/v1/alarms")["alarms"].as_array().unwrap().len(), 1);
    let dented = plant.send(&views_with(&plant, 26, "--dent 0.3 --dent-sd 5", 0.0), "").remove(1);
    assert!(field(dented["signals"].as_array().unwrap(), "source").contains(&"part"), "{dented}");
}

#[test]
fn import_inspect_and_replay_measure_the_same_piece() {
    let workshop = Workshop::new();
    workshop.write("formwatch.toml", part(""));
    let files = [views(&workshop, 1), views_with(&workshop, 2, "--dent 0.4 --dent-sd 5", 0.0)].concat();
    let imported = workshop.import(&files);
    assert_eq!((field(&imported, "serial"), field(&imported, "conformance")), (vec!["P01", "P02"], vec!["pass"; 2]));
    workshop.import(&files);
    assert_eq!(workshop.history().len(), 2);
    let inspected = workshop.json(&format!("inspect {} {}", files[3], files[2]));
    assert_eq!(
        [&inspected["digest"], &inspected["deviation_mm"]],
        [&imported[1]["digest"], &imported[1]["deviation_mm"]]
    );
    assert_eq!(workshop.json(&format!("inspect {}", files[0]))["conformance"], "undecided");

    workshop.write("right.xyz", workshop.read(&files[0]));
    let twice = workshop.json(&format!("inspect {} right.xyz --views left,right", files[0]));
    assert_says(&twice["reason"], "the same points");

    // The pose that `inspect` prints is the config's.
    let printed = workshop.printed(&format!("inspect {} {}", files[0], files[1]));
    let pose = printed.lines().find_map(|line| line.find("relative_to").map(|at| &line[at..])).unwrap();
    workshop.write(
        "formwatch.toml",
        part(&format!("view.right = {{ {pose} }}")).replace("0.5]", "0.25]").replace("[-0.5", "[-0.25"),
    );
    let report = workshop.json("replay --apply --reason fixed-pose");
    assert_eq!(
        json!([report["from_files"], report["after"]["pass"], report["after"]["fail"]]),
        json!([2, 1, 1]),
        "{report}"
    );
    assert_eq!(field(&workshop.history(), "conformance"), ["pass", "fail"]);
}

#[test]
fn retention_takes_a_pieces_files_together_and_a_backup_holds_a_waiting_view() {
    let mut plant = Plant::running("", &part("[retention]\nscans_days = 90"));
    let old = plant.send(&views(&plant, 1), "").remove(1);
    let [left, right] = views(&plant, 2);
    let waiting = send(&plant, &left);
    let files = Vec::from_iter(
        old["view_files"].as_array().unwrap().iter().chain([&waiting]).map(|file| plant.scan_file("data", file)),
    );
    for file in &files {
        File::open(file).unwrap().set_modified(SystemTime::now() - Duration::from_secs(100 * 86_400)).unwrap();
    }
    assert_eq!(plant.json("prune")["scan_files"], 0);
    assert_eq!(plant.json("backup copy")["scan_files"], 3);

    plant.daemon = None;
    plant.json("restore copy --replace");
    plant.start_daemon();
    assert_eq!(send(&plant, &right)["conformance"], "pass");
    // A station keeps the files that it is learning from.
    plant.json("baseline restart --reason new-die");
    for (file, days) in files.iter().zip([100, 100, 0]) {
        File::open(file).unwrap().set_modified(SystemTime::now() - Duration::from_secs(days * 86_400)).unwrap();
    }
    plant.json("prune");
    assert_eq!(Vec::from_iter(files.iter().map(|file| file.exists())), [false, false, true]);
}
