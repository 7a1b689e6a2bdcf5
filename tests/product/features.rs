//! A drawing's features, from the list to the history and the page; and gauge studies. All scans are simulated.

use serde_json::{Value, json};

use crate::support::{Browser, Plant, Workshop};
use crate::{assert_near, assert_says};

const FLANGE: &str = "--shape flange --seed 3 --points 20000";
const PART: &str = "[parts.panel]\nnominal = \"nominal.stl\"\nmap_spacing_mm = 3\nbaseline_parts = 20\n";

/// The listed tables of a flange's widest face and of its bore, and the bore's diameter.
fn callouts(workshop: &Workshop) -> (String, f64) {
    let listed = workshop.json("features");
    let features = listed["features"].as_array().unwrap();
    let bore = features.iter().find(|feature| feature["kind"] == "cylinder" && feature["hollow"] == true).unwrap();
    let table = |feature: &Value, name: &str| {
        let table = feature["config"].as_str().unwrap().replace(feature["name"].as_str().unwrap(), name);
        table.replace("#diameter", "diameter").replace("#flatness_mm = 0.1", "flatness_mm = 0.5")
    };
    let tables =
        format!("{}{}perpendicularity_mm = 0.2\ndatums = [\"A\"]\n", table(&features[0], "A"), table(bore, "bore"));
    (tables, bore["diameter_mm"].as_f64().unwrap())
}

#[test]
fn a_listed_bore_is_judged_charted_stored_exported_shown_and_replayed() {
    let mut plant = Plant::new();
    std::fs::remove_file(plant.path("nominal.stl")).unwrap();
    let good = plant.scans(1..24, FLANGE);
    let (tables, diameter) = callouts(&plant);
    plant.configure("", &format!("{PART}{tables}"));
    plant.start_broker();
    plant.start_daemon();
    let last = plant.send(&good, "").pop().unwrap();
    assert_eq!([&last["conformance"], &last["control"]], ["pass", "in_control"]);
    assert_near(&last["features"]["bore"]["diameter_mm"]["value"], diameter, 0.05);

    let large = plant.send(&plant.scans(30..31, &format!("{FLANGE} --fault oversize --fault-size 0.5")), "").remove(0);
    assert_eq!(large["features"]["bore"]["diameter_mm"]["conformance"], "fail");
    assert_says(&large["remarks"], "the diameter of feature bore");
    assert_says(&large["signals"], "feature:bore.diameter_mm");

    let capability = plant.json("capability bore.diameter_mm --conformance pass");
    assert_eq!(capability["count"], 23);
    assert_near(&capability["mean"], diameter, 0.02);
    assert_says(plant.printed("history numbers bore.perpendicularity_mm --format csv"), "bore.perpendicularity_mm");
    let sql = "SELECT count(*) FROM number_history WHERE name = 'A.flatness_mm'";
    assert_eq!(plant.database("data").query_row(sql, [], |row| row.get::<_, i64>(0)).unwrap(), 24);
    let dfq = String::from_utf8_lossy(&plant.run("history --format dfq").stdout).into_owned();
    let of_bore = dfq.split("K2001").find(|characteristic| characteristic.contains("bore.diameter_mm")).unwrap();
    for (key, expected) in [("K2101", diameter), ("K2110", diameter - 0.1), ("K2111", diameter + 0.1)] {
        let line = of_bore.lines().find(|line| line.starts_with(key)).unwrap();
        assert_near(&json!(line.split(' ').nth(1).unwrap().parse::<f64>().unwrap()), expected, 1e-6);
    }

    let browser = Browser::new(&plant, "");
    browser.open(&format!("/scans/{}", large["id"]));
    assert_says(browser.see("table.features", "perpendicularity to A"), "Fail");
    browser.click("[data-feature=bore]");
    browser.see(".stage", "bore");
    browser.click("table.features tbody:last-child a");
    browser.see("#charts", "bore.diameter_mm");
    assert_eq!(browser.errors(), json!([]));

    let stricter = format!("{}\ncylindricity_mm = 0.0001\n", plant.text("formwatch.toml"));
    plant.write("stricter.toml", stricter);
    let replay = plant.json("replay --config stricter.toml");
    assert_eq!([&replay["before"]["pass"], &replay["after"]["pass"]], [23, 0], "{replay}");
}

#[test]
fn a_crossed_study_of_folders_equals_that_of_the_same_scans_in_the_history() {
    let workshop = Workshop::new();
    workshop.write("formwatch.toml", Workshop::PART);
    let mut number = 0;
    for (operator, noise) in [("early", 0.02), ("late", 0.03)] {
        for (piece, springback) in [("a", 0), ("b", 4), ("c", 8)] {
            let folder = format!("study/{operator}/{piece}");
            std::fs::create_dir_all(workshop.path(&folder)).unwrap();
            for trial in 0..2 {
                number += 1;
                // The springback is counted in the form's own sds, so a tiny form leaves one shape for each piece.
                let flags = format!("--noise {noise} --form-sd 0.0001 --springback {}", 200 * springback);
                let scan = workshop.scan(number, &flags);
                workshop.write(&format!("{folder}/{trial}.ply"), &scan);
                workshop.write(&format!("{piece}.ply"), &scan);
                workshop.json(&format!("import {piece}.ply --station {operator}"));
            }
        }
    }
    let of_folders = workshop.json("repeatability --crossed study");
    assert_eq!([&of_folders["pieces"], &of_folders["operators"], &of_folders["trials"]], [3, 2, 2]);
    let rms = &of_folders["numbers"]["rms_mm"];
    assert!(rms["percent_grr"].as_f64().unwrap() < 15.0 && rms["distinct_categories"].as_u64().unwrap() > 8, "{rms}");
    assert!(of_folders["numbers"]["noise_sd_mm"]["percent_grr"].as_f64().unwrap() > 90.0);
    let of_history = workshop.json("repeatability --by station");
    assert_near(&of_history["numbers"]["rms_mm"]["percent_grr"], rms["percent_grr"].as_f64().unwrap(), 0.01);

    std::fs::remove_file(workshop.path("study/late/c/1.ply")).unwrap();
    assert_says(workshop.error("repeatability --crossed study"), "late");
}

#[test]
fn a_crossed_study_takes_a_table_of_readings() {
    let workshop = Workshop::new();
    let row = |at: u32| format!("{},{},{}\n", at / 4, at / 2 % 2, f64::from(at / 4) + 0.1 * f64::from(at % 2));
    workshop.write("readings.csv", format!("piece,operator,value\n{}", String::from_iter((0..20).map(row))));
    let study = &workshop.json("repeatability --values readings.csv --zone 6")["numbers"]["value"];
    // Each pair differs by 0.1, and the pooled error has 14 degrees of freedom.
    let sd = (10.0 * 0.005 / 14.0f64).sqrt();
    assert_near(&study["gauge_sd"], sd, 1e-9);
    assert_near(&study["percent_of_tolerance"], 100.0 * sd, 1e-6);
}
