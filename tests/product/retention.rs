//! Old scan files, maps and numbers go, each by its own setting.

use std::fs::File;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use crate::assert_says;
use crate::support::{Plant, Workshop, wait_for};

/// As if these scans had come a hundred days ago.
fn age(plant: &Plant, results: &[Value]) {
    let earlier = "UPDATE results SET json = json_set(json, '$.received_at',
        strftime('%Y-%m-%dT%H:%M:%SZ', json ->> 'received_at', '-100 days')) WHERE scan_id = ?";
    for result in results {
        plant.database("data").execute(earlier, [result["id"].as_i64()]).unwrap();
        let file = File::open(plant.scan_file("data", result)).unwrap();
        file.set_modified(SystemTime::now() - Duration::from_secs(100 * 86_400)).unwrap();
    }
}

#[test]
fn each_kind_goes_at_its_own_age_except_what_baselines_and_alarms_need() {
    let plant = Plant::running("", Workshop::PART);
    assert_says(plant.error("prune"), "[retention]");
    plant.send(&plant.scans(1..25, ""), "");
    let baseline = plant.json("baseline list")["baselines"][0].clone();
    assert_eq!(baseline["scans"].as_array().unwrap().len(), 20);
    let dented = plant.send(&plant.scans(30..31, "--dent 0.3 --dent-sd 4"), "").remove(0);
    let learning = plant.send(&plant.scans(31..33, ""), "--station new");
    age(&plant, &plant.history(27));
    // This scanner's clock is wrong, and it sends bytes that an old scan also has.
    let young = plant.send(&plant.scans(24..25, ""), "--serial again --scanned-at 1999-01-01T00:00:00Z").remove(0);
    let (plain, route) =
        (plant.history(28)[21].clone(), |scan: &Value, tail| format!("/api/v1/scans/{}{tail}", scan["id"]));
    let kept = |scan: &Value| {
        let has = |tail| plant.request(&route(scan, tail), &[], None).unwrap().0 == 200;
        [plant.scan_file("data", scan).exists(), has("/map"), has("")]
    };
    let keep_for = |days: &str| plant.configure("", &format!("{}[retention]\n{days}", Workshop::PART));
    let trend = plant.get("/api/v1/buckets?name=rms_mm&station=line-1&by=day");

    keep_for("scans_days = 90\nmaps_days = 110");
    assert_eq!(plant.json("prune"), json!({ "scan_files": 3, "maps": 0, "scans": 0 }));
    assert_eq!(kept(&plain), [false, true, true]);
    keep_for("maps_days = 90\nnumbers_days = 110");
    assert_eq!(plant.json("prune"), json!({ "scan_files": 0, "maps": 4, "scans": 0 }));
    assert_eq!(kept(&plain), [false, false, true]);
    assert_says(plant.get_text(&format!("/scans/{}", plain["id"])), "map was removed");
    assert_says(plant.error("history mean-map --first-scan 21 --last-scan 24"), "maps were removed");
    let built = plant.json("baseline build --station line-1 --last-scan 21 --reason again");
    assert_says(&built["left_out"][0]["reason"], "map was removed");

    keep_for("scans_days = 90\nnumbers_days = 90");
    plant.reload();
    wait_for("the daemon's own pass", || (kept(&plain) == [false; 3]).then_some(()));
    for needed in [&plant.history(1)[0], &dented, &learning[0], &young] {
        assert_eq!(kept(needed), [true; 3], "{}", needed["serial"]);
    }
    assert_eq!(plant.get("/api/v1/buckets?name=rms_mm&station=line-1&by=day"), trend);
    assert_eq!(plant.metric("formwatch_scans_total"), 28.0);
    assert_eq!(plant.json("baseline rebuild --station line-1 --reason still")["scans"], baseline["scans"]);

    for alarm in plant.get("/api/v1/alarms")["alarms"].as_array().unwrap() {
        plant.json(&format!("alarms clear {}", alarm["id"]));
    }
    plant.json("prune");
    assert_eq!(kept(&dented), [false, false, true]);
    assert_eq!(plant.send(&plant.scans(40..41, ""), "")[0]["control"], "in_control");
}
