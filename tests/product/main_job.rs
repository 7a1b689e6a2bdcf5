//! A scan becomes a stored verdict and an alarm.

use std::fs::File;

use serde_json::{Value, json};

use crate::support::{Plant, Workshop, free_port, wait_for};
use crate::{assert_near, assert_says, field};

const ALARM: &str = r#"formwatch_alarm_active{chart="local",part="panel",station="line-1"}"#;

fn learn(plant: &Plant) {
    let results = plant.send(&plant.scans(1..25, ""), "");
    assert_eq!(field(&results[..20], "control"), ["learning"; 20]);
    assert_eq!((field(&results, "conformance"), &results[23]["control"]), (vec!["pass"; 24], &json!("in_control")));
}

fn dented(plant: &Plant, piece: u32, depth: f64) -> Value {
    plant.send(&plant.scans(piece..piece + 1, &format!("--dent {depth} --dent-sd 4")), "").remove(0)
}

#[test]
fn a_dent_becomes_a_verdict_and_an_alarm_that_outlives_a_restart() {
    let mut plant = Plant::running("", Workshop::PART);
    learn(&plant);
    assert_eq!(plant.metric(ALARM), 0.0);
    let made = plant.json("simulate . --first 30 --count 1 --points 4000 --dent 0.15 --dent-sd 3")["scans"][0].clone();
    let shallow = plant
        .send(&[made["file"].as_str().unwrap().to_owned()], "--tag batch=B17 --scanned-at 2030-03-02T07:15:09+01:00")
        .remove(0);
    assert_eq!(
        [&shallow["control"], &shallow["conformance"], &shallow["signals"][0]["chart"]],
        ["out_of_control", "pass", "local"]
    );
    assert_eq!([&shallow["scanned_at"], &shallow["tags"]["batch"]], ["2030-03-02T06:15:09Z", "B17"]);
    (0..3).for_each(|axis| {
        assert_near(&shallow["signals"][0]["at_mm"][axis], made["dent_at_mm"][axis].as_f64().unwrap(), 3.0)
    });
    let deep = dented(&plant, 31, 1.0);
    assert_eq!(deep["conformance"], "fail");
    assert_near(&deep["deviation_mm"]["min"], -1.0, 0.15);

    let before = plant.history(26);
    assert_eq!(before[24..], [shallow, deep]);
    assert!(plant.daemon.take().unwrap().terminate().success());
    plant.start_daemon();
    assert_eq!(plant.history(26), before);
    let counts = [ALARM, "formwatch_scans_total", "formwatch_out_of_control_total", "formwatch_nonconforming_total"];
    assert_eq!(counts.map(|name| plant.metric(name)), [1.0, 26.0, 2.0, 1.0]);
    assert!(
        plant.metric(r#"formwatch_chart_value{chart="local""#) > plant.metric(r#"formwatch_chart_limit{chart="local""#)
    );
    assert_eq!(plant.send(&plant.scans(40..41, ""), "")[0]["control"], "in_control");

    plant.write("scrape.txt", plant.get_text("/metrics"));
    let promtool = plant
        .program("promtool", "check metrics")
        .stdin(File::open(plant.path("scrape.txt")).unwrap())
        .output()
        .unwrap();
    assert!(promtool.status.success(), "{promtool:?}");
    assert_says(plant.text("scrape.txt"), r#"formwatch_stage_duration_seconds_count{stage="measure"} 1"#);
    assert!(!plant.text("scrape.txt").contains("sim-0"));
    let log: Vec<Value> = plant.text("daemon.log").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(log.iter().any(|line| line["message"] == "signal" && line["serial"] == "sim-00030"));
}

#[test]
fn alarms_are_acknowledged_and_cleared_with_an_audit_trail() {
    let plant = Plant::running("", &format!("{}alarm_clears_after = 3", Workshop::PART));
    learn(&plant);
    let local_alarm = || {
        plant.get("/api/v1/alarms?state=open")["alarms"]
            .as_array()
            .unwrap()
            .iter()
            .find(|alarm| alarm["chart"] == "local")
            .unwrap()["id"]
            .clone()
    };
    dented(&plant, 30, 0.15);
    dented(&plant, 31, 0.15);
    let first = local_alarm();
    let route = format!("/api/v1/alarms/{first}/acknowledge");
    assert_eq!(plant.request(&route, &[], Some(&json!({ "who": " " }))).unwrap().0, 400);
    assert_eq!(
        plant.post(&route, json!({ "who": "shift 2", "cause": "a chip", "action": "cleaned the die" }))["state"],
        "acknowledged"
    );
    assert_eq!(plant.metric(ALARM), 0.0);

    dented(&plant, 32, 0.15);
    let second = local_alarm();
    assert!(second != first && plant.metric(ALARM) == 1.0);
    plant.send(&plant.scans(40..42, ""), "");
    assert_eq!(plant.metric(ALARM), 1.0);
    plant.send(&plant.scans(42..43, ""), "");
    assert_eq!(plant.metric("formwatch_alarm_active"), 0.0);
    let trail = plant.json(&format!("alarms show {first}"))["events"].as_array().unwrap().clone();
    assert_eq!(field(&trail, "event"), ["opened", "signalled", "acknowledged", "cleared"]);
    assert_eq!([&trail[2]["who"], &trail[2]["cause"], &trail[2]["action"]], ["shift 2", "a chip", "cleaned the die"]);

    dented(&plant, 33, 0.15);
    assert_eq!(plant.json(&format!("alarms acknowledge {} --cause burr", local_alarm()))["events"][1]["who"], "tester");
    assert_eq!(plant.metric(ALARM), 0.0);
    assert_says(plant.error("alarms clear 999"), "no alarm 999");
}

#[test]
fn bad_scans_get_rows_that_name_the_cause_and_the_daemon_carries_on() {
    let plant = Plant::running("", Workshop::PART);
    let good = plant.scan(1, "");
    plant.json("simulate other --shape housing --count 1 --points 4000");
    let cases: [(&str, &[u8], &str); 5] = [
        ("panel/a/1", &good[..good.len() / 2], "cut short"),
        ("panel/a/2", b"", "empty"),
        ("panel/a/3", &plant.read("other/scans/sim-00001.ply"), "same part"),
        ("bracket/a/4", &good, "bracket"),
        ("panel//5", &good, "station name"),
    ];
    cases.iter().for_each(|(name, payload, _)| plant.publish(&format!("formwatch/scans/{name}"), payload));
    plant.publish("formwatch/scans/panel/a/6", &good);
    let mut history = plant.history(6);
    history.sort_by_key(|result| result["serial"].to_string());
    assert_eq!(field(&history, "status"), ["rejected", "rejected", "rejected", "rejected", "rejected", "measured"]);
    history.iter().zip(cases).for_each(|(result, (.., words))| assert_says(&result["reason"], words));
    assert_eq!(plant.metric(r#"formwatch_scans_total{part="panel",station="a",status="rejected"}"#), 3.0);
}

#[test]
fn parts_and_stations_each_learn_their_own_baseline_in_the_order_of_arrival() {
    let plant =
        Plant::running("", &format!("{}{}", Workshop::PART, Workshop::PART.replace("parts.panel", "parts.lid")));
    let scans = plant.scans(1..25, "");
    let stations = [("panel", "a", 24), ("panel", "b", 5), ("lid", "a", 7)];
    let to_each = |piece: usize| {
        stations
            .into_iter()
            .filter(move |(.., count)| piece < *count)
            .map(move |(part, station, _)| (format!("formwatch/scans/{part}/{station}/{piece:02}"), piece))
    };
    plant.publish_all((0..24).flat_map(to_each).map(|(topic, piece)| (topic, plant.read(&scans[piece]))), false);
    let history = plant.history(36);
    for (part, station, count) in stations {
        let own: Vec<&Value> =
            history.iter().filter(|scan| scan["part"] == part && scan["station"] == station).collect();
        assert!(own.len() == count && field(own.clone(), "serial").is_sorted());
        assert_eq!(own[count - 1]["control"] == "learning", count < 20);
    }
    assert_eq!(plant.get("/api/v1/scans?part=panel&station=b&limit=3")["scans"].as_array().unwrap().len(), 3);
    assert_says(plant.request("/api/v1/scans?from=yesterday", &[], None).unwrap().1, "from: ");
}

#[test]
fn without_a_url_the_embedded_broker_takes_both_protocols() {
    let mut plant = Plant::new();
    plant.configure(&format!("embedded_listen = \"127.0.0.1:{}\"", plant.mqtt_port), Workshop::PART);
    let early = plant.scan(3, "");
    plant.start_daemon_after("true");
    wait_for("the broker", || std::net::TcpStream::connect(("127.0.0.1", plant.mqtt_port)).ok());
    plant.publish("formwatch/scans/panel/a/early", early);
    assert_eq!(plant.history(1)[0]["serial"], "early");
    for (piece, flags) in [(1, "--protocol 5"), (2, "--protocol 3.1.1 --chunk-size 20000")] {
        let result = plant.send(&plant.scans(piece..piece + 1, ""), &format!("{flags} --tag cavity=2")).remove(0);
        assert_eq!([&result["status"], &result["tags"]["cavity"]], ["measured", "2"]);
    }
}

#[test]
fn the_demo_finds_what_it_injects() {
    let [http, broker] = [free_port(), free_port()].map(|port| format!("127.0.0.1:{port}"));
    let output = Workshop::new().run(&format!("demo --exit --pause 0 --listen {http} --broker-listen {broker}"));
    let text = String::from_utf8_lossy(&output.stdout);
    let acts: Vec<&str> = text.split("Injected: ").collect();
    assert!(
        output.status.success() && acts.len() == 5 && acts[0].contains(&http) && !acts[0].contains("out of control"),
        "{output:?}"
    );
    acts[1..].iter().zip(["local: a dent", "fail", "fail", "drift: "]).for_each(|(act, words)| assert_says(act, words));
}
