//! Scanners' clocks that are wrong, and a server's clock that jumps.

use std::process::Command;

use serde_json::{Value, json};

use crate::assert_says;
use crate::support::{BINARY, Plant, Workshop, succeed, wait_for};

fn station(plant: &Plant) -> Value {
    plant.get("/api/v1/stations")["stations"][0].take()
}

/// No baseline needs a rejected scan, and only a result that still waits for the broker would keep it.
fn store_removable_scans(plant: &Plant, count: usize) {
    (0..count).for_each(|serial| plant.publish(&format!("formwatch/scans/panel/a/{serial}"), serial.to_string()));
    plant.history(count);
    wait_for("the receipts", || (plant.metric("formwatch_unpublished_results") == 0.0).then_some(()));
}

/// A shell command that moves the clock of all that follows it.
fn days_ahead(days: i32) -> String {
    let library = succeed(Command::new("faketime").args(["-f", "+0", "printenv", "LD_PRELOAD"]));
    format!("export LD_PRELOAD='{}' FAKETIME={days:+}d NO_FAKE_STAT=1 DONT_FAKE_MONOTONIC=1", library.trim())
}

#[test]
fn state_yield_and_charts_follow_arrival_whatever_the_scanners_clock_says() {
    let plant = Plant::running("", Workshop::PART);
    let good = plant.send(&plant.scans(1..23, ""), "");
    assert!(good.iter().all(|scan| scan["time_warning"].is_null()));
    let ahead = plant.send(&plant.scans(23..24, ""), "--scanned-at 2236-01-01T00:00:00Z").remove(0);
    assert_says(&ahead["time_warning"], "years after it arrived");
    let failed = plant.send(&plant.scans(24..26, "--dent 2 --dent-sd 6"), "--scanned-at 1970-01-01T00:05:00Z");
    assert_says(&failed[1]["time_warning"], "years before it arrived");
    assert_eq!(failed[1]["scanned_at"], "1970-01-01T00:05:00Z");

    let assert_present = || {
        let now = station(&plant);
        assert_eq!(json!([now["last_scan"]["serial"], now["implausible_times"]]), json!(["sim-00025", 3]));
        now["recent_yield"].as_f64().unwrap()
    };
    assert_eq!(assert_present(), 23.0 / 25.0);
    assert_eq!(plant.metric("formwatch_implausible_times_total"), 3.0);
    assert!(plant.metric("formwatch_last_implausible_time_timestamp_seconds") > 0.0);
    let overview = plant.get_text("/");
    assert!(overview.contains("time is doubtful") && !overview.contains("days ago"), "{overview}");
    let charts = plant.get_text("/station?part=panel&station=line-1");
    assert!(charts.find("sim-00023").unwrap() < charts.find("sim-00025").unwrap());

    plant.configure("", &Workshop::PART.replace("2.5", "3"));
    // An old file that is imported now is not the station's last scan, and a new one is.
    let files = plant.scans(30..32, "");
    std::fs::File::open(plant.path(&files[0])).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    let import = |file: &String| plant.json(&format!("import {file} --station line-1"))["scans"][0].take();
    assert!(import(&files[0])["time_warning"].is_null());
    assert_present();
    import(&files[1]);
    assert_eq!(station(&plant)["last_scan"]["serial"], "sim-00031");
    assert_eq!(plant.get("/api/v1/mean-map")["revision"], 2);
}

#[test]
fn no_time_that_is_taken_or_stored_breaks_a_query_a_page_or_the_metrics() {
    for zone in ["Pacific/Kiritimati", "America/Adak"] {
        let mut plant = Plant::new();
        plant.write("formwatch.toml", format!("time_zone = \"{zone}\"\n{}", plant.text("formwatch.toml")));
        plant.start_broker();
        plant.start_daemon();
        let times = [
            "0001-01-01T00:00:00+23:59",
            "9998-12-31T23:59:59-23:59",
            "1969-12-31T23:59:59.999Z",
            "2016-12-31T23:59:60Z",
        ];
        for (piece, time) in (1..).zip(times.into_iter().chain(["2000-01-01T00:00:00Z"])) {
            assert_eq!(
                plant.send(&plant.scans(piece..piece + 1, ""), &format!("--scanned-at {time}"))[0]["status"],
                "measured"
            );
        }
        // As an import of a file with such a date left it.
        let far = "UPDATE results SET json = json_set(json, '$.scanned_at', '+12000-01-01T00:00:00Z') WHERE scan_id = 5;
                   UPDATE scans SET scanned_at = 316516204800000 WHERE id = 5; UPDATE numbers SET scanned_at = 316516204800000 WHERE scan_id = 5;
                   UPDATE quarters SET starts_at = 316516204800000 WHERE starts_at = 946684800000";
        plant.database("data").execute_batch(far).unwrap();
        let own = "part=panel&station=line-1";
        let mut paths =
            Vec::from(["/metrics", "/", "/scans", "/api/v1/stations", "/api/v1/mean-map"].map(str::to_owned));
        paths.extend(
            ["/station?", "/station?by=shift&", "/place?at=56,28,16&", "/compare?", "/baselines?", "/probes?"]
                .map(|page| format!("{page}{own}")),
        );
        paths.extend((1..=5).map(|id| format!("/scans/{id}")));
        paths.extend(["table", "csv", "dfq"].map(|format| format!("/api/v1/scans?format={format}")));
        let queries = ["numbers?", "buckets?by=hour&", "buckets?by=shift&", "buckets?by=day&"];
        paths.extend(queries.iter().flat_map(|query| {
            ["json", "csv", "svg"].map(|format| format!("/api/v1/{query}name=rms_mm&format={format}"))
        }));
        paths.iter().for_each(|path| drop(plant.get_text(path)));

        let mut page = plant.get("/api/v1/scans?limit=1");
        for id in [1, 3, 4, 2] {
            assert_eq!(page["scans"][0]["id"], id);
            page = plant.get(&format!("/api/v1/scans?limit=1&after={}", page["next"].as_str().unwrap()));
        }
        plant.configure("", &Workshop::PART.replace("2.5", "3"));
        assert_eq!(plant.json("replay --apply --reason again")["after"]["pass"], 5);
    }
}

#[test]
fn a_server_clock_that_jumps_ahead_removes_nothing_until_the_days_have_passed_or_a_person_says_so() {
    let mut plant = Plant::running("", &format!("{}[retention]\nscans_days = 30\nnumbers_days = 90", Workshop::PART));
    store_removable_scans(&plant, 3);

    plant.start_daemon_after(&days_ahead(3650));
    plant.await_readiness("ready");
    wait_for("the daemon's pass", || (plant.metric("formwatch_clock_gap_seconds") > 3649.0 * 86_400.0).then_some(()));
    assert_says(plant.text("daemon.log"), "Retention does not count those 3650 days");
    plant.daemon = None;

    let prune = |days: i32, flags: &str| {
        let script = format!("{} && exec \"$0\" prune --json {flags}", days_ahead(days));
        let output = plant.program("sh", "-c").args([&script, BINARY]).output().unwrap();
        let removed: Value = serde_json::from_slice(&output.stdout).unwrap();
        json!([removed["scan_files"], removed["scans"], removed["clock_gaps"].as_array().map_or(0, Vec::len)])
    };
    assert_eq!(prune(3679, ""), json!([0, 0, 1]));
    assert_eq!(prune(3681, ""), json!([3, 0, 1]));
    assert_eq!(prune(40, ""), json!([0, 0, 1]), "the clock is mended");
    assert_eq!(prune(7300, ""), json!([0, 0, 2]));
    assert_eq!(prune(7300, "--trust-clock"), json!([0, 3, 0]));
}

#[test]
fn scans_that_came_while_the_servers_clock_was_behind_stay_when_it_is_mended() {
    let mut plant = Plant::running("", &format!("{}[retention]\nnumbers_days = 90", Workshop::PART));
    plant.start_daemon_after(&days_ahead(-3650));
    plant.await_readiness("ready");
    store_removable_scans(&plant, 2);
    plant.daemon = None;
    let removed = plant.json("prune");
    assert_eq!(json!([removed["scans"], removed["clock_gaps"].as_array().unwrap().len()]), json!([0, 1]));
    assert_eq!(plant.json("prune --trust-clock")["scans"], 2);
}
