//! What twenty features add to the time of a scan.

use serde_json::Value;

use crate::cost;
use crate::support::Workshop;

const FEATURES: usize = 20;
/// Fewer than a baseline, so that no learning is timed.
const SCANS: u32 = 16;
const REPEATS: usize = 3;
const PART: &str = "[parts.block]\nnominal = \"nominal.stl\"\ntolerance_mm = [-0.5, 0.5]\n";

/// Every feature has a form. Each but the three datums has a position too. The limits are wide, so that no piece fails.
fn callouts(listed: &[Value]) -> String {
    let facing = |axis: usize| {
        listed.iter().find(|feature| feature["normal"][axis].as_f64().is_some_and(|part| part.abs() > 0.99))
    };
    let datums = [2, 1, 0].map(|axis| &facing(axis).unwrap()["name"]);
    let mut chosen = Vec::from_iter(listed);
    chosen.sort_by_key(|feature| (!datums.contains(&&feature["name"]), feature["kind"] == "plane"));
    let table = |feature: &Value| {
        let form = if feature["kind"] == "plane" { "flatness_mm = 2\n" } else { "cylindricity_mm = 2\n" };
        let position = format!("position_mm = 3\ndatums = {}\n", serde_json::json!(datums));
        let position = if datums.contains(&&feature["name"]) { "" } else { &position };
        let own = feature["config"].as_str().unwrap().lines().filter(|line| !line.starts_with('#'));
        format!("{}\n{form}{position}", Vec::from_iter(own).join("\n"))
    };
    chosen[..FEATURES].iter().copied().map(table).collect()
}

pub fn run() {
    println!("| Scanner | Points | Without, ms a scan | With {FEATURES} features, times that |\n|---|---|---|---|");
    for (scanner, points) in [("even", 20_000), ("camera", 100_000), ("even", 200_000), ("even", 1_000_000)] {
        let workshop = Workshop::new();
        std::fs::remove_file(workshop.path("nominal.stl")).unwrap();
        let files = workshop.scans(0..SCANS, &format!("--shape block --seed 2 --scanner {scanner} --points {points}"));
        workshop.write("formwatch.toml", PART);
        let tables = callouts(workshop.json("features")["features"].as_array().unwrap());
        let mut least = [f64::MAX; 2];
        for repeat in 0..REPEATS {
            for (least, tables) in least.iter_mut().zip(["", &tables]) {
                workshop.write("formwatch.toml", format!("{PART}{tables}"));
                // A station of its own has seen none of the files. Loading the part is no work on a scan.
                let import = format!("import --station s{repeat}-{} {}", tables.len(), files.join(" "));
                *least = least.min(cost(&workshop, &import).0 - cost(&workshop, "check").0);
            }
        }
        println!("| {scanner} | {points} | {:.0} | {:.2} |", 1000.0 * least[0] / f64::from(SCANS), least[1] / least[0]);
    }
}
