//! Past a limit, the refusal names it, under a memory cap far below what the input claims.

use std::io::Read;

use serde_json::json;

use crate::support::{Plant, Workshop};
use crate::{assert_says, field};

fn capped() -> Plant {
    let mut plant = Plant::new();
    plant.start_broker();
    plant.start_daemon_after("ulimit -d 500000 && export RAYON_NUM_THREADS=2");
    plant.await_readiness("ready");
    plant
}

fn repeated(head: &[u8], byte: u8, count: u64) -> Vec<u8> {
    zstd::encode_all(head.chain(std::io::repeat(byte).take(count)), 1).unwrap()
}

#[test]
fn files_past_a_limit_are_refused_by_name() {
    let plant = capped();
    let ply = |count: u64| {
        format!(
            "ply\nformat binary_little_endian 1.0\nelement vertex {count}\nproperty char x\nproperty char y\nproperty char z\nend_header\n"
        )
    };
    let strip =
        ply(0).replace("end_header", "element tristrips 1\nproperty list uint uchar vertex_indices\nend_header");
    let tags: serde_json::Map<_, _> = (0..33).map(|tag| (tag.to_string(), json!("x"))).collect();
    let cases = [
        (repeated(b"", b' ', (1 << 30) + 1), "1073741824 bytes"),
        (repeated(ply(20_000_001).as_bytes(), 1, 60_000_003), "20000000 points"),
        (b"FIELDS x y z\nPOINTS 4000000000\nDATA binary\n".to_vec(), "20000000 points"),
        (ply(4_000_000_000).into(), "cut short"),
        (repeated(&[strip.as_bytes(), &21_000_000u32.to_le_bytes()].concat(), 0, 21_000_000), "20000000 triangles"),
        (json!({ "points": [], "tags": tags }).to_string().into(), "limit is 32"),
        (json!({ "points": [], "tags": { "note": "x".repeat(257) } }).to_string().into(), "256 for a value"),
    ];
    for (index, (payload, words)) in cases.into_iter().enumerate() {
        plant.publish(&format!("formwatch/scans/panel/a/{index}"), payload);
        assert_says(&plant.history(index + 1)[index]["reason"], words);
    }
    assert_eq!(plant.send(&plant.scans(1..2, ""), "")[0]["status"], "measured");
}

#[test]
fn transfers_past_a_limit_are_refused_by_name() {
    let plant = capped();
    plant.publish("formwatch/chunks/panel/a/many/t/0/4000000000", "x");
    plant.publish("formwatch/chunks/panel/a/large/t/0/16000", vec![0; 500_000]);
    plant.publish("formwatch/chunks/panel/a/odd/t/2/2", "x");
    plant.publish_all(
        (0..257).map(|transfer| (format!("formwatch/chunks/panel/a/open/{transfer}/0/2"), vec![0])),
        false,
    );
    let history = plant.history(4);
    let words = ["limit is 16384", "1073741824 bytes", "number the pieces from 0", "256 unfinished"];
    assert_eq!(history.len(), 4);
    history.iter().zip(words).for_each(|(result, words)| assert_says(&result["reason"], words));
}

#[test]
fn stations_past_the_limit_are_refused_and_make_no_new_metrics() {
    let plant = capped();
    plant.publish_all((0..1000).map(|station| (format!("formwatch/scans/panel/{station}/1"), Vec::new())), false);
    plant.history(1000);
    assert_says(&plant.send(&plant.scans(1..2, ""), "--station one-more")[0]["reason"], "1000 stations");
    assert!(!plant.get_text("/metrics").contains("one-more"));
}

#[test]
fn names_from_topics_never_become_paths_or_sql() {
    let plant = Plant::running("", Workshop::PART);
    let (scan, long) = (plant.scan(1, ""), "s".repeat(129));
    let serials = ["..", "x'); DROP TABLE scans; --", "..\\..\\escaped", &long];
    plant
        .publish_all(serials.map(|serial| (format!("formwatch/scans/panel/a\"{{b}}\\/{serial}"), scan.clone())), false);
    let history = plant.history(4);
    assert_eq!(
        (field(&history, "serial"), field(&history, "status")),
        (serials.to_vec(), vec!["measured", "measured", "measured", "rejected"])
    );
    assert_says(&history[3]["reason"], "from 1 to 128");
    assert_eq!(plant.metric(r#"formwatch_scans_total{part="panel",station="a\"{b}\\""#), 4.0);
    let kept = plant.program("find", "data/scans -type f").output().unwrap().stdout;
    let digest = field(&history, "digest")[0];
    assert_eq!(String::from_utf8_lossy(&kept).trim(), format!("data/scans/{}/{digest}", &digest[..2]));
}

#[test]
fn no_request_takes_memory_out_of_proportion_to_its_size() {
    let plant = capped();
    let before = plant.daemon.as_ref().unwrap().peak_memory();
    let long_key = json!({ "k".repeat(60_000): vec![1; 30_000] });
    let many_keys = serde_json::Value::from_iter((0..100_000).map(|key| (key.to_string(), 1)));
    // It may close the connection before the client has sent all of a body that is too large.
    assert!(plant.request("/login", &[], Some(&long_key)).is_none_or(|(status, _)| status == 413));
    let cases = [
        ("/login", json!({ "k".repeat(7000): vec![1; 4000] }), 400, "not a parameter"),
        ("/api/v1/baselines/include", long_key, 400, "not a parameter"),
        ("/api/v1/baselines/include", json!({ "scans": vec![1; 900_000] }), 400, "up to 20000 values"),
        ("/api/v1/baselines/include", json!({ "scans": [vec![[1]; 400_000]] }), 400, "must be text"),
        ("/api/v1/baselines/include", many_keys, 400, "up to 20000 values"),
    ];
    for (path, body, status, words) in cases {
        let answer = plant.request(path, &[], Some(&body)).unwrap();
        assert!(answer.0 == status && answer.1.contains(words), "{answer:?}");
    }
    assert_says(
        plant.request(&format!("/api/v1/scans?{}", "a&".repeat(30_000)), &[], None).unwrap().1,
        "up to 20000 values",
    );
    assert_eq!(plant.request("/api/v1/scans", &[("content-type", "application/json")], None).unwrap().0, 200);
    let growth = plant.daemon.as_ref().unwrap().peak_memory() - before;
    assert!(growth < 50e6, "{growth}");
}
