//! Baselines, capability and exports under a config that changes. All scans are simulated.

use serde_json::{Value, json};

use crate::fusion::{sample, write};
use crate::support::{Plant, Workshop, wait_for};
use crate::{assert_near, assert_says, field};

const DATUMS: &str = "alignment = \"datum_regions\"\ndatum_regions = [\"all\"]\n\
                      regions.all = { box = { min_mm = [-9, -9, -99], max_mm = [200, 200, 99] }, chart = \"none\" }\n";

fn with_history(settings: &str, count: u32) -> Workshop {
    let workshop = Workshop::new();
    workshop.write("formwatch.toml", [Workshop::PART, settings].concat());
    workshop.import(&workshop.scans(1..count + 1, ""));
    workshop
}

fn next(workshop: &Workshop, piece: u32, flags: &str) -> Value {
    workshop.import(&workshop.scans(piece..piece + 1, flags)).remove(0)
}

fn in_use(workshop: &Workshop) -> Value {
    workshop.json("baseline list")["baselines"].as_array().unwrap().last().unwrap().clone()
}

fn region(centre: &str, more: &str) -> String {
    format!("regions.seat = {{ sphere = {{ centre_mm = {centre}, radius_mm = 9 }}, {more} }}\n")
}

#[test]
fn datums_start_a_revision_that_check_warns_of_and_that_is_monitored_from_its_first_scan() {
    let workshop = with_history("", 24);
    assert_eq!(workshop.json("check")["parts"]["panel"]["warnings"], json!([]));
    workshop.write("formwatch.toml", [Workshop::PART, DATUMS].concat());
    assert_eq!(workshop.json("check")["parts"]["panel"]["new_revision"], 2);
    assert_says(String::from_utf8(workshop.run("check").stdout).unwrap(), "warning: these settings start revision 2");

    let good = next(&workshop, 30, "");
    assert_eq!(json!([good["revision"], good["baseline"], good["control"]]), json!([2, 2, "in_control"]));
    assert_eq!(next(&workshop, 31, "--dent 0.3 --dent-sd 4")["control"], "out_of_control");
    assert_eq!(in_use(&workshop)["scans"], workshop.json("baseline list")["baselines"][0]["scans"]);
    assert_eq!(workshop.json("baseline build --last-scan 24 --reason all")["revision"], 2);
}

#[test]
fn a_reload_renews_the_baseline_before_any_scan_waits_for_it() {
    let plant = Plant::running("", Workshop::PART);
    plant.send(&plant.scans(1..23, ""), "");
    plant.configure("", &Workshop::PART.replace("2.5", "3"));
    plant.reload();
    let standing = || plant.get("/api/v1/stations")["stations"][0]["standing"].take();
    assert_eq!(wait_for("the baseline", || Some(standing()).filter(|now| now["baseline"] == 2))["revision"], 2);
}

#[test]
fn a_station_that_was_learning_keeps_its_scans_on_a_new_revision() {
    let workshop = with_history("", 15);
    workshop.write("formwatch.toml", Workshop::PART.replace("2.5", "3"));
    assert_eq!(workshop.import(&workshop.scans(16..24, "")).last().unwrap()["baseline"], 1);
    assert_eq!(in_use(&workshop)["scans"][0], 1);
}

#[test]
fn without_its_files_a_baseline_takes_scans_that_it_passed_or_says_that_it_learns_anew() {
    for (count, control) in [(45, "in_control"), (22, "learning")] {
        let workshop = with_history("", count);
        for scan in &workshop.history()[..10] {
            std::fs::remove_file(workshop.scan_file("data", scan)).unwrap();
        }
        workshop.write("formwatch.toml", Workshop::PART.replace("2.5", "3"));
        assert_says(
            &workshop.json("check")["parts"]["panel"]["warnings"][1],
            "files of only 10 of its baseline's 20 scans",
        );
        let output = workshop.run(&format!("import --station a {}", workshop.scans(50..51, "")[0]));
        assert_says(String::from_utf8(output.stderr).unwrap(), "10 of the 20 scans of version 1 can be measured again");
        assert_eq!(workshop.history().last().unwrap()["control"], control);
        assert_eq!(workshop.import(&workshop.scans(51..63, "")).last().unwrap()["baseline"], 2);
    }
}

#[test]
fn a_baseline_is_learned_again_when_a_charted_number_changes_meaning_and_only_then() {
    let charts = "charts.seat = { number = \"seat.max_mm\" }\ncharts.zone = { number = \"profile_mm\" }\n";
    let config = |centre: &str, zone: &str| {
        [&Workshop::PART.replace("[-0.5, 0.5]", zone), charts, &region(centre, "chart = \"none\"")].concat()
    };
    let workshop = Workshop::new();
    workshop.write("formwatch.toml", config("[50, 58, 15]", "[-0.5, 0.5]"));
    workshop.import(&workshop.scans(1..23, ""));
    let centre = || workshop.json("chart profile_mm")["centre"].as_f64().unwrap();
    let steps = [
        (config("[50, 58, 15]", "[-0.7, 0.7]"), 1),
        (config("[50, 58, 15]", "[-0.2, 0.8]"), 2),
        (config("[56, 28, 16]", "[-0.2, 0.8]"), 3),
    ];
    let before = centre();
    for (piece, (config, version)) in (30..).zip(steps) {
        workshop.write("formwatch.toml", config);
        let result = next(&workshop, piece, "");
        assert_eq!(json!([result["baseline"], result["control"]]), json!([version, "in_control"]), "{result}");
    }
    assert_says(&in_use(&workshop)["reason"], "the region, the zone or the feature");
    assert_near(&(centre() - before).into(), 0.6, 0.05);
    let chart = workshop.json("chart profile_mm")["points"].as_array().unwrap().clone();
    assert!(chart.len() == 25 && chart.iter().filter(|point| point["breaches"] != json!([])).count() <= 1, "{chart:?}");
    assert_eq!(workshop.json("chart seat.max_mm")["points"].as_array().unwrap().len(), 1);
}

#[test]
fn capability_and_q_das_take_the_configs_zone_at_once_and_state_old_profiles_from_its_middle() {
    let workshop = with_history("", 12);
    let extremes = Vec::from_iter(
        workshop.history().iter().map(|scan| ["min", "max"].map(|side| scan["deviation_mm"][side].as_f64().unwrap())),
    );
    workshop.write("formwatch.toml", Workshop::PART.replace("[-0.5, 0.5]", "[-0.25, 0.75]"));
    assert_eq!(workshop.json("capability max_mm")["upper_limit"], 0.75);
    let profiles = Vec::from_iter(extremes.iter().map(|[min, max]| 2.0 * (max - 0.25).max(0.25 - min)));
    assert_near(&workshop.json("capability profile_mm")["mean"], profiles.iter().sum::<f64>() / 12.0, 1e-9);
    workshop.write("all.dfq", workshop.run("history --format dfq").stdout);
    let read = workshop.peer("read_dfq.py", "all.dfq")["characteristics"].take();
    assert_eq!(read["max_mm"]["upper"], "0.75");
    assert_near(&read["profile_mm"]["values"][0], profiles[0], 1e-7);
}

#[test]
fn an_extreme_in_a_looser_region_is_not_held_against_the_general_zone() {
    let loose =
        "regions.skirt = { box = { min_mm = [-9, -9, -99], max_mm = [200, 45, 99] }, tolerance_mm = [-3, 3] }\n";
    let workshop = Workshop::new();
    workshop.write("formwatch.toml", [Workshop::PART, loose].concat());
    let dented = workshop.import(&workshop.scans(1..21, "--dent 1 --dent-sd 3"));
    let passed = Vec::from_iter(dented.iter().filter(|scan| scan["conformance"] == "pass"));
    assert!(passed.len() >= 5 && passed.iter().all(|scan| scan["deviation_mm"]["min"].as_f64().unwrap() < -0.5));
    let study = workshop.json("capability min_mm --conformance pass");
    assert_eq!([&study["lower_limit"], &study["outside_limits"]], [-0.5, 0.0]);
    assert_says(&study["notes"], "outside the regions");
    let export = String::from_utf8(workshop.run("history numbers min_mm skirt.min_mm --format dfq").stdout).unwrap();
    assert!(!export.contains("K2110/1 ") && export.contains("K2110/2 -3\r\n"), "{export}");
}

#[test]
fn values_of_a_region_that_has_moved_are_left_out_until_a_replay() {
    let workshop = with_history(&region("[50, 58, 15]", "profile_mm = 0.4"), 10);
    workshop.write("formwatch.toml", [Workshop::PART, &region("[56, 28, 16]", "profile_mm = 0.4")].concat());
    assert_says(workshop.error("capability seat.mean_mm"), "formwatch replay --apply");
    assert_eq!(field(&workshop.import(&workshop.scans(11..19, "")), "status"), ["measured"; 8]);
    let counts = || ["count", "left_out"].map(|name| workshop.json("capability seat.mean_mm")[name].clone());
    assert_eq!(counts(), [8, 10]);
    workshop.json("replay --apply --reason moved");
    assert_eq!(counts(), [18, 0]);
}

#[test]
fn a_setting_that_rejects_a_baselines_files_leaves_it_in_use_with_a_warning_that_goes_with_the_setting() {
    let workshop = with_history("", 22);
    let points = sample(&workshop, (1, 4000), 0.02).into_iter().map(|at| at.map(|mm| mm / 1000.0));
    let in_metres = write(&workshop, "metres.csv", points);
    workshop.write("formwatch.toml", format!("{}scan_unit = \"m\"", Workshop::PART));
    let result = workshop.import(&[in_metres]).remove(0);
    assert_eq!(result["baseline"], 1);
    assert_says(&in_use(&workshop)["warnings"], "it stays in use");
    workshop.write("formwatch.toml", Workshop::PART);
    assert_eq!(next(&workshop, 31, "")["baseline"], 1);
    assert!(!in_use(&workshop)["warnings"].to_string().contains("it stays in use"));
}

#[test]
fn a_baseline_that_a_wrong_setting_lost_comes_back_when_that_is_mended() {
    let workshop = with_history("", 22);
    let finer = Workshop::PART.replace("2.5", "3");
    workshop.write("formwatch.toml", format!("{finer}scan_unit = \"m\""));
    let points = sample(&workshop, (1, 4000), 0.02).into_iter().map(|at| at.map(|mm| mm / 1000.0));
    assert_eq!(workshop.import(&[write(&workshop, "metres.csv", points)])[0]["control"], "learning");
    workshop.write("formwatch.toml", finer);
    assert_eq!(next(&workshop, 30, "")["baseline"], 2);
    assert_eq!(in_use(&workshop)["scans"], workshop.json("baseline list")["baselines"][0]["scans"]);
}

#[test]
fn a_kept_file_that_cannot_be_read_costs_its_baseline_one_scan() {
    let workshop = with_history("", 26);
    workshop.json("baseline build --reason all");
    let file = workshop.scan_file("data", &workshop.history()[2]);
    std::fs::remove_file(&file).unwrap();
    std::fs::create_dir(&file).unwrap();
    workshop.write("formwatch.toml", Workshop::PART.replace("2.5", "3"));
    assert_eq!(next(&workshop, 30, "")["baseline"], 3);
    assert_says(&in_use(&workshop)["left_out"], "cannot be read");
    assert_says(&workshop.json("replay")["notes"], "scan 3 is passed over");
}
