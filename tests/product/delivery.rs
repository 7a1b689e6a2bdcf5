//! Exactly one row a scan, whatever happens on the way.

use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{BINARY, Plant, Running, Workshop, wait_for};
use crate::{as_stored, assert_says, field};

fn topic(piece: usize) -> String {
    format!("formwatch/scans/panel/a/{piece:02}")
}

#[test]
fn kills_a_broker_restart_and_repeats_leave_the_history_of_a_calm_run() {
    let calm = Plant::running("", Workshop::PART);
    let scans: Vec<Vec<u8>> = (1..41)
        .map(|piece| calm.scan(piece, if piece > 25 && piece % 5 == 0 { "--dent 0.2 --dent-sd 4" } else { "" }))
        .collect();
    calm.publish_all(scans.iter().enumerate().map(|(piece, scan)| (topic(piece), scan.clone())), false);
    let essence = |plant: &Plant| {
        Vec::from_iter(
            plant
                .history(40)
                .iter()
                .map(|scan| json!([scan["id"], scan["serial"], scan["charts"], scan["deviation_mm"]])),
        )
    };

    for protocol in ["5", "3.1.1"] {
        let mut rough = Plant::running(&format!("protocol = \"{protocol}\""), Workshop::PART);
        for (piece, scan) in scans.iter().enumerate() {
            rough.publish_all([(topic(piece), scan.clone())], piece % 7 == 0);
            if piece % 3 == 2 {
                // Each kill comes at another stage.
                wait_for("progress", || (rough.metric("formwatch_backlog_scans") < 4.0).then_some(()));
                std::thread::sleep(Duration::from_millis((piece as u64 * 7) % 60));
                rough.daemon = None;
                rough.publish(&topic(piece - 2), &scans[piece - 2]);
                rough.start_daemon();
            }
            if piece == 24 {
                rough.broker.take().unwrap().terminate();
                rough.start_broker();
            }
        }
        assert_eq!(essence(&rough), essence(&calm));
        assert_eq!(rough.metric("formwatch_out_of_control_total"), calm.metric("formwatch_out_of_control_total"));
    }
}

#[test]
fn the_same_bytes_get_the_stored_result_and_other_bytes_are_a_rescan() {
    let plant = Plant::running("", Workshop::PART);
    let scans = plant.scans(1..3, "");
    plant.write("broken.ply", "ply\n");
    let files = [&scans[0], &scans[0], &scans[1], "broken.ply", "broken.ply"];
    let results: Vec<Value> =
        files.iter().map(|file| plant.send(&[file.to_string()], "--serial A-1").remove(0)).collect();
    assert!(
        results[0]["stored"].is_null() && as_stored(&results[0]) == results[1] && as_stored(&results[3]) == results[4]
    );
    assert_eq!(field(&plant.history(3), "status"), ["measured", "measured", "rejected"]);
}

#[test]
fn chunks_in_any_order_outlive_a_kill_and_an_unfinished_transfer_names_its_gaps() {
    let mut plant = Plant::running("", Workshop::PART);
    let scan = plant.scan(1, "");
    let pieces: Vec<&[u8]> = scan.chunks(scan.len().div_ceil(8)).collect();
    let send = |plant: &Plant, serial: &str, indices: &[usize]| {
        plant.publish_all(
            indices
                .iter()
                .map(|index| (format!("formwatch/chunks/panel/a/{serial}/t1/{index}/8"), pieces[*index].to_vec())),
            false,
        );
    };
    send(&plant, "chunked", &[7, 2, 2, 5]);
    send(&plant, "unfinished", &[0, 1, 3, 7]);
    plant.publish("formwatch/scans/panel/a/whole", &scan);
    plant.history(1);
    plant.start_daemon();
    assert_eq!(plant.metric("formwatch_open_transfers"), 2.0);
    send(&plant, "chunked", &[0, 6, 1, 4, 3, 3]);
    plant.history(2);

    plant.configure("transfer_timeout_s = 1", Workshop::PART);
    plant.start_daemon();
    let history = plant.history(3);
    assert_eq!(field(&history, "serial"), ["whole", "chunked", "unfinished"]);
    assert_eq!(
        [&history[0]["digest"], &history[0]["deviation_mm"]],
        [&history[1]["digest"], &history[1]["deviation_mm"]]
    );
    assert_says(&history[2]["reason"], "2, 4-6 never came");
    assert_eq!(plant.metric("formwatch_open_transfers"), 0.0);
}

#[test]
fn send_cuts_a_file_to_the_brokers_packet_limit() {
    let plant = Plant::running("", Workshop::PART);
    for (piece, flags) in [(1, "--protocol 3.1.1"), (2, "--protocol 5 --chunk-size 50000000")] {
        let result = plant.send(&plant.scans(piece..piece + 1, "--points 130000"), flags).remove(0);
        assert!(result["points"]["valid"].as_u64().unwrap() > 120_000, "{result}");
    }
}

#[test]
fn send_retries_until_there_is_a_broker_and_then_a_daemon() {
    let mut plant = Plant::new();
    let scan = plant.scans(1..2, "").remove(0);
    assert_says(plant.error(&format!("send {scan} --timeout 0.2")), "no result yet");
    let mut sender =
        Running::start(&mut plant.program(BINARY, &format!("send {scan} --retry-after 0.1")), &plant.path("send.log"));
    wait_for("a failed connection", || plant.text("send.log").contains("cannot connect").then_some(()));
    plant.start_broker();
    wait_for("a lost scan", || plant.text("send.log").contains("sent again").then_some(()));
    plant.start_daemon();
    assert!(wait_for("the result", || sender.0.try_wait().unwrap()).success());
    assert_eq!(plant.history(1).len(), 1);
}

#[test]
fn a_watched_file_is_sent_only_once_it_is_whole() {
    let plant = Plant::running("", Workshop::PART);
    let [slow, quick] = [1, 2].map(|piece| plant.scan(piece, ""));
    std::fs::create_dir(plant.path("outbox")).unwrap();
    plant.write("outbox/slow.ply", &slow[..50_000]);
    plant.write("outbox/draft.ply.tmp", &quick);
    let watcher =
        Running::start(&mut plant.program(BINARY, "send --watch outbox --settle 0.5"), &plant.path("send.log"));
    plant.write("outbox/quick.ply", &quick);
    plant.history(1);
    plant.write("outbox/slow.ply", &slow);
    let history = plant.history(2);
    assert_eq!((field(&history, "serial"), field(&history, "status")), (vec!["quick", "slow"], vec!["measured"; 2]));
    assert!(watcher.terminate().success());
}

#[test]
fn while_nothing_can_be_written_nothing_is_acknowledged_and_nothing_is_lost() {
    let mut plant = Plant::new();
    let scans = plant.scans(1..4, "");
    plant.start_broker();
    // A file size limit makes every write fail, as on a full disk, and needs no privilege to mount one.
    let start_and_fill = |plant: &mut Plant| {
        plant.start_daemon_after("trap '' XFSZ");
        plant.await_readiness("ready");
        limit_files(plant, "1000");
    };
    start_and_fill(&mut plant);
    plant.publish(&topic(0), plant.read(&scans[0]));
    assert_eq!(plant.await_readiness("free some disk space"), 503);
    assert_eq!((plant.metric("formwatch_storage_failing"), plant.history(0).len()), (1.0, 0));
    limit_files(&plant, "unlimited");
    plant.history(1);
    plant.await_readiness("ready");
    assert_eq!(plant.metric("formwatch_storage_failing"), 0.0);

    start_and_fill(&mut plant);
    plant.publish_all([1, 2].map(|piece| (topic(piece), plant.read(&scans[piece]))), false);
    plant.await_readiness("free some disk space");
    plant.start_daemon();
    assert_eq!(field(&plant.history(3), "serial"), ["00", "01", "02"]);
}

fn limit_files(plant: &Plant, bytes: &str) {
    let arguments = format!("--pid {} --fsize={bytes}:", plant.daemon.as_ref().unwrap().0.id());
    assert!(plant.program("prlimit", &arguments).status().unwrap().success());
}

#[test]
fn a_second_daemon_on_the_same_data_is_refused() {
    let plant = Plant::running("", Workshop::PART);
    assert_says(plant.error("run"), "another formwatch is running");
    assert_eq!(plant.send(&plant.scans(1..2, ""), "")[0]["status"], "measured");
}

/// Stops the daemon, and spools a copy of a scan that was in hand at this many of its deaths.
fn spool_suspect(plant: &mut Plant, file: &[String], deaths: u32) -> rusqlite::Connection {
    let digest = plant.send(file, "")[0]["digest"].clone();
    plant.daemon = None;
    let db = plant.database("data");
    let spooled = "INSERT INTO inbox (id, part, station, serial, digest, received_at, properties, refusal, attempts) VALUES (NULL, 'panel', 'line-1', 'suspect', ?, 0, '[]', NULL, ?)";
    db.execute(spooled, (digest.as_str(), deaths)).unwrap();
    db
}

#[test]
fn a_scan_that_keeps_killing_the_daemon_is_set_aside() {
    let mut plant = Plant::running("", Workshop::PART);
    let files = plant.scans(1..3, "");
    spool_suspect(&mut plant, &files[..1], 5);
    plant.start_daemon();
    assert_says(&plant.send(&files[..1], "--serial suspect")[0]["reason"], "set aside");
    assert_eq!(plant.send(&files[1..], "")[0]["status"], "measured");
}

#[test]
fn a_scan_is_not_blamed_for_a_crash_loop_with_another_cause() {
    let mut plant = Plant::running("", Workshop::PART);
    let files = plant.scans(1..2, "");
    let db = spool_suspect(&mut plant, &files, 4);
    for _ in 0..3 {
        plant.start_daemon();
        plant.daemon = None;
    }
    assert_eq!(db.query_row("SELECT attempts FROM inbox", [], |row| row.get(0)), Ok(4));
    plant.start_daemon();
    assert_eq!(plant.send(&files, "--serial suspect")[0]["status"], "measured");
}
