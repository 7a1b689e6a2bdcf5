//! The `novelty` chart through the daemon, and what happens where it cannot see a scan's points. All are simulated.

use serde_json::Value;

use crate::assert_says;
use crate::support::{Plant, Workshop};

fn has_novelty_signal(result: &Value) -> bool {
    result["signals"].as_array().unwrap().iter().any(|signal| signal["chart"] == "novelty")
}

#[test]
fn a_scan_that_the_novelty_chart_cannot_judge_is_never_in_control_for_that_reason() {
    let plant = Plant::running("", &format!("{}novelty = true", Workshop::PART));
    let good = plant.send(&plant.scans(1..26, ""), "").pop().unwrap();
    assert_eq!(good["control"], "in_control");
    assert!(
        plant
            .get_text("/metrics")
            .contains(r#"formwatch_alarm_active{chart="novelty",part="panel",station="line-1"} 0"#)
    );

    let sparse = plant.send(&plant.scans(30..31, "--points 500"), "").remove(0);
    assert_eq!(sparse["status"], "rejected");
    assert_says(&sparse["reason"], "too far apart for the novelty chart");

    let dented = plant.send(&plant.scans(31..32, "--dent 4 --dent-sd 4"), "").remove(0);
    assert!(has_novelty_signal(&dented), "{dented}");
    std::fs::remove_file(plant.scan_file("data", &dented)).unwrap();
    plant.write("other.toml", plant.text("formwatch.toml") + "\nparts_per_false_alarm = 200");
    let replay = plant.json("replay --config other.toml --apply --reason budget");
    assert_says(&replay, "keep what the novelty chart said");
    let mut history = plant.history(27);
    let again = history.pop().unwrap();
    assert_says(&history.last().unwrap()["reason"], "too far apart for the novelty chart");
    assert!(again["baseline"] == 2 && has_novelty_signal(&again), "{again}");
}
