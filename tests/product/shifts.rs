//! Lasting shifts, forecasts and a baseline's notes, from the history to the metrics and the pages.
//!
//! Most are written straight into the history, so that those tests do not depend on when a chart finds one.

use serde_json::{Value, json};

use crate::assert_says;
use crate::support::{Plant, Workshop};

const PIECES: &str = r#"formwatch_pieces_to_limit{chart="drift",part="panel",station="line-1"}"#;
const FORECAST: &str = "About 40 pieces</b> until max_mm meets its limit of 0.500 mm (90% interval: 25 or more)";

/// As if the `drift` chart had found wear on this scan.
pub fn give_a_forecast(plant: &Plant, scan: &Value) {
    let shifts = json!([{
        "chart": "drift",
        "began": { "scan_id": 21, "parts_ago": 1 },
        "forecast": { "number": "max_mm", "limit_mm": 0.5, "pieces": 40, "at_least": 25, "at_most": null },
        "message": "the <flange> keeps rising",
    }]);
    let sql = "UPDATE results SET json = json_set(json, '$.shifts', json(?)) WHERE scan_id = ?";
    assert_eq!(plant.database("data").execute(sql, (shifts.to_string(), scan["id"].as_i64())), Ok(1));
}

fn has_forecast(plant: &Plant) -> bool {
    plant.get_text("/metrics").contains("formwatch_pieces_to_limit")
}

#[test]
fn a_forecast_is_on_the_pages_and_in_the_metrics_over_a_restart_and_goes_with_its_shift_or_its_baseline() {
    let mut plant = Plant::running("", Workshop::PART);
    let last = plant.send(&plant.scans(1..24, ""), "").remove(22);
    assert!(!has_forecast(&plant));
    give_a_forecast(&plant, &last);
    plant.start_daemon();
    let interval = ["at_least", "at_most"].map(|end| plant.metric(&PIECES.replace("limit", &format!("limit_{end}"))));
    assert_eq!((plant.metric(PIECES), interval), (40.0, [25.0, f64::INFINITY]));
    assert_eq!(plant.get("/api/v1/stations")["stations"][0]["shifts"][0]["forecast"]["pieces"], 40);
    for path in ["/", "/station?part=panel&station=line-1", "/scans/23"] {
        assert_says(plant.get_text(path), FORECAST);
        assert_says(plant.get_text(path), "the &lt;flange&gt; keeps rising");
    }
    assert_says(plant.get_text("/"), "Shifted");

    let next = plant.send(&plant.scans(24..25, ""), "").remove(0);
    assert!(!has_forecast(&plant) && !plant.get_text("/").contains("keeps rising"));
    give_a_forecast(&plant, &next);
    assert!(has_forecast(&plant));
    plant.json("baseline restart --reason new-tool");
    assert!(!has_forecast(&plant));
}

#[test]
fn wear_keeps_one_alarm_open_with_a_forecast_until_the_tool_is_changed() {
    let mut plant = Plant::running("", &format!("{}alarm_clears_after = 2", Workshop::PART.replace("= 20", "= 40")));
    plant.send(&plant.scans(1..45, ""), "");
    let worn = |plant: &Plant, ages: std::ops::Range<u32>| {
        let files =
            ages.flat_map(|age| plant.scans(50 + age..51 + age, &format!("--springback {}", 0.1 * f64::from(age))));
        plant.send(&Vec::from_iter(files), "")
    };
    let mut results = worn(&plant, 0..25);
    plant.start_daemon();
    results.extend(worn(&plant, 25..40));
    let is_drifting =
        |result: &Value| result["shifts"].as_array().unwrap().iter().any(|shift| shift["chart"] == "drift");
    let first = results.iter().position(is_drifting).unwrap();
    assert!(first < 32 && results[first..].iter().all(is_drifting), "{first}");
    let drift_alarms = |plant: &Plant| {
        let alarms = plant.json("alarms list")["alarms"].as_array().unwrap().clone();
        Vec::from_iter(alarms.into_iter().filter(|alarm| alarm["chart"] == "drift").map(|alarm| alarm["state"].clone()))
    };
    assert_eq!(drift_alarms(&plant), ["open"]);
    assert_eq!(results[39]["shifts"][0]["forecast"]["pieces"], plant.metric(PIECES) as u64);
    assert!((10.0..200.0).contains(&plant.metric(PIECES)), "{}", results[39]["shifts"]);

    plant.send(&plant.scans(100..125, ""), "");
    assert_eq!(drift_alarms(&plant), ["cleared"]);
    assert!(!has_forecast(&plant));
}

#[test]
fn the_least_change_silences_a_shallow_dent_and_needs_no_new_baseline() {
    let workshop = Workshop::new();
    workshop.write("formwatch.toml", Workshop::PART);
    workshop.import(&workshop.scans(1..24, ""));
    let dented = |piece: u32, depth: f64| {
        let result =
            workshop.import(&workshop.scans(piece..piece + 1, &format!("--dent {depth} --dent-sd 4"))).remove(0);
        json!([result["control"], result["baseline"]])
    };
    assert_eq!(dented(30, 0.15), json!(["out_of_control", 1]));
    workshop.write("formwatch.toml", format!("{}least_change_mm = 0.25", Workshop::PART));
    assert_eq!([dented(31, 0.15), dented(32, 0.4)], [json!(["in_control", 1]), json!(["out_of_control", 1])]);

    let controls_after_replay = || {
        workshop.json("replay --apply --reason threshold");
        Vec::from_iter(workshop.history()[23..].iter().map(|scan| scan["control"].clone()))
    };
    assert_eq!(controls_after_replay(), ["in_control", "in_control", "out_of_control"]);
    workshop.write("formwatch.toml", Workshop::PART);
    assert_eq!(controls_after_replay(), ["out_of_control"; 3]);
}

#[test]
fn a_baseline_says_that_its_pieces_resemble_their_predecessors_and_that_it_is_too_short() {
    let workshop = Workshop::new();
    workshop.write("formwatch.toml", Workshop::PART.replace("= 20", "= 40"));
    workshop.import(&workshop.scans(1..48, "--correlation 0.9"));
    let review = workshop.printed("baseline list");
    assert_says(&review, "in the form, each piece correlates with the one before");
    assert_says(&review, "too short for the way that the form wanders");
}

#[test]
fn a_baselines_notes_stand_beside_its_warnings() {
    let plant = Plant::running("", Workshop::PART);
    plant.send(&plant.scans(1..23, ""), "");
    assert!(plant.json("baseline list")["baselines"][0]["notes"].is_array());
    plant.database("data").execute("UPDATE baselines SET notes = '[\"pieces resemble the one before\"]'", []).unwrap();
    assert_eq!(plant.get("/api/v1/baselines")["baselines"][0]["notes"], json!(["pieces resemble the one before"]));
    assert_says(plant.printed("baseline list"), "panel at line-1, version 1: pieces resemble the one before");
    assert_says(plant.get_text("/baselines?part=panel&station=line-1"), "Pieces resemble the one before.");
}
