//! Topics, logins and certificates, and who may use the HTTP routes.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::json;

use crate::support::{Plant, Workshop};
use crate::{assert_says, field};

#[test]
fn a_plants_own_topics_carry_scans_chunks_and_results() {
    let layout = "scan_topic = \"site/+/cell-{station}/cloud\"\nchunk_topic = \"site/{station}/pieces/{transfer}/{count}/{index}\"\n\
                  result_topic = \"quality/{station}/{serial}\"\ndefault_part = \"panel\"";
    let plant = Plant::running(layout, Workshop::PART);
    let scans = plant.scans(1..4, "");
    plant.publish("site/north/cell-7/cloud", plant.read(&scans[0]));
    plant.history(1);
    plant.send(&scans[1..2], "--station 8");
    plant.send(&scans[2..], "--station 9 --chunk-size 30000");
    let history = plant.history(3);
    assert_eq!((field(&history, "station"), field(&history, "status")), (vec!["7", "8", "9"], vec!["measured"; 3]));
    assert_eq!(field(&history, "serial"), [&field(&history, "digest")[0][..16], "sim-00002", "sim-00003"]);
}

/// Writes `NAME-ca.pem`, and a certificate and key for `NAME-broker` and for `NAME-client`.
pub fn write_authority(plant: &Workshop, name: &str) {
    let named = |role: &str| {
        let mut parameters = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        parameters.distinguished_name.push(DnType::CommonName, format!("{name} {role}"));
        parameters
    };
    let mut parameters = named("authority");
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap();
    plant.write(&format!("{name}-ca.pem"), authority.pem());
    for role in ["broker", "client"] {
        let key = KeyPair::generate().unwrap();
        plant.write(&format!("{name}-{role}.pem"), named(role).signed_by(&key, &authority).unwrap().pem());
        plant.write(&format!("{name}-{role}.key"), key.serialize_pem());
    }
}

#[test]
fn tls_needs_the_private_authority_and_a_client_certificate_from_it() {
    let mut plant = Plant::new();
    ["plant", "other"].into_iter().for_each(|name| write_authority(&plant, name));
    plant.configure_broker("allow_anonymous true\ncafile plant-ca.pem\ncertfile plant-broker.pem\nkeyfile plant-broker.key\nrequire_certificate true");
    plant.start_broker();
    let cases =
        [("5", "other", "plant"), ("5", "plant", "other"), ("5", "plant", "plant"), ("3.1.1", "plant", "plant")];
    for (piece, (protocol, trusted, own)) in (1..).zip(cases) {
        let files = format!(
            "ca_file = \"{trusted}-ca.pem\"\ncert_file = \"{own}-client.pem\"\nkey_file = \"{own}-client.key\""
        );
        plant.configure(
            &format!("url = \"mqtts://127.0.0.1:{}\"\nprotocol = \"{protocol}\"\n{files}", plant.mqtt_port),
            Workshop::PART,
        );
        plant.start_daemon_after("true");
        if trusted == own {
            plant.await_readiness("ready");
            assert_eq!(plant.send(&plant.scans(piece..piece + 1, ""), "")[0]["status"], "measured");
        } else {
            assert_eq!(plant.await_readiness("cannot connect"), 503);
        }
    }
}

#[test]
fn a_password_comes_from_a_file_or_the_environment_and_stays_out_of_the_log() {
    let mut plant = Plant::new();
    assert!(plant.program("mosquitto_passwd", "-c -b users monitor s3cret-word").status().unwrap().success());
    plant.configure_broker("password_file users");
    plant.start_broker();
    plant.configure("username = \"monitor\"\npassword_env = \"BROKER_PASSWORD\"", Workshop::PART);
    assert_says(plant.error("check"), "BROKER_PASSWORD");
    for (password, words) in [("wrong-word", "cannot connect"), ("s3cret-word", "ready")] {
        plant.start_daemon_after(&format!("export BROKER_PASSWORD={password} FORMWATCH_LOG=trace"));
        plant.await_readiness(words);
    }
    plant.write("password", "s3cret-word\r\n");
    plant.configure("username = \"monitor\"\npassword_file = \"password\"\nprotocol = \"3.1.1\"", Workshop::PART);
    plant.start_daemon();
    assert_eq!(plant.send(&plant.scans(1..2, ""), "")[0]["status"], "measured");
    assert!(!plant.text("daemon.log").contains("-word"));
}

#[test]
fn tokens_and_the_host_name_guard_everything_but_the_probes() {
    let mut plant = Plant::new();
    ["read", "write"].into_iter().for_each(|name| plant.write(name, format!("{name}-token\n")));
    plant.configure("", &format!("read_token_file = \"read\"\nwrite_token_file = \"write\"\n{}", Workshop::PART));
    plant.start_broker();
    plant.start_daemon();
    let (reader, writer, note) =
        (("authorization", "Bearer read-token"), ("authorization", "Bearer write-token"), json!({ "who": "me" }));
    let read = |path: &str, headers: &[_]| plant.request(path, headers, None).unwrap().0;
    let write = |headers: &[_]| plant.request("/api/v1/alarms/1/clear", headers, Some(&note)).unwrap().0;
    assert_eq!(
        [read("/healthz", &[]), read("/metrics", &[]), read("/api/v1/scans", &[]), read("/api/v1/scans", &[reader])],
        [200, 401, 401, 200]
    );
    assert_eq!(
        [write(&[reader]), write(&[writer]), write(&[writer, ("origin", "http://elsewhere.test")])],
        [401, 404, 403]
    );
    assert_eq!(read("/api/v1/scans", &[reader, ("host", "elsewhere.test")]), 421);
}
