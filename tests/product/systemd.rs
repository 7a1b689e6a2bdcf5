//! The files in systemd/. The tests stand in for the service manager, so its sandbox is only analysed.

use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use crate::support::{BINARY, Plant, Running, Workshop, shipped, succeed, wait_for};
use crate::{assert_says, field};

const UNITS: [&str; 2] = ["formwatch.service", "formwatch-send@.service"];

#[test]
fn the_units_verify_and_their_exposure_is_under_two() {
    let workshop = Workshop::new();
    for name in UNITS {
        workshop.write(name, shipped(&format!("systemd/{name}")).replace("/usr/local/bin/formwatch", BINARY));
        // Without this flag, a misspelt key passes.
        succeed(workshop.program("systemd-analyze", "verify --recursive-errors=no").arg(workshop.path(name)));
        succeed(workshop.program("systemd-analyze", "security --offline=true --threshold=20").arg(workshop.path(name)));
    }
}

/// A shipped file, with the machine's paths and ports moved into the plant.
fn moved(plant: &Plant, name: &str) -> String {
    let text = shipped(&format!("systemd/{name}")).replace("%i", "line-1");
    let within =
        |text: String, top: &str| text.replace(&format!("/{top}/"), &format!("{}/", plant.path(top).display()));
    let text = text
        .replace("listener 1883", "user root\nlistener 1883 127.0.0.1")
        .replace("1883", &plant.mqtt_port.to_string());
    let text = text.replace("[http]", &format!("[http]\nlisten = \"127.0.0.1:{}\"", plant.http_port));
    ["etc", "var", "srv"].into_iter().fold(text, within)
}

/// What systemd would start for a unit, with its variables and credentials.
fn command_of(plant: &Plant, unit: &str) -> Command {
    let text = moved(plant, unit);
    let setting = |key: &str| text.lines().find_map(|line| line.strip_prefix(key)).unwrap();
    let mut command = plant.program(BINARY, setting("ExecStart=/usr/local/bin/formwatch "));
    let (name, source) = setting("LoadCredential=").split_once(':').unwrap();
    plant.write(&format!("run/{unit}/{name}"), plant.read(source));
    std::fs::remove_file(source).unwrap();
    command
        .envs(setting("Environment=").split_once('='))
        .env("CREDENTIALS_DIRECTORY", plant.path(&format!("run/{unit}")));
    command
}

#[test]
fn the_shipped_broker_daemon_and_sender_work_together_and_lose_nothing() {
    let mut plant = Plant::new();
    let places = [
        ("mosquitto.conf", "mosquitto.conf"),
        ("formwatch.acl", "etc/mosquitto/formwatch.acl"),
        ("formwatch.toml", "etc/formwatch/formwatch.toml"),
        ("send.toml", "etc/formwatch/line-1/formwatch.toml"),
    ];
    places.iter().for_each(|(name, place)| plant.write(place, moved(&plant, name)));
    ["etc/mosquitto/passwords", "var/lib/mosquitto/.made"].iter().for_each(|name| plant.write(name, ""));
    for (user, folder) in [("formwatch", "etc/formwatch"), ("line-1", "etc/formwatch/line-1")] {
        succeed(&mut plant.program("mosquitto_passwd", &format!("-b etc/mosquitto/passwords {user} word-of-{user}")));
        plant.write(&format!("{folder}/credentials/mqtt-password"), format!("word-of-{user}"));
    }
    plant.write("etc/formwatch/panel.stl", plant.read("nominal.stl"));
    plant.json("check --config etc/formwatch/formwatch.toml");
    // Large enough to go in chunks.
    plant.write("srv/scans/line-1/A-1.ply", plant.scan(1, "--points 30000"));
    let [mut daemon, mut sender] = UNITS.map(|unit| command_of(&plant, unit));
    plant.start_broker();
    plant.daemon = Some(Running::start(&mut daemon, &plant.path("daemon.log")));
    plant.await_readiness("ready");
    plant.write("etc/formwatch/credentials/mqtt-password", "word-of-formwatch");
    for mqtt in ["", "stations = [\"line-1\"]", "stations = [\"line-1\"]\nprotocol = \"3.1.1\""] {
        let config = plant.text("etc/formwatch/formwatch.toml").replace("[mqtt]", &format!("[mqtt]\n{mqtt}"));
        plant.write("etc/formwatch/shard.toml", config);
        let warnings = plant.json("check --broker --config etc/formwatch/shard.toml")["warnings"].to_string();
        assert_eq!(warnings.contains("send a scan to test line-1"), !mqtt.is_empty());
    }
    let sender = Running::start(&mut sender, &plant.path("send.log"));
    wait_for("the receipt", || plant.text("send.log").contains("A-1  learning").then_some(()));
    assert!(sender.terminate().success() && plant.daemon.take().unwrap().terminate().success());

    plant.write("lines", String::from_iter((0..1100).map(|line| format!("{line}\n"))));
    let publish = |flags: &str| {
        let mut command =
            plant.program("mosquitto_pub", &format!("-h 127.0.0.1 -p {} -V 5 -q 1 {flags}", plant.mqtt_port));
        let output = command.stdin(std::fs::File::open(plant.path("lines")).unwrap()).output().unwrap();
        String::from_utf8_lossy(&output.stderr).to_lowercase()
    };
    let scanner = "-u line-1 -P word-of-line-1 -t formwatch";
    for flags in [
        "-t formwatch/scans/panel/line-1/a",
        &format!("{scanner}/scans/panel/line-2/a"),
        &format!("{scanner}/results/panel/line-1/a"),
    ] {
        assert_says(publish(&format!("{flags} -m text")), "not authori");
    }
    assert_eq!(publish(&format!("{scanner}/scans/panel/line-1/a -l")), "");
    assert!(plant.broker.take().unwrap().terminate().success());
    plant.start_broker();
    plant.daemon = Some(Running::start(&mut daemon, &plant.path("daemon.log")));
    plant.await_readiness("ready");
    wait_for("every scan", || (plant.metric("formwatch_scans_total") == 1101.0).then_some(()));
}

#[test]
fn check_works_for_the_service_user_and_what_root_writes_is_that_users() {
    const SERVICE: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups";
    let plant = Plant::new();
    let owner = plant.path("").metadata().unwrap().uid();
    let as_root = |script: &str| succeed(plant.program(if owner == 0 { "env" } else { "sudo" }, "sh -ec").arg(script));
    plant.write("etc/formwatch/formwatch.toml", moved(&plant, "formwatch.toml"));
    plant.write("etc/formwatch/panel.stl", plant.read("nominal.stl"));
    plant.write("etc/formwatch/credentials/mqtt-password", "word");
    let scans = plant.scans(1..3, "");
    std::fs::copy(BINARY, plant.path("formwatch")).unwrap();
    let data = "var/lib/formwatch";
    as_root(&format!(
        "mkdir -p {data}; chmod -R a+rX .; chown 65534:65534 {data}; chmod 700 etc/formwatch/credentials"
    ));
    let run = |user: &str, command: &str| {
        as_root(&format!("{user} ./formwatch {command} --config etc/formwatch/formwatch.toml"))
    };

    assert!(!run("", "check").contains("warning"));
    run("", &format!("import {} --station a", scans[0]));
    run("", "replay --apply --reason test --who root");
    assert_says(as_root(&format!("find {data}/cache {data}/scans -type f | wc -l")), "2");
    assert_eq!(as_root(&format!("find {data} ! -uid 65534")), "");
    let checked = run(SERVICE, "check");
    assert!(checked.contains("the secrets are not checked") && checked.contains("The config is valid"), "{checked}");
    assert!(!run(SERVICE, &format!("import {} --station a", scans[1])).contains("WARN"));
    as_root(&format!("chown -R {owner} ."));
}

#[test]
fn the_watchdog_is_fed_without_a_broker_but_not_while_a_scan_is_stuck() {
    let mut plant = Plant::running("", Workshop::PART);
    let scan = plant.scans(1..2, "");
    let file = plant.scan_file("data", &plant.send(&scan, "")[0]);
    (plant.daemon, plant.broker) = (None, None);
    plant.write("formwatch.toml", format!("stall_timeout_s = 1\n{}", plant.text("formwatch.toml")));
    let manager = UnixDatagram::bind(plant.path("notify")).unwrap();
    manager.set_nonblocking(true).unwrap();
    let hear = |words: &str| {
        let mut message = [0; 4096];
        wait_for(words, || {
            let length = manager.recv(&mut message).ok()?;
            Some(String::from_utf8_lossy(&message[..length]).into_owned()).filter(|message| message.contains(words))
        })
    };
    let health = |plant: &Plant| plant.request("/healthz", &[], None).unwrap().0;
    plant.start_daemon_after("export NOTIFY_SOCKET=notify WATCHDOG_USEC=800000");
    hear("READY=1");
    wait_for("a sign of life", || hear("cannot connect").contains("WATCHDOG=1").then_some(()));

    // Reading a pipe that nobody writes to hangs, as a read from a dead disk does.
    std::fs::remove_file(&file).unwrap();
    succeed(plant.program("mkfifo", "").arg(&file));
    let db = plant.database("data");
    let get_stuck = |serial: &str| {
        let spooled = "INSERT INTO inbox SELECT NULL, part, station, ?, digest, 0, '[]', NULL, 0, 0 FROM scans LIMIT 1";
        db.execute(spooled, [serial]).unwrap();
        wait_for("the stall", || {
            let message = hear("measuring one scan");
            assert!(!message.contains("WATCHDOG=1"));
            (health(&plant) == 503).then_some(())
        });
    };
    get_stuck("slow");
    std::fs::write(&file, plant.read(&scan[0])).unwrap();
    hear("WATCHDOG=1");
    assert_eq!((field(&plant.history(2), "status"), health(&plant)), (vec!["measured"; 2], 200));

    plant.write("formwatch.toml", "a bad\nREADY=1");
    plant.daemon.as_ref().unwrap().signal("HUP");
    assert!(hear("the old config still runs").lines().skip(1).all(|line| line == "WATCHDOG=1"));

    // Kubernetes answers a failed probe with SIGTERM, which must count towards setting the scan aside.
    get_stuck("stuck");
    plant.daemon.as_ref().unwrap().signal("TERM");
    hear("STOPPING=1");
    drop(manager);
    assert!(plant.daemon.take().unwrap().0.wait().unwrap().success());
    assert_eq!(db.query_row("SELECT attempts FROM inbox", [], |row| row.get(0)), Ok(1));
}
