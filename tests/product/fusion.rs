//! Probe points through the commands, the broker, the API and the pages. All data are simulated.

use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::support::{Browser, Plant, Workshop, wait_for};
use crate::{as_stored, assert_near, assert_says, field};

const PART: &str =
    "[parts.panel]\nnominal = \"nominal.stl\"\ntolerance_mm = [-0.1, 0.1]\nmap_spacing_mm = 2.5\nbaseline_parts = 20\n";

/// Writes a scan of a perfect piece, by a scanner that bends it by `bow` mm.
fn scan(workshop: &Workshop, serial: &str, seed: u32, bow: f64) -> String {
    let bent = |[x, y, z]: [f64; 3]| [x, y, z + bow * ((x - 55.0) / 55.0).powi(2)];
    write(workshop, &format!("scans/{serial}.csv"), sample(workshop, (seed, 4000), 0.02).into_iter().map(bent))
}

/// Writes 60 probe points of such a piece, each as far as can be from those before it.
pub fn probes(workshop: &Workshop, serial: &str, seed: u32) -> String {
    let (candidates, mut chosen) = (sample(workshop, (1000 + seed, 1000), 0.002), Vec::<[f64; 3]>::new());
    for _ in 0..60 {
        let room =
            |at: &[f64; 3]| chosen.iter().map(|other| (at[0] - other[0]).hypot(at[1] - other[1])).fold(1e9, f64::min);
        chosen.push(*candidates.iter().max_by(|a, b| room(a).total_cmp(&room(b))).unwrap());
    }
    write(workshop, &format!("probes/{serial}.csv"), chosen)
}

pub fn write(workshop: &Workshop, name: &str, points: impl IntoIterator<Item = [f64; 3]>) -> String {
    workshop.write(name, String::from_iter(points.into_iter().map(|[x, y, z]| format!("{x:.6},{y:.6},{z:.6}\n"))));
    name.to_owned()
}

/// Noisy points of the nominal, which is a binary STL.
pub fn sample(workshop: &Workshop, (seed, count): (u32, usize), noise: f64) -> Vec<[f64; 3]> {
    let (stl, mut rng) = (workshop.read("nominal.stl"), rand_chacha::ChaCha8Rng::seed_from_u64(seed.into()));
    let point = |_| {
        let corners = &stl[84 + 50 * rng.random_range(0..(stl.len() - 84) / 50) + 12..];
        let number = |index: usize| f64::from(f32::from_le_bytes(corners[4 * index..][..4].try_into().unwrap()));
        let (first, second) = (rng.random::<f64>().sqrt(), rng.random::<f64>());
        let weights = [1.0 - first, first * (1.0 - second), first * second];
        [0, 1, 2].map(|axis| {
            let exact: f64 = (0..3).map(|corner| weights[corner] * number(3 * corner + axis)).sum();
            exact + noise * rng.sample::<f64, _>(rand_distr::StandardNormal)
        })
    };
    (0..count).map(point).collect()
}

fn send_probes(plant: &Plant, file: &str) -> Value {
    plant.json(&format!("send --probes {file} --timeout 170"))["fusions"][0].clone()
}

/// Sends a scan and then its probe points.
fn check(plant: &Plant, serial: &str, seed: u32, bow: f64) -> Value {
    plant.send(&[scan(plant, serial, seed, bow)], "");
    send_probes(plant, &probes(plant, serial, seed))
}

fn rows(workshop: &Workshop, name: &str) -> Vec<Vec<Option<f64>>> {
    let cells = |line: &str| line.split(',').map(|cell| cell.parse().ok()).collect();
    workshop.text(name).lines().skip(1).map(cells).collect()
}

#[test]
fn fuse_gives_a_row_for_each_point_with_or_without_a_nominal() {
    let workshop = Workshop::new();
    let files = format!("fuse {} {}", scan(&workshop, "A", 1, 0.3), probes(&workshop, "A", 1));
    let truth = sample(&workshop, (7, 200), 0.0);
    write(&workshop, "at.csv", truth.iter().copied().chain([[300.0, 0.0, 0.0]]));
    for flags in ["", "--nominal nominal.stl --tolerance 0.13"] {
        let report = workshop.json(&format!("{files} --at at.csv --out fused.csv --next 2 {flags}"));
        assert!(workshop.text("fused.csv").starts_with("x,y,z,sd,"));
        let found = rows(&workshop, "fused.csv");
        assert_eq!((found.len(), found[200][2]), (201, None));
        let close = found.iter().zip(&truth).filter(|(row, at)| row[2].is_some_and(|z| (z - at[2]).abs() < 0.04));
        assert!(close.count() > 190, "{flags}");
        assert_eq!(report["linkage"]["probe_next"].as_array().unwrap().len(), 2);
        if !flags.is_empty() {
            assert_eq!([&report["scan"]["conformance"], &report["conformance"]], ["fail", "pass"]);
        }
    }
    write(&workshop, "inches.csv", sample(&workshop, (3, 60), 0.002).iter().map(|at| at.map(|mm| mm / 25.4)));
    assert_says(workshop.error("fuse scans/A.csv inches.csv"), "give \"in\" as the probe unit");
    assert_near(&workshop.json("fuse scans/A.csv inches.csv --probe-unit in")["linkage"]["shift"][0], -0.3, 0.06);
    assert_says(workshop.error(&format!("{files} --out scans/A.csv")), "would overwrite an input");
}

#[test]
fn a_bias_that_fails_good_pieces_is_corrected_without_an_alarm_and_a_drift_then_raises_one() {
    let plant = Plant::running("", &format!("{PART}learn_from_failed = true"));
    let line = |pieces: std::ops::Range<u32>| {
        plant.send(&Vec::from_iter(pieces.map(|piece| scan(&plant, &format!("A{piece}"), piece, 0.3))), "")
    };
    assert_eq!(field(&line(0..10), "conformance"), ["fail"; 10]);
    let fused = send_probes(&plant, &probes(&plant, "A9", 9));
    assert_eq!([&fused["scan_conformance"], &fused["conformance"]], ["fail", "pass"]);
    let adopted = plant.json(&format!("correction adopt {} --reason master", fused["id"]));
    assert_eq!((&adopted["version"], &adopted["adopted_by"]), (&json!(1), &json!("tester")));

    // The baseline is learned across the adoption, and then judges scans with and without the correction.
    let corrected = line(10..28);
    assert!(corrected.iter().all(|scan| scan["conformance"] == "pass" && scan["correction"] == 1));
    assert_eq!(field(&corrected[15..], "control"), ["in_control"; 3]);
    plant.post(
        "/api/v1/corrections/withdraw",
        json!({ "part": "panel", "station": "line-1", "who": "a", "reason": "b" }),
    );
    let plain = &line(28..29)[0];
    assert_eq!(
        json!([plain["control"], plain["conformance"], plain["correction"]]),
        json!(["in_control", "fail", null])
    );
    plant.post("/api/v1/corrections/adopt", json!({ "fusion": fused["id"], "who": "<b>me</b>", "reason": "again" }));

    let steady = check(&plant, "B", 40, 0.3);
    assert!(steady["correction"] == 2 && steady["drift"]["value"].as_f64() < steady["drift"]["limit"].as_f64());
    assert_eq!(plant.metric("formwatch_alarm_active"), 0.0);
    let drifted = check(&plant, "C", 41, 0.45);
    assert_says(&drifted["signals"][0]["message"], "the scanner has drifted");
    assert_ne!(drifted["conformance"], "fail");
    let alarm = || plant.metric("formwatch_alarm_active{chart=\"scanner:drift\"");
    line(50..72);
    assert!(alarm() == 1.0 && plant.metric("formwatch_scanner_drift_ratio") > 1.0);
    assert_says(plant.get_text("/api/v1/fusions?format=svg"), "correction 2");

    let browser = Browser::new(&plant, "");
    browser.open(&format!("/scans/{}", drifted["scan_id"]));
    browser.see("table.fusions", "the scanner has drifted");
    browser.click("table.fusions a");
    browser.see(".layers", "Significant shift");
    browser.type_into("#adopt [name=reason]", "recalibrated");
    browser.type_into("#adopt [name=who]", "shift 2");
    browser.click("#adopt button");
    assert_says(browser.see("table.corrections", "recalibrated"), "<b>me</b>");
    assert_eq!(browser.errors(), json!([]));
    assert_eq!((alarm(), plant.metric("formwatch_correction_version")), (0.0, 3.0));
    assert_eq!(plant.json("correction list")["corrections"][0]["end_reason"], "b");
}

#[test]
fn a_piece_that_only_its_probe_points_fail_opens_the_alarm_of_failed_pieces() {
    let plant = Plant::running("", PART);
    assert_eq!(check(&plant, "good", 1, 0.0)["conformance"], "pass");
    assert_eq!(plant.json("alarms list")["alarms"], json!([]));

    plant.send(&[scan(&plant, "bowed", 2, 0.0)], "");
    let bowed = |[x, y, z]: [f64; 3]| [x, y, z + 0.6 * ((x - 55.0) / 55.0).powi(2)];
    let file = write(&plant, "probes/bowed.csv", sample(&plant, (3, 80), 0.002).into_iter().map(bowed));
    let fused = send_probes(&plant, &file);
    assert_eq!([&fused["scan_conformance"], &fused["conformance"]], ["pass", "fail"]);
    send_probes(&plant, &file);
    let alarms = plant.json("alarms list --kind failed_piece")["alarms"].take();
    assert_eq!(json!([alarms[0]["state"], alarms[0]["signals"]]), json!(["open", 1]));
    assert_says(&alarms[0]["events"][0]["message"], "piece bowed failed: with its probe points");
}

#[test]
fn probe_points_meet_their_scans_in_any_order_across_kills_and_repeats() {
    let mut plant = Plant::running("", PART);
    let (early, late) = (probes(&plant, "A", 1), probes(&plant, "B", 2));
    assert_eq!(send_probes(&plant, &early)["status"], "waiting");
    assert_eq!(plant.metric("formwatch_waiting_probes"), 1.0);
    plant.daemon = None;
    let messages = [
        ("scans", "A", scan(&plant, "A", 1, 0.3)),
        ("scans", "B", scan(&plant, "B", 2, 0.3)),
        ("probes", "B", late.clone()),
        ("probes", "B", late.clone()),
        ("scans", "B", scan(&plant, "B-again", 3, 0.3)),
        ("probes", "A", early),
    ];
    for (kind, serial, file) in messages {
        plant.publish(&format!("formwatch/{kind}/panel/line-1/{serial}"), plant.read(&file));
    }
    for _ in 0..2 {
        plant.start_daemon();
    }
    plant.history(3);
    let history = plant.json("history fusions");
    let fusions = history["fusions"].as_array().unwrap();
    let outline = Vec::from_iter(fusions.iter().map(|at| json!([at["serial"], at["scan_id"], at["conformance"]])));
    assert_eq!(
        json!([outline, history["unpaired"]]),
        json!([[["A", 1, "pass"], ["B", 2, "pass"], ["B", 3, "pass"]], []])
    );
    assert_eq!(send_probes(&plant, &late), as_stored(&fusions[2]));
    assert_eq!(plant.get("/api/v1/scans/2/fusions")["fusions"], json!([fusions[1]]));

    plant.write("probes/A.csv", "no points");
    assert_eq!(send_probes(&plant, "probes/A.csv")["status"], "rejected");
    write(&plant, "probes/A.csv", sample(&plant, (3, 60), 0.002).iter().map(|at| at.map(|mm| mm / 1000.0)));
    let rejected = send_probes(&plant, "probes/A.csv");
    assert_says(&rejected["reason"], "as the probe unit");
    assert_says(plant.error(&format!("correction adopt {} --reason x", rejected["id"])), "it was rejected");
    plant.configure("", &format!("{PART}probe_unit = \"m\""));
    plant.reload();
    assert_eq!(send_probes(&plant, "probes/A.csv")["conformance"], "pass");
}

#[test]
fn later_pieces_under_one_serial_are_not_fused_with_the_first_ones_probe_points() {
    let plant = Plant::running("", PART);
    assert_eq!(check(&plant, "same", 1, 0.0)["conformance"], "pass");
    let fusion_of = |seed: u32, bow: f64| {
        let result = plant.send(&[scan(&plant, "same", seed, bow)], "").remove(0);
        (
            result["conformance"].clone(),
            plant.get(&format!("/api/v1/scans/{}/fusions", result["id"]))["fusions"][0].clone(),
        )
    };
    for (seed, bow, verdict) in [(2, 0.4, "fail"), (3, 0.06, "pass")] {
        let (own, fusion) = fusion_of(seed, bow);
        assert_eq!([&own, &fusion["status"]], [verdict, "rejected"]);
        assert_says(&fusion["reason"], "may be of another piece, as their surfaces differ");
        // The broker may deliver the probe points twice.
        assert_eq!(send_probes(&plant, "probes/same.csv"), as_stored(&fusion));
    }
    plant.write("again/same.csv", plant.text("probes/same.csv").replace('\n', "\r\n"));
    assert_says(&send_probes(&plant, "again/same.csv")["reason"], "may be of another piece");
    assert_eq!(fusion_of(20, 0.0).1, Value::Null, "the latest probe points have never been fused");
    assert_eq!(send_probes(&plant, "again/same.csv")["conformance"], "pass");
    (4..10).for_each(|seed| assert_eq!(fusion_of(seed, 0.0).1["conformance"], "pass", "a true rescan"));
    assert_eq!(check(&plant, "same", 10, 0.4)["conformance"], "pass", "a piece with probe points of its own");
}

#[test]
fn probe_points_that_may_be_of_a_rejected_scan_are_not_given_to_the_piece_before_or_after_it() {
    let plant = Plant::running("", PART);
    let send_rejected = |text: &str| {
        plant.write("broken/same.ply", text);
        plant.send(&["broken/same.ply".to_owned()], "");
    };
    send_rejected("first");
    let waiting = probes(&plant, "same", 1);
    assert_eq!(send_probes(&plant, &waiting)["status"], "waiting");
    assert_eq!(plant.send(&[scan(&plant, "same", 2, 0.4)], "")[0]["conformance"], "fail");
    assert_says(&plant.get("/api/v1/scans/2/fusions")["fusions"][0]["reason"], "may be of scan 1, which was rejected");
    assert_eq!(send_probes(&plant, &waiting)["status"], "fused", "a person has sent them again");

    send_rejected("second");
    assert_says(&send_probes(&plant, &probes(&plant, "same", 3))["reason"], "may be of scan 3, which was rejected");
}

#[test]
fn a_correction_outlives_retention_but_not_its_nominal() {
    let mut plant = Plant::running("", PART);
    let (source, other) = (check(&plant, "A", 1, 0.3), check(&plant, "B", 2, 0.3));
    plant.json(&format!("correction adopt {} --reason master", source["id"]));
    send_probes(&plant, &probes(&plant, "never-scanned", 3));
    plant.json("baseline restart --reason test");
    plant.json("alarms acknowledge 1 --cause bias");
    plant.send(&[scan(&plant, "C", 4, 0.3)], "");
    let long_ago = "UPDATE results SET json = json_set(json, '$.received_at', '2001-01-01T00:00:00Z'); UPDATE probes SET received_at = 0";
    plant.database("data").execute_batch(long_ago).unwrap();
    plant.configure("", &format!("{PART}[retention]\nnumbers_days = 1"));
    assert_eq!(plant.json("prune")["scans"], 1);
    assert_eq!(plant.json("history fusions"), json!({ "fusions": [source], "unpaired": [], "next": null }));
    plant.get(&format!("/api/v1/fusions/{}/map", source["id"]));
    assert_says(plant.error(&format!("correction adopt {} --reason x", other["id"])), "there is no fusion");
    assert_eq!(plant.send(&[scan(&plant, "D", 5, 0.3)], "")[0]["conformance"], "pass");

    plant.configure("", &PART.replace("2.5", "2.4"));
    plant.start_daemon();
    assert_eq!(plant.send(&[scan(&plant, "E", 6, 0.3)], "")[0]["correction"], Value::Null);
    assert_says(plant.error(&format!("correction adopt {} --reason x", source["id"])), "earlier nominal");
    assert_says(&send_probes(&plant, &probes(&plant, "D", 5))["reason"], "another revision");
}

#[test]
fn a_broker_that_refuses_fused_results_holds_up_no_scan() {
    let mut plant = Plant::new();
    let rules = ["scans", "probes", "results"].map(|kind| format!("topic formwatch/{kind}/#\n")).concat();
    plant.write("acl", &rules);
    plant.configure_broker("allow_anonymous true\nacl_file acl");
    plant.configure("", PART);
    plant.start_broker();
    plant.start_daemon();
    plant.publish("formwatch/probes/panel/line-1/A", plant.read(&probes(&plant, "A", 1)));
    wait_for("the refusal", || plant.text("daemon.log").contains("NotAuthorized").then_some(()));
    assert_eq!(field(&plant.send(&[scan(&plant, "A", 1, 0.3)], ""), "status"), ["measured"]);
    assert_eq!(plant.get("/api/v1/fusions")["fusions"][0]["conformance"], "pass");
    plant.write("acl", rules + "topic formwatch/fused/#\n");
    plant.broker.as_ref().unwrap().signal("HUP");
    wait_for("the outbox", || (plant.metric("formwatch_unpublished_results") == 0.0).then_some(()));
}

#[test]
fn a_plants_own_layout_takes_probe_points_only_on_a_topic_that_it_names() {
    let own = "scan_topic = \"formwatch/probes/{part}/{station}/{serial}\"";
    let mut plant = Plant::running(own, PART);
    plant.send(&[scan(&plant, "A", 1, 0.3)], "");
    let file = probes(&plant, "A", 1);
    assert_says(plant.error(&format!("send --probes {file}")), "set probe_topic");
    plant.configure(&format!("{own}\nprobe_topic = \"formwatch/+/{{part}}/{{station}}/{{serial}}\""), PART);
    assert_says(plant.error("check"), "a fixed level of its own");
    plant.configure(&format!("{own}\nprobe_topic = \"cmm/{{station}}/{{serial}}\"\ndefault_part = \"panel\""), PART);
    plant.start_daemon();
    assert_eq!(send_probes(&plant, &file)["conformance"], "pass");
}
