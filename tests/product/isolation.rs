//! One stream's trouble stops no other.

use serde_json::{Value, json};

use crate::fusion::probes;
use crate::support::{Plant, Workshop, succeed, wait_for};
use crate::{assert_says, field};

const SET_ASIDE: &str = "formwatch_station_set_aside{part=\"panel\",station=\"a\"}";

fn send(plant: &Plant, station: &str, piece: u32) -> Value {
    plant.send(&plant.scans(piece..piece + 1, ""), &format!("--station {station}")).remove(0)
}

fn with_baseline_at_a() -> Plant {
    let plant = Plant::running("", Workshop::PART);
    assert_eq!(plant.send(&plant.scans(1..23, ""), "--station a").last().unwrap()["baseline"], 1);
    plant
}

fn assert_others_go_on(plant: &Plant, piece: u32) {
    assert_eq!(send(plant, "b", piece)["status"], "measured");
    assert_eq!((plant.get_text("/readyz").as_str(), plant.metric("formwatch_storage_failing")), ("ready\n", 0.0));
    assert_says(plant.get_text("/"), "panel");
}

#[test]
fn a_time_at_the_edge_of_the_calendar_is_learned_from_like_any_other() {
    let plant = Plant::running("", Workshop::PART);
    for (piece, time) in [(1, "0001-01-01T00:00:00+01:00"), (2, "9998-12-31T23:30:00-05:00")] {
        let result = plant.send(&plant.scans(piece..piece + 1, ""), &format!("--station a --scanned-at {time}"));
        assert_eq!(result[0]["control"], "learning");
    }
    assert_eq!(plant.send(&plant.scans(3..24, ""), "--station a").last().unwrap()["baseline"], 1);
    assert_eq!(plant.json("baseline list")["baselines"][0]["scans"][0], 1);
    assert_others_go_on(&plant, 30);
}

#[test]
fn a_damaged_baseline_or_memory_sets_its_station_aside_until_it_is_rebuilt_and_no_scan_is_lost() {
    let mut plant = with_baseline_at_a();
    let damages = ["UPDATE baselines SET model = x'0100ff'", "UPDATE monitors SET memory = x'' WHERE station_id = 1"];
    for (piece, damage) in (30..).zip(damages) {
        plant.daemon = None;
        plant.database("data").execute(damage, []).unwrap();
        plant.start_daemon();
        let refused = send(&plant, "a", piece);
        assert_says(&refused["reason"], "panel at a is set aside, as a stored");
        assert_says(&refused["reason"], "formwatch baseline rebuild");
        assert_eq!(plant.metric(SET_ASIDE), 1.0);
        assert_says(plant.get_text("/"), "This station is set aside");
        assert_others_go_on(&plant, piece);

        plant.json("baseline rebuild --station a --reason damaged");
        assert_eq!(plant.metric(SET_ASIDE), 0.0);
        plant.json("replay --status rejected --apply --reason damaged");
        assert_eq!(plant.get(&format!("/api/v1/scans/{}", refused["id"]))["control"], "in_control");
    }
}

#[test]
fn a_damaged_row_is_named_and_mended_from_its_file_or_left_out_while_its_station_learns_on() {
    let plant = Plant::running("", Workshop::PART);
    let files = plant.scans(1..11, "");
    let published = plant.send(&files, "--station a");
    let damage =
        "UPDATE results SET json = '{' WHERE scan_id = 10; UPDATE maps SET detail = x'01' WHERE scan_id IN (4, 5)";
    plant.database("data").execute_batch(damage).unwrap();
    std::fs::remove_file(plant.scan_file("data", &published[3])).unwrap();
    assert_others_go_on(&plant, 40);
    assert_eq!(plant.send(&plant.scans(11..26, ""), "--station a").last().unwrap()["baseline"], 1);
    let baseline = plant.json("baseline list")["baselines"][0].take();
    assert_eq!([&baseline["left_out"][0]["scan_id"], &baseline["scans"][3], &baseline["scans"][8]], [4, 5, 10]);
    assert_says(&plant.get("/api/v1/stations")["stations"][0]["fault"]["message"], "result of scan 10 is damaged");
    assert!(plant.metric(SET_ASIDE) == 0.0 && plant.metric("formwatch_last_fault_timestamp_seconds") > 0.0);

    assert_says(&plant.send(&files[9..], "--station a")[0]["reason"], "formwatch replay --apply");
    assert_eq!((plant.history(26).len(), &plant.history(26)[9]["status"]), (26, &json!("rejected")));
    assert_says(&plant.json("replay --apply --reason mend")["notes"], "scan 4 is passed over");
    let history = plant.history(26);
    assert_eq!(history[9]["deviation_mm"], published[9]["deviation_mm"]);
    assert_eq!(
        history[9]["received_at"], history[10]["received_at"],
        "retention must not take it for older than it is"
    );
    plant.get("/api/v1/scans/5/map");
}

#[test]
fn damage_in_the_tables_that_all_stations_share_stops_no_other_and_no_page() {
    let mut plant = with_baseline_at_a();
    plant.daemon = None;
    let damage = "PRAGMA foreign_keys = OFF;
        INSERT INTO inbox (part, station, serial, digest, received_at, properties)
            SELECT part, station, cast(x'ff' AS TEXT), digest, 1, '{' FROM scans WHERE id = 1;
        UPDATE monitors SET baseline_id = 999, learning_reason = cast(x'ff' AS TEXT);
        UPDATE baselines SET warnings = '{'";
    plant.database("data").execute_batch(damage).unwrap();
    plant.start_daemon();
    assert_others_go_on(&plant, 30);
    assert_says(&plant.json("history --status rejected")["scans"][0]["reason"], "entry in the spool is damaged");
    assert_says(&send(&plant, "a", 31)["reason"], "formwatch baseline build");
    assert_says(plant.get_text("/baselines"), "baseline is missing");
    plant.json("baseline build --station a --reason mend");
    assert_eq!(send(&plant, "a", 32)["baseline"], 2);
}

#[test]
fn a_station_for_which_nothing_can_be_stored_waits_alone_and_then_goes_on() {
    let mut plant = Plant::running("", Workshop::PART);
    send(&plant, "a", 1);
    let db = plant.database("data");
    let refuse = "CREATE TRIGGER refuse BEFORE INSERT ON scans WHEN new.station = 'a' BEGIN SELECT raise(ABORT, 'a bad row'); END";
    db.execute_batch(refuse).unwrap();
    let scans = plant.scans(2..14, "");
    plant.publish_all(
        scans.iter().zip(2..).map(|(file, at)| (format!("formwatch/scans/panel/a/{at}"), plant.read(file))),
        false,
    );
    wait_for("the fault", || plant.text("daemon.log").contains("this station's scans wait in the spool").then_some(()));
    assert_others_go_on(&plant, 20);
    assert_eq!(plant.metric(SET_ASIDE), 1.0);

    db.execute_batch("DROP TRIGGER refuse").unwrap();
    plant.start_daemon();
    assert_eq!((field(&plant.history(14), "status"), plant.metric(SET_ASIDE)), (vec!["measured"; 14], 0.0));
}

/// Reading a pipe that nobody writes to hangs, so the station's learning lasts until the test ends it.
#[test]
fn a_station_that_is_learning_holds_up_no_other() {
    let plant = with_baseline_at_a();
    let first = plant.get("/api/v1/scans/1");
    let file = plant.scan_file("data", &first);
    std::fs::remove_file(&file).unwrap();
    succeed(plant.program("mkfifo", "").arg(&file));
    plant.configure("", &Workshop::PART.replace("2.5", "3"));
    plant.reload();
    let mut pipe = std::fs::File::options().write(true).open(&file).unwrap();
    let scans = plant.scans(30..42, "");
    plant.publish_all(
        scans.iter().zip(30..).map(|(file, at)| (format!("formwatch/scans/panel/a/{at}"), plant.read(file))),
        false,
    );
    assert_eq!(send(&plant, "b", 50)["status"], "measured");
    assert_eq!(plant.metric("formwatch_backlog_scans"), 12.0);

    std::io::Write::write_all(&mut pipe, &plant.read("scans/sim-00001.ply")).unwrap();
    drop(pipe);
    assert!(plant.history(35)[23..].iter().all(|scan| scan["baseline"] == 2));
}

#[test]
fn a_damaged_map_costs_its_probe_points_their_fusion_and_nothing_else() {
    let plant = Plant::running("", Workshop::PART);
    plant.send(&plant.scans(1..2, ""), "--station a --serial A");
    plant.database("data").execute("UPDATE maps SET deviations = x'00'", []).unwrap();
    let fusion =
        plant.json(&format!("send --probes {} --station a --timeout 170", probes(&plant, "A", 1)))["fusions"][0].take();
    assert_says(&fusion["reason"], "a stored map is damaged");
    assert_eq!(json!([send(&plant, "a", 2)["status"], plant.metric(SET_ASIDE)]), json!(["measured", 0.0]));
    assert_says(&plant.get("/api/v1/stations")["stations"][0]["fault"]["message"], "piece A");
}
