//! Several daemons on one broker, each with stations of its own.

use crate::field;
use crate::support::{Plant, Workshop};

#[test]
fn two_shards_store_each_scan_once_even_after_a_station_moves() {
    for protocol in ["5", "3.1.1"] {
        let (mut north, mut south) = (Plant::new(), Plant::new());
        south.mqtt_port = north.mqtt_port;
        north.start_broker();
        let start = |shard: &mut Plant, stations: &str| {
            shard.configure(&format!("protocol = \"{protocol}\"\nstations = [{stations}]"), Workshop::PART);
            shard.start_daemon();
        };
        // The broker remembers that this one once took every station.
        start(&mut north, "");
        start(&mut north, r#""a", "b""#);
        start(&mut south, r#""c""#);
        let scans = north.scans(1..8, "");
        let send = |from: &Plant, piece: usize, station: &str| {
            from.send(
                &scans[piece..=piece],
                &format!("--station {station} --chunk-size {}", 30_000 << (4 * (piece % 2))),
            );
        };
        (0..).zip(["c", "c", "a", "b"]).for_each(|(piece, station)| send(&north, piece, station));

        start(&mut north, r#""a""#);
        start(&mut south, r#""b", "c""#);
        (4..).zip(["b", "b", "a"]).for_each(|(piece, station)| send(&north, piece, station));
        assert_eq!(field(&north.history(3), "serial"), ["sim-00003", "sim-00004", "sim-00007"]);
        assert_eq!(field(&south.history(4), "serial"), ["sim-00001", "sim-00002", "sim-00005", "sim-00006"]);
        let log = north.text("daemon.log");
        let ignored = |serial: &str| log.lines().any(|line| line.contains("is ignored") && line.contains(serial));
        assert_eq!(["sim-00001", "sim-00002", "sim-00005", "sim-00006"].map(ignored), [true, false, true, false]);
    }
}
