//! Backups of a running daemon, and restoring them.

use crate::support::{BINARY, Plant, Running, Workshop, wait_for};
use crate::{assert_says, field};

#[test]
fn a_backup_taken_under_load_restores_to_a_history_that_carries_on_as_the_original_did() {
    let mut plant = Plant::running("", Workshop::PART);
    let scans = plant.scans(1..25, "");
    plant.send(&scans[..22], "");
    let dented = plant.scans(30..31, "--dent 0.3 --dent-sd 4");
    plant.send(&dented, "");
    let mut sender = Running::start(&mut plant.program(BINARY, "send scans --station busy"), &plant.path("send.log"));
    wait_for("the load", || plant.text("send.log").contains("sim-").then_some(()));
    let made = plant.json("backup copy");
    assert!(sender.0.wait().unwrap().success() && made["scans"].as_u64() >= Some(24));
    let next = plant.send(&scans[22..], "");
    let (original, alarms) = (plant.history(50), plant.get("/api/v1/alarms?station=line-1"));
    assert_says(plant.error("restore copy"), "stop it before restoring");

    plant.daemon = None;
    std::fs::remove_dir_all(plant.path("data")).unwrap();
    plant.json("restore copy");
    plant.start_daemon();
    let restored = plant.history(24);
    assert_eq!(restored[..24], original[..24]);
    assert_eq!(plant.get("/api/v1/alarms?station=line-1"), alarms);
    assert_eq!(std::fs::read(plant.scan_file("data", &restored[22])).unwrap(), plant.read(&dented[0]));
    let again = plant.send(&scans[22..], "");
    assert_eq!((field(&again, "control"), &again[1]["charts"]), (vec!["in_control"; 2], &next[1]["charts"]));
}

#[test]
fn a_backup_without_scans_still_holds_those_that_wait() {
    let mut plant = Plant::running("", Workshop::PART);
    plant.send(&plant.scans(1..3, ""), "");
    plant.daemon = None;
    let waiting =
        "INSERT INTO inbox SELECT NULL, part, station, 'waiting', digest, 0, '[]', NULL, 0, 0 FROM scans WHERE id = 2";
    plant.database("data").execute(waiting, []).unwrap();
    assert_eq!(plant.json("backup copy --without-scans")["scan_files"], 1);
    std::fs::remove_dir_all(plant.path("data")).unwrap();
    plant.json("restore copy");
    plant.start_daemon();
    assert_eq!(field(&plant.history(3)[2..], "status"), ["measured"]);
}

#[test]
fn neither_command_destroys_anything_and_damage_is_named() {
    let workshop = Workshop::new();
    workshop.write("formwatch.toml", Workshop::PART);
    assert_says(workshop.error("backup copy"), "no history");
    let import = |piece| workshop.json(&format!("import {} --station a", workshop.scans(piece..piece + 1, "")[0]));
    let count = || workshop.json("history")["scans"].as_array().unwrap().len();
    let first = import(1)["scans"][0].clone();
    ["copy", "torn", "holed"].iter().for_each(|name| drop(workshop.json(&format!("backup {name}"))));
    import(2);
    workshop.write("torn/formwatch.db", &workshop.read("torn/formwatch.db")[..8192]);
    std::fs::write(workshop.scan_file("holed", &first), "rot").unwrap();
    for (command, words) in [
        ("backup copy", "not an empty folder"),
        ("restore copy", "--replace"),
        ("restore scans --replace", "`formwatch backup` finished"),
        ("restore torn --replace", "database is damaged"),
        ("restore holed --replace", "only 0 of its 1 scan files"),
    ] {
        assert_says(workshop.error(command), words);
    }
    assert_eq!(count(), 2);

    let replaced = workshop.json("restore copy --replace")["replaced"].as_str().unwrap().to_owned();
    let aside: u32 =
        workshop.database(&replaced).query_row("SELECT count(*) FROM scans", [], |row| row.get(0)).unwrap();
    assert_eq!((count(), aside), (1, 2));
    std::fs::write(workshop.scan_file("data", &first), "rot").unwrap();
    assert_eq!(workshop.json("backup later")["damaged_files"][0], first["digest"]);
}
