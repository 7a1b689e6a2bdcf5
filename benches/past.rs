//! Work on stored scans: how quick a replay is, and how much memory the largest baseline takes. All scans are simulated.
//!
//! `cargo bench --bench past [-- replay | learning]`

#[path = "../tests/support/mod.rs"]
mod support;

use std::time::Instant;

use serde_json::json;

use support::{Plant, Workshop};

const PART: &str = "[parts.panel]\nnominal = \"nominal.stl\"\ntolerance_mm = [-0.5, 0.5]\n";

/// Repeats the first 20 scans' rows up to 300, the most that a baseline may have.
const REPEAT: &str = "
    CREATE TEMP TABLE copies AS WITH RECURSIVE counted(id) AS (SELECT 21 UNION ALL SELECT id + 1 FROM counted WHERE id < 300)
        SELECT id, 1 + id % 20 AS source FROM counted;
    INSERT INTO scans SELECT c.id, part, station, 'S' || c.id, digest, scanned_at, status, 'in_control', conformance,
        revision_id, baseline_id, 0, setup_id, stream, 0 FROM copies c JOIN scans ON scans.id = source;
    INSERT INTO results SELECT id, json FROM copies JOIN results ON scan_id = source;
    INSERT INTO maps SELECT id, deviations, detail FROM copies JOIN maps ON scan_id = source;";

fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

fn replay() {
    const SCANS: u32 = 300;
    let workshop = Workshop::new();
    workshop.write("formwatch.toml", PART);
    let files = workshop.scans(0..SCANS, "--points 20000");
    let import = seconds(|| drop(workshop.import(&files)));
    println!("Importing {SCANS} scans: {import:.1} s");
    let changes =
        [("A new tolerance", PART.replace("0.5", "0.1")), ("A new revision", format!("{PART}map_spacing_mm = 1"))];
    for (change, config) in changes {
        workshop.write("formwatch.toml", config);
        for (mode, command) in [("trial", "replay"), ("applied", "replay --apply --reason benchmark")] {
            let time = seconds(|| assert_eq!(workshop.json(command)["new_results"], SCANS));
            println!("{change}, {mode}: {time:.1} s, {:.2} times the import", time / import);
        }
    }
}

fn learning() {
    let mut plant = Plant::new();
    plant.configure("", PART);
    // The default spacing gives 10,000 nodes, and a fifth of it gives the most that are allowed.
    let spacing = plant.json("check")["parts"]["panel"]["spacing_mm"].as_f64().unwrap() / 4.97;
    plant.configure("", &format!("{PART}map_spacing_mm = {spacing}\nbaseline_parts = 300"));
    let nodes = plant.json("check")["parts"]["panel"]["nodes"].take();
    plant.import(&plant.scans(0..20, "--points 500000"));
    plant.database("data").execute_batch(REPEAT).unwrap();
    plant.start_broker();
    plant.start_daemon();
    let peak = || plant.daemon.as_ref().unwrap().peak_memory() / 1e6;
    let at_rest = peak();
    let request = json!({ "part": "panel", "station": "a", "who": "bench", "reason": "bench" });
    let time =
        seconds(|| assert!(plant.post("/api/v1/baselines/build", request)["scans"].as_array().unwrap().len() > 240));
    println!(
        "300 scans of {nodes} nodes: {time:.0} s; the daemon peaks at {:.0} MB, {:.1} times its {at_rest:.0} MB at rest",
        peak(),
        peak() / at_rest
    );
}

fn main() {
    let wanted = |name: &str| std::env::args().skip(1).filter(|word| !word.starts_with('-')).all(|word| word == name);
    for (name, bench) in [("replay", replay as fn()), ("learning", learning)] {
        if wanted(name) {
            bench();
        }
    }
}
