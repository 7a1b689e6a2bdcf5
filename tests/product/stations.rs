//! Retiring a station.

use serde_json::json;

use crate::support::{Browser, Plant, Workshop};
use crate::{assert_says, field};

#[test]
fn a_retired_station_leaves_the_overview_and_the_metrics_and_keeps_its_history() {
    let plant = Plant::running("", Workshop::PART);
    let scans = plant.scans(1..4, "");
    plant.send(&scans[..1], "");
    let mistaken = plant.send(&plant.scans(9..10, "--dent 2 --dent-sd 6"), "--station lnie-1").remove(0);
    plant.send(&scans[1..2], "--station lnie-1 --part pnael");
    let listed = |query: &str| {
        field(plant.get(&format!("/api/v1/stations{query}"))["stations"].as_array().unwrap(), "station").join(" ")
    };
    assert_says(plant.error("station retire --station lnie-1 --reason typo"), "choose a --part from panel, pnael");
    assert_says(plant.error("station retire --station absent --reason typo"), "station list");

    let retired = plant.json("station retire --station lnie-1 --part panel --reason typo");
    assert_eq!([&retired["retired"]["by"], &retired["retired"]["reason"]], ["tester", "typo"]);
    plant.post(
        "/api/v1/stations/retire",
        json!({ "part": "pnael", "station": "lnie-1", "who": "me", "reason": "<b>typo</b>" }),
    );
    assert_eq!([listed(""), listed("?retired=true")], ["line-1", "lnie-1 lnie-1"]);
    assert!(!plant.get_text("/metrics").contains("lnie") && !plant.get_text("/").contains("Part failed"));
    assert_eq!(plant.json("history --station lnie-1 --part panel")["scans"], json!([mistaken]));
    let alarm = plant.get("/api/v1/alarms/1");
    assert_eq!([&alarm["state"], &alarm["events"][1]["action"]], ["cleared", "the station was retired"]);
    assert_eq!(plant.json("baseline list")["learning"].as_array().unwrap().len(), 1);
    plant.json("baseline restart --reason only-one-is-in-use");
    assert_says(plant.printed("station list"), "by tester: typo");

    plant.send(&scans[2..], "--station lnie-1");
    assert_eq!(listed(""), "line-1 lnie-1");
    assert_eq!(plant.metric("formwatch_scans_total{part=\"panel\",station=\"lnie-1\""), 2.0);

    let browser = Browser::new(&plant, "");
    browser.open("/");
    browser.click("#retired summary");
    browser.click("#retired a");
    browser.see(".notice", "<b>typo</b>");
    browser.click("#reinstate button");
    browser.see("#retirement", "Retire this station");
    assert_eq!(listed("?retired=true"), "");
    browser.click("#retirement summary");
    browser.type_into("#retire [name=reason]", "a mistake");
    browser.type_into("#retire [name=who]", "shift 2");
    browser.click("#retire button");
    browser.see("#retired", "Retired stations: 1");
    assert!(plant.json("station reinstate --station lnie-1 --part pnael")["retired"].is_null());
}
