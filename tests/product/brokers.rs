//! Brokers that refuse, withhold, forget and dawdle.

use std::net::TcpStream;

use serde_json::{Value, json};

use crate::support::{BINARY, Gate, Plant, Running, Workshop, shipped, succeed, wait_for};
use crate::{assert_says, field};

const PROTOCOLS: [&str; 2] = ["5", "3.1.1"];

/// The broker runs under these access rules, and the daemon has been started.
fn under_rules(rules: &str, mqtt: &str) -> Plant {
    let mut plant = Plant::new();
    plant.write("acl", rules);
    plant.configure_broker("allow_anonymous true\nacl_file acl");
    plant.configure(mqtt, Workshop::PART);
    plant.start_broker();
    plant.start_daemon_after("true");
    plant
}

fn change_rules(plant: &Plant, rules: &str) {
    let reloads = || plant.text("broker.log").matches("Reloading config").count();
    let before = reloads();
    plant.write("acl", rules);
    plant.broker.as_ref().unwrap().signal("HUP");
    wait_for("the new rules", || (reloads() > before).then_some(()));
}

fn await_metric(plant: &Plant, name: &str, value: f64) {
    wait_for(name, || (plant.metric(name) == value).then_some(()));
}

fn send(plant: &Plant, piece: u32, flags: &str) -> Value {
    plant.send(&plant.scans(piece..piece + 1, ""), flags).remove(0)
}

#[test]
fn the_shipped_settings_let_a_queue_drain_although_each_save_takes_seven_seconds() {
    let mut plant = Plant::new();
    let saving = shipped("systemd/mosquitto.conf");
    let saving = Vec::from_iter(saving.lines().filter(|line| line.starts_with("autosave")));
    plant.configure_broker(&format!("allow_anonymous true\n{}", saving.join("\n")));
    let slowed = "-D -o saves -e trace=fsync -e inject=fsync:delay_enter=7000000 /usr/sbin/mosquitto -c mosquitto.conf";
    plant.broker = Some(Running::start(&mut plant.program("strace", slowed), &plant.path("broker.log")));
    wait_for("the broker", || TcpStream::connect(("127.0.0.1", plant.mqtt_port)).ok());
    plant.start_daemon();
    plant.daemon = None;
    plant.publish_all((0..1100).map(|piece| (format!("formwatch/scans/panel/a/{piece}"), vec![b'x'])), false);
    assert_says(plant.text("saves"), "DELAYED");
    plant.start_daemon();
    await_metric(&plant, "formwatch_scans_total", 1100.0);
}

#[test]
fn a_result_that_the_broker_refuses_waits_alone_and_goes_out_once_it_may() {
    let open = "topic formwatch/#\n";
    let mut plant = under_rules(&format!("{open}topic deny formwatch/results/+/barred/+\n"), "");
    plant.await_readiness("ready");
    let publish_barred =
        |plant: &Plant, serial: &str| plant.publish(&format!("formwatch/scans/panel/barred/{serial}"), "x");
    publish_barred(&plant, "1");
    await_metric(&plant, "formwatch_refused_results", 1.0);
    assert_eq!(send(&plant, 1, "")["status"], "measured");
    assert_eq!(plant.get_text("/readyz"), "ready\n");
    assert_says(plant.get_text("/"), "The broker refuses 1 of the results");

    ["2", "3", "4"].into_iter().for_each(|serial| publish_barred(&plant, serial));
    assert_eq!(plant.await_readiness("NotAuthorized"), 503);
    assert_eq!(plant.metric("formwatch_publishing_failing"), 1.0);

    plant.database("data").execute("UPDATE outbox SET refused_at = 0 WHERE serial = '1'", []).unwrap();
    plant.start_daemon();
    await_metric(&plant, "formwatch_refused_results", 3.0);
    change_rules(&plant, open);
    await_metric(&plant, "formwatch_unpublished_results", 0.0);
    assert_eq!(plant.history(5).len(), 5);
}

#[test]
fn a_result_that_is_too_large_for_the_broker_holds_up_no_other() {
    for (protocol, words) in PROTOCOLS.into_iter().zip(["packets of only 9000 bytes", "closes the connection"]) {
        let mut plant = Plant::new();
        plant.configure_broker("allow_anonymous true\nmax_packet_size 9000");
        plant.configure(&format!("protocol = \"{protocol}\""), Workshop::PART);
        plant.start_broker();
        plant.start_daemon();
        let tags: serde_json::Map<_, _> = (0..32).map(|tag| (tag.to_string(), json!("x".repeat(256)))).collect();
        let file = json!({ "points": [[0, 0, 0]], "tags": tags }).to_string();
        let pieces = Vec::from_iter(file.as_bytes().chunks(4000));
        let topic = |index| format!("formwatch/chunks/panel/line-1/large/t/{index}/{}", pieces.len());
        plant.publish_all(pieces.iter().enumerate().map(|(index, piece)| (topic(index), piece.to_vec())), false);
        assert_eq!(send(&plant, 1, "--chunk-size 4000")["status"], "measured");
        await_metric(&plant, "formwatch_refused_results", 1.0);
        assert_says(plant.get_text("/"), words);
        assert_eq!(send(&plant, 2, "--chunk-size 4000")["status"], "measured");
    }
}

#[test]
fn a_daemon_that_may_read_nothing_is_not_ready_and_check_says_why() {
    let cases = [
        ("5", "topic write formwatch/#\n", "did not pass it on"),
        ("5", "topic write formwatch/results/#\n", "NotAuthorized"),
        ("3.1.1", "topic write formwatch/#\n", "no test message came back"),
    ];
    for (protocol, rules, words) in cases {
        let mut plant = under_rules(rules, &format!("protocol = \"{protocol}\""));
        assert_says(plant.error("check --broker"), words);
        assert_eq!(plant.await_readiness(words), 503);
        assert_eq!([plant.metric("formwatch_broker_connected"), plant.metric("formwatch_path_proven")], [0.0; 2]);
        change_rules(&plant, "topic formwatch/#\n");
        plant.await_readiness("ready");
        assert_says(plant.printed("check --broker"), "A test message came back");
        assert_eq!((plant.metric("formwatch_path_proven"), plant.history(0).len()), (1.0, 0));
    }
}

#[test]
fn one_station_or_only_its_chunks_being_withheld_is_named() {
    let rules = "topic write formwatch/#\ntopic read formwatch/scans/#\ntopic read formwatch/chunks/+/a/#\n";
    let mut plant = under_rules(rules, "stations = [\"a\", \"b\"]");
    assert_eq!(plant.await_readiness("formwatch/chunks/panel/b/"), 503);
}

#[test]
fn rules_that_pass_scans_but_no_test_message_are_trusted_from_the_first_scan_on() {
    let rules = "topic read formwatch/#\ntopic write formwatch/results/#\ntopic write formwatch/scans/+/line-1/+\n";
    let mut plant = under_rules(rules, "");
    plant.await_readiness("path_check = false");
    assert_eq!(send(&plant, 1, "")["status"], "measured");
    plant.await_readiness("ready");
    let is_trusted =
        || plant.database("data").query_row("SELECT blocks_echoes FROM broker", [], |row| row.get(0)).unwrap();
    wait_for("the trust", || bool::then_some(is_trusted(), ()));
    plant.start_daemon();
    assert_eq!(plant.metric("formwatch_path_proven"), 0.0);

    under_rules(rules, "path_check = false").await_readiness("ready");
}

#[test]
fn a_lost_session_is_reported_and_a_first_or_a_kept_one_is_not() {
    for protocol in PROTOCOLS {
        let mut plant = Plant::running(&format!("protocol = \"{protocol}\""), Workshop::PART);
        plant.broker.take().unwrap().terminate();
        plant.start_broker();
        plant.start_daemon();
        assert_eq!(plant.metric("formwatch_sessions_lost_total"), 0.0);

        plant.broker = None;
        std::fs::remove_file(plant.path("mosquitto.db")).unwrap();
        plant.start_broker();
        await_metric(&plant, "formwatch_sessions_lost_total", 1.0);
        plant.start_daemon();
        assert!(
            plant.metric("formwatch_sessions_lost_total") == 1.0 && plant.metric("formwatch_last_session_lost") > 0.0
        );
        assert_says(plant.get_text("/"), "Send again those that have no result");
    }
}

#[test]
fn the_defaults_keep_to_the_limits_of_aws_iot_and_its_short_session_is_reported() {
    let mut plant = Plant::new();
    plant.configure_broker("allow_anonymous true\nmax_packet_size 149504\nmessage_size_limit 131072");
    plant.start_broker();
    let gate = Gate::before(plant.mqtt_port, 3600);
    let stations = "stations = [\"a\", \"b\", \"c\", \"d\", \"e\"]";
    plant.configure(&format!("url = \"mqtt://127.0.0.1:{}\"\n{stations}", gate.port), Workshop::PART);
    plant.start_daemon();
    let direct = format!("--protocol 3.1.1 --url mqtt://127.0.0.1:{}", plant.mqtt_port);
    for (piece, flags) in (1..).zip(["", "--chunk-size 1000000", &direct]) {
        let scan = plant.scans(piece..piece + 1, "--points 30000");
        assert_eq!(plant.send(&scan, &format!("--station e {flags}"))[0]["status"], "measured");
    }
    assert_eq!(plant.metric("formwatch_session_expiry_seconds"), 3600.0);
    assert_says(plant.text("daemon.log"), "for only 3600 s");
    assert_says(&plant.json("check --broker")["warnings"], "for only 3600 s");
}

#[test]
fn the_embedded_broker_serves_both_versions_side_by_side() {
    for own in PROTOCOLS {
        let mut plant = Plant::new();
        plant.configure(
            &format!("embedded_listen = \"127.0.0.1:{}\"\nprotocol = \"{own}\"", plant.mqtt_port),
            Workshop::PART,
        );
        plant.start_daemon();
        let broker = format!("-h 127.0.0.1 -p {}", plant.mqtt_port);
        succeed(
            &mut plant.program(
                "mosquitto_pub",
                &format!("{broker} -V 5 -q 1 -r -t hello -m kept -D publish user-property a b"),
            ),
        );
        let listen = |version: &str| {
            let flags = format!("{broker} -V {version} -q 1 -t # -F %t --will-topic gone --will-payload {version}");
            let listener = Running::start(&mut plant.program("mosquitto_sub", &flags), &plant.path(version));
            wait_for("the subscription", || plant.text(version).contains("hello").then_some(()));
            listener
        };
        let [old, _new] = ["311", "5"].map(listen);
        for (piece, protocol) in (1..).zip(PROTOCOLS) {
            assert_eq!(send(&plant, piece, &format!("--protocol {protocol} --tag batch=B"))["tags"]["batch"], "B");
        }
        for version in ["311", "5"] {
            wait_for("both results", || (plant.text(version).matches("/results/").count() == 2).then_some(()));
            assert_says(plant.text(version), "/panel/line-1/sim-00001");
        }
        drop(old);
        wait_for("its will", || plant.text("5").contains("gone").then_some(()));
        assert!(!plant.text("daemon.log").contains("panicked"));
    }
}

#[test]
fn clearing_a_retained_message_stores_nothing_and_an_empty_file_still_gets_its_rejection() {
    for protocol in PROTOCOLS {
        let plant = Plant::running(&format!("protocol = \"{protocol}\""), Workshop::PART);
        let scan = plant.scan(1, "");
        let topics =
            ["scans/panel/a/A", "chunks/panel/a/B/t/0/1", "probes/panel/a/C"].map(|topic| format!("formwatch/{topic}"));
        plant.publish_all(topics.clone().map(|topic| (topic, scan.clone())), true);
        plant.publish_all(topics.map(|topic| (topic, Vec::new())), true);
        plant.publish("formwatch/scans/panel/a/empty", "");
        plant.write("A.ply", "");
        assert_says(&plant.json("send A.ply --station a --timeout 170")["scans"][0]["reason"], "empty");
        let history = plant.history(4);
        assert_eq!(field(&history, "serial"), ["A", "B", "empty", "A"]);
        assert_eq!(field(&history, "status"), ["measured", "measured", "rejected", "rejected"]);
        assert_eq!(plant.get("/api/v1/fusions")["unpaired"].as_array().unwrap().len(), 1);
        assert_eq!(plant.metric("formwatch_open_transfers"), 0.0);
    }
}

#[test]
fn the_manuals_certificates_work_over_ipv6_and_those_of_version_1_are_named() {
    let mut plant = Plant::new();
    let page = shipped("docs/mqtt.md");
    let recipe =
        page.split("```sh\n").find(|block| block.contains("openssl req")).unwrap().split("```").next().unwrap();
    let recipe = recipe.replace("DNS:broker.example", "IP:::1");
    let without_extensions = "for name in broker formwatch; do openssl x509 -req -in $name.csr -CA ca.pem -CAkey ca.key -out old-$name.pem; done";
    succeed(plant.program("sh", "-ec").arg(format!("{recipe}{without_extensions}")));
    let port = plant.mqtt_port;
    let start = |plant: &mut Plant, broker: &str, own: &str, host: &str| {
        let tls = format!("cafile ca.pem\ncertfile {broker}.pem\nkeyfile broker.key\nrequire_certificate true");
        plant.broker = None;
        plant.configure_broker(&format!("allow_anonymous true\n{tls}\nlistener {port} ::1\n{tls}"));
        plant.start_broker();
        let files = format!("ca_file = \"ca.pem\"\ncert_file = \"{own}.pem\"\nkey_file = \"formwatch.key\"");
        plant.configure(&format!("url = \"mqtts://{host}:{port}\"\n{files}"), Workshop::PART);
    };
    let faults = [
        (["broker", "old-formwatch", "[::1]"], "old-formwatch.pem is of X.509 version 1"),
        (["old-broker", "formwatch", "[::1]"], "the broker's certificate is of X.509 version 1"),
        (["broker", "formwatch", "127.0.0.1"], "does not have the url's host"),
        (["broker", "broker", "[::1]"], "do not go together"),
    ];
    for ([broker, own, host], words) in faults {
        start(&mut plant, broker, own, host);
        assert_says(plant.error("check --broker"), words);
    }
    start(&mut plant, "broker", "formwatch", "[::1]");
    plant.start_daemon();
    for (piece, protocol) in (1..).zip(PROTOCOLS) {
        assert_eq!(send(&plant, piece, &format!("--protocol {protocol}"))["status"], "measured");
    }
    succeed(&mut plant.program(BINARY, "check --broker"));
}
