//! Files that are damaged or deleted under the daemon, and a disk that is full.

use std::fs::File;
use std::process::Command;
use std::time::{Duration, SystemTime};

use serde_json::Value;

use crate::fusion::probes;
use crate::support::{BINARY, Plant, Running, Workshop, succeed, wait_for};
use crate::{assert_says, field};

const DENT: &str = "--dent 2 --dent-sd 6";

fn chunks(serial: &str, file: &[u8], count: usize) -> Vec<(String, Vec<u8>)> {
    let piece = |index: usize| file[index * file.len() / count..(index + 1) * file.len() / count].to_vec();
    (0..count)
        .map(|index| (format!("formwatch/chunks/panel/line-1/{serial}/t/{index}/{count}"), piece(index)))
        .collect()
}

#[test]
fn a_file_that_is_damaged_in_the_spool_is_rejected_and_measured_when_it_comes_again() {
    let mut plant = Plant::running("", Workshop::PART);
    let faulty = plant.scans(1..2, DENT);
    let touches = probes(&plant, "A", 1);
    let sent =
        [plant.send(&faulty, "").remove(0), plant.json(&format!("send --probes {touches}"))["fusions"][0].take()];
    plant.daemon = None;
    let others = [plant.scan(2, ""), plant.read(&probes(&plant, "other", 2))];
    for ((result, other), is_probes) in sent.iter().zip(others).zip([false, true]) {
        std::fs::write(plant.scan_file("data", result), other).unwrap();
        let spooled = "INSERT INTO inbox VALUES (NULL, 'panel', 'line-1', 'waited', ?, 0, '[]', NULL, 0, ?)";
        plant.database("data").execute(spooled, (result["digest"].as_str(), is_probes)).unwrap();
    }
    plant.start_daemon();
    assert_says(&plant.history(2)[1]["reason"], "damaged since it was stored");
    assert_says(&plant.get("/api/v1/fusions?serial=waited")["unpaired"][0]["reason"], "damaged since it was stored");
    assert_eq!(plant.send(&faulty, "--serial waited")[0]["conformance"], "fail");
    assert_eq!(plant.json(&format!("send --probes {touches} --serial waited"))["fusions"][0]["status"], "fused");
}

#[test]
fn a_chunk_that_is_damaged_while_it_waits_is_named_and_the_file_can_be_sent_again() {
    let plant = Plant::running("", Workshop::PART);
    let messages = chunks("A", &plant.scan(1, DENT), 3);
    plant.publish_all(messages[..2].to_vec(), false);
    plant.send(&plant.scans(2..3, ""), "");
    let log = plant.path("data/transfers").read_dir().unwrap().next().unwrap().unwrap().path();
    let mut bytes = std::fs::read(&log).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    std::fs::write(&log, bytes).unwrap();
    plant.publish_all(messages[2..].to_vec(), false);
    assert_says(&plant.history(2)[1]["reason"], "piece 1 damaged");
    plant.publish_all(messages, false);
    assert_eq!(plant.history(3)[2]["conformance"], "fail");
    wait_for("the log's removal", || (!log.exists()).then_some(()));
}

#[test]
fn chunks_do_not_pass_through_the_write_ahead_log_that_a_reader_holds() {
    let plant = Plant::running("", Workshop::PART);
    let reader = plant.database("data");
    reader.execute_batch("BEGIN; CREATE TEMP TABLE seen AS SELECT count(*) FROM scans").unwrap();
    let before = plant.metric("formwatch_database_log_bytes");
    let scan = plant.scan(1, "--points 130000");
    plant.publish_all(chunks("A", &scan, 2000), false);
    assert_eq!(plant.history(1)[0]["digest"], blake3::hash(&scan).to_hex().as_str());
    let growth = plant.metric("formwatch_database_log_bytes") - before;
    assert!(growth > 0.0 && growth < scan.len() as f64 / 2.0, "{growth} for {}", scan.len());
}

#[test]
fn chunks_that_an_older_release_left_in_the_database_complete_their_file() {
    let plant = Plant::running("", Workshop::PART);
    let messages = chunks("A", &plant.scan(1, ""), 2);
    let db = plant.database("data");
    db.execute("INSERT INTO transfers VALUES (1, 'panel', 'line-1', 'A', 't', 2, '[[\"batch\",\"B\"]]', 0, NULL)", [])
        .unwrap();
    let first = &messages[0].1;
    db.execute("INSERT INTO chunks VALUES (1, 0, ?, ?)", (blake3::hash(first).as_bytes(), first)).unwrap();
    plant.publish_all(messages[1..].to_vec(), false);
    let result = plant.history(1).remove(0);
    assert_eq!([&result["status"], &result["tags"]["batch"]], ["measured", "B"]);
    assert_eq!(db.query_row("SELECT count(*) FROM chunks", [], |row| row.get(0)), Ok(0));
}

#[test]
fn a_database_that_is_deleted_or_replaced_stops_all_receipts_and_is_rescued() {
    for loss in [
        "rm data/formwatch.db",
        "rm data/formwatch.db-wal",
        "cp data/formwatch.db new && mv new data/formwatch.db",
        "rm -r data",
    ] {
        let mut plant = Plant::running("", Workshop::PART);
        let scans = plant.scans(1..3, "");
        plant.send(&scans[..1], "");
        succeed(plant.program("sh", "-c").arg(loss));
        plant.publish("formwatch/scans/panel/line-1/after", plant.read(&scans[1]));
        assert_eq!(plant.await_readiness("the history is saved"), 503, "{loss}");
        assert_eq!(plant.metric("formwatch_storage_failing"), 1.0);
        assert_says(plant.error(&format!("send {} --timeout 1", scans[0])), "no result yet");

        let (_, advice) = plant.request("/readyz", &[], None).unwrap();
        assert!(plant.daemon.take().unwrap().terminate().success());
        plant.json(advice.split('`').nth(1).unwrap().strip_prefix("formwatch ").unwrap());
        plant.start_daemon();
        let history = plant.history(2);
        assert_eq!(
            (field(&history, "serial"), field(&history, "status")),
            (vec!["sim-00001", "after"], vec!["measured"; 2])
        );
    }
}

#[test]
fn a_database_that_is_overwritten_is_noticed_and_one_that_is_moved_back_or_compacted_goes_on() {
    for overwrite in ["cp backup/formwatch.db data", "cp plain-copy data/formwatch.db", ": > data/formwatch.db"] {
        let mut plant = Plant::running("", Workshop::PART);
        let shell = |plant: &Plant, script: &str| succeed(plant.program("sh", "-c").arg(script));
        let checkpoint =
            |plant: &Plant| plant.database("data").execute_batch("PRAGMA wal_checkpoint(TRUNCATE)").unwrap();
        plant.json("backup backup");
        shell(&plant, "mv data/formwatch.db away");
        plant.await_readiness("the history is saved");
        shell(&plant, "mv away data/formwatch.db");
        plant.await_readiness("ready");
        assert_eq!(shell(&plant, "ls data/backups"), "");

        for sql in ["CREATE TABLE large AS SELECT zeroblob(1000000)", "DROP TABLE large", "VACUUM"] {
            plant.database("data").execute_batch(sql).unwrap();
            checkpoint(&plant);
            assert_eq!(plant.history(0).len(), 0);
        }
        shell(&plant, "cp data/formwatch.db plain-copy");
        plant.send(&plant.scans(1..3, ""), "");
        checkpoint(&plant);
        plant.history(2);
        shell(&plant, overwrite);
        assert_eq!(plant.await_readiness("has been overwritten"), 503);
        assert_eq!(plant.metric("formwatch_storage_failing"), 1.0);
    }
}

/// The plant's data directory as a small file system, which only commands run through this can see.
struct SmallDisk {
    holder: Running,
    /// That directory, as this process can reach it.
    data: std::path::PathBuf,
}

impl SmallDisk {
    fn new(plant: &Plant) -> Self {
        std::fs::create_dir(plant.path("data")).unwrap();
        let script = "mount -t tmpfs -o size=12m none data && echo mounted && exec sleep 3600";
        let holder = Running::start(
            plant.program("unshare", "--map-root-user --mount sh -c").arg(script),
            &plant.path("mount.log"),
        );
        assert_eq!(
            wait_for("the mount", || Some(plant.text("mount.log")).filter(|log| log.ends_with('\n'))),
            "mounted\n"
        );
        Self { data: format!("/proc/{}/cwd/data", holder.0.id()).into(), holder }
    }

    fn formwatch(&self, plant: &Plant, arguments: &str) -> Command {
        let mut command = plant
            .program("nsenter", &format!("--target {} --user --mount --preserve-credentials --wd", self.holder.0.id()));
        command.arg(BINARY).args(arguments.split(' '));
        command
    }

    fn fill(&self, name: &str) {
        let error =
            std::io::copy(&mut std::io::repeat(1), &mut File::create(self.data.join(name)).unwrap()).unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
    }

    fn age(&self, result: &Value, days: u64) {
        let digest = result["digest"].as_str().unwrap();
        let file = File::open(self.data.join(format!("scans/{}/{digest}", &digest[..2]))).unwrap();
        file.set_modified(SystemTime::now() - Duration::from_secs(days * 86_400)).unwrap();
    }
}

#[test]
fn on_a_disk_that_filled_while_it_was_stopped_each_command_says_so_and_makes_room_if_it_can() {
    let mut plant = Plant::new();
    plant.start_broker();
    let disk = SmallDisk::new(&plant);
    let start = |plant: &mut Plant| {
        plant.daemon = Some(Running::start(&mut disk.formwatch(plant, "run"), &plant.path("daemon.log")))
    };
    let keep_for =
        |plant: &Plant, days: u32| plant.configure("", &format!("{}[retention]\nscans_days = {days}", Workshop::PART));
    start(&mut plant);
    plant.await_readiness("ready");
    // No baseline needs the file of a rejected scan.
    for (name, days) in [("a", 50), ("b", 20)] {
        plant.write(name, name.repeat(2_000_000));
        disk.age(&plant.send(&[name.to_owned()], "")[0], days);
    }
    assert!(plant.daemon.take().unwrap().terminate().success());
    disk.fill("first");

    keep_for(&plant, 90);
    for command in ["prune", "history"] {
        assert_says(String::from_utf8_lossy(&disk.formwatch(&plant, command).output().unwrap().stderr), "data is full");
    }
    assert_says(succeed(&mut disk.formwatch(&plant, "backup elsewhere --json")), "\"scans\":2");
    keep_for(&plant, 30);
    assert_says(succeed(&mut disk.formwatch(&plant, "prune")), "Removed 1 scan files");

    disk.fill("second");
    start(&mut plant);
    assert_eq!(plant.await_readiness("data is full"), 503);
    assert_eq!(plant.get_text("/healthz"), "alive\n");
    keep_for(&plant, 10);
    plant.await_readiness("ready");
    assert_eq!(plant.send(&plant.scans(1..2, ""), "")[0]["status"], "measured");
}
