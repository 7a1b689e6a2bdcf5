//! How soon the daemon answers, how it shares the cores, and how much memory it takes. All scans are simulated.
//!
//! `cargo bench --bench daemon [-- latency | sharing | isolation | endurance | chunks | backlog]`

#[path = "../tests/support/mod.rs"]
mod support;

use std::time::Instant;

use chrono::{DateTime, Utc};
use rumqttc::{Client, Connection, Event, Packet, QoS};

use support::{Plant, Workshop, wait_for};

const PART: &str = "[parts.panel]\nnominal = \"nominal.stl\"\ntolerance_mm = [-0.5, 0.5]\nbaseline_parts = 20\n";
/// Scans to learn from, and scans to time.
const SCANS: (u32, u32) = (24, 15);

const MOST_PROBES: usize = 2000;

/// A daemon, and a scanner that waits for its answers.
struct Line {
    plant: Plant,
    client: Client,
    connection: Connection,
}

impl Line {
    fn new(part: &str, prelude: &str) -> Self {
        let mut plant = Plant::new();
        plant.configure_broker("allow_anonymous true\nmax_packet_size 200000000\nset_tcp_nodelay true");
        plant.configure("", part);
        plant.start_broker();
        plant.start_daemon_after(prelude);
        plant.await_readiness("ready");
        let (client, connection) = plant.client();
        client.subscribe("formwatch/results/#", QoS::AtLeastOnce).unwrap();
        Self { plant, client, connection }
    }

    fn publish(&self, name: &str, payload: &[u8]) {
        self.client.publish(format!("formwatch/scans/{name}"), QoS::AtLeastOnce, false, payload).unwrap();
    }

    /// The topic of the next result.
    fn result(&mut self) -> String {
        let topic =
            |event| if let Event::Incoming(Packet::Publish(result)) = event { Some(result.topic) } else { None };
        self.connection.iter().map(Result::unwrap).find_map(topic).unwrap()
    }

    /// Milliseconds from publishing to the result.
    fn answer(&mut self, name: &str, payload: &[u8]) -> f64 {
        let start = Instant::now();
        self.publish(name, payload);
        while !self.result().ends_with(name) {}
        1e3 * start.elapsed().as_secs_f64()
    }

    /// Keeps `at_once` scans under way over as many stations.
    fn stream(&mut self, pieces: std::ops::Range<usize>, at_once: usize, scans: &[Vec<u8>]) {
        for (sent, piece) in pieces.clone().enumerate() {
            self.publish(&format!("panel/s{}/{piece}", piece % at_once), &scans[piece / at_once % scans.len()]);
            if sent + 1 >= at_once {
                self.result();
            }
        }
        (1..at_once).for_each(|_| drop(self.result()));
    }

    fn scans(&self, count: u32, points: usize) -> Vec<Vec<u8>> {
        self.plant.scans(0..count, &format!("--points {points}")).iter().map(|file| self.plant.read(file)).collect()
    }

    /// The median milliseconds of each stage, over the last `count` scans in the log.
    fn stages(&self, count: usize) -> Vec<(String, f64)> {
        let log = self.plant.text("daemon.log");
        let event = |line: &str| {
            let event: serde_json::Value = serde_json::from_str(line).ok()?;
            Some((event["stage"].as_str()?.to_owned(), event["timestamp"].as_str()?.parse::<DateTime<Utc>>().ok()?))
        };
        let events: Vec<_> = log.lines().filter_map(event).collect();
        let scans: Vec<_> = events.chunk_by(|_, next| next.0 != "start").rev().take(count).collect();
        let times = |at: usize| scans.iter().map(|scan| 1e3 * (scan[at].1 - scan[at - 1].1).as_seconds_f64()).collect();
        (1..scans[0].len()).map(|at| (scans[0][at].0.clone(), median(times(at)))).collect()
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn latency() {
    for points in [20_000, 200_000, 1_000_000] {
        let mut line = Line::new(PART, "export FORMWATCH_LOG=formwatch=debug");
        let scans = line.scans(SCANS.0 + SCANS.1, points);
        let [measured, refused] = [("panel", 0), ("unknown", SCANS.0)].map(|(part, first)| {
            let sent = scans.iter().enumerate().skip(first as usize);
            let times: Vec<f64> = sent.map(|(piece, scan)| line.answer(&format!("{part}/a/{piece}"), scan)).collect();
            median(times[times.len() - SCANS.1 as usize..].to_vec())
        });
        assert!(line.plant.history(0).iter().any(|scan| scan["control"] == "in_control"));
        let (stages, peak) = (line.stages(SCANS.1 as usize), line.plant.daemon.as_ref().unwrap().peak_memory() / 1e6);
        let rest = measured - refused - stages.iter().map(|stage| stage.1).sum::<f64>();
        println!(
            "{points} points: {measured:.0} ms, {:.1} times a refused scan's {refused:.0} ms; peak {peak:.0} MB",
            measured / refused
        );
        println!(
            "  {}; charts and the rest {rest:.1}",
            Vec::from_iter(stages.iter().map(|(name, time)| format!("{name} {time:.1}"))).join("; ")
        );
    }
}

fn sharing() {
    let mut line = Line::new(PART, "true");
    let (scans, huge) = (line.scans(15, 20_000), line.scans(1, 5_000_000).remove(0));
    let (before, start) = (line.plant.metric("process_cpu_seconds_total"), Instant::now());
    line.stream(0..300, 20, &scans);
    let (busy, seconds) = (line.plant.metric("process_cpu_seconds_total") - before, start.elapsed().as_secs_f64());
    println!("Twenty stations: {:.1} scans a second, with {:.2} cores busy", 300.0 / seconds, busy / seconds);

    let probe = |line: &mut Line, piece: usize| {
        let (answer, start) =
            (line.answer(&format!("panel/small/{piece}"), &scans[piece % scans.len()]), Instant::now());
        line.plant.get_text("/metrics");
        (answer, 1e3 * start.elapsed().as_secs_f64())
    };
    let alone: (Vec<f64>, Vec<f64>) = (0..10).map(|piece| probe(&mut line, piece)).unzip();
    line.publish("panel/huge/1", &huge);
    // A small scan that follows it on the wire has to wait for its bytes, whatever the daemon does.
    probe(&mut line, 10);
    let is_busy = |line: &Line| line.plant.get("/api/v1/scans?station=huge")["scans"][0].is_null();
    let beside: (Vec<f64>, Vec<f64>) =
        (11..45).map_while(|piece| is_busy(&line).then(|| probe(&mut line, piece))).unzip();
    for (what, alone, beside) in [("A small scan", alone.0, beside.0), ("/metrics", alone.1, beside.1)] {
        let slowest = beside.iter().copied().fold(0.0, f64::max);
        println!(
            "{what}: {:.1} ms alone; beside five million points {:.1} ms, at most {slowest:.1}",
            median(alone),
            median(beside)
        );
    }
}

/// A small scan's answer, while another station fuses the most probe points that are allowed.
fn isolation() {
    let mut line = Line::new(PART, "true");
    let scans = line.scans(SCANS.0 + SCANS.1, 20_000);
    let answer =
        |line: &mut Line, piece: usize| line.answer(&format!("panel/small/{piece}"), &scans[piece % scans.len()]);
    let times = Vec::from_iter((0..scans.len()).map(|piece| answer(&mut line, piece)));
    let alone = median(times[SCANS.0 as usize..].to_vec());
    line.answer("panel/probed/A", &scans[0]);
    line.plant.json("inspect scans/sim-00000.ply --map map.csv");
    let map = line.plant.text("map.csv");
    let nodes = map.lines().skip(1).step_by(4).take(MOST_PROBES);
    let probes = String::from_iter(nodes.map(|row| Vec::from_iter(row.split(',').take(3)).join(" ") + "\n"));
    let start = Instant::now();
    line.plant.publish("formwatch/probes/panel/probed/A", probes);
    let fusion = |line: &Line| line.plant.get("/api/v1/fusions")["fusions"][0].clone();
    let beside =
        Vec::from_iter((scans.len()..).map_while(|piece| fusion(&line).is_null().then(|| answer(&mut line, piece))));
    assert_eq!(fusion(&line)["status"], "fused");
    let slowest = beside.iter().copied().fold(0.0, f64::max);
    println!(
        "A small scan: {alone:.0} ms alone; during a fusion of {:.1} s, {:.0} ms and at most {slowest:.0}",
        start.elapsed().as_secs_f64(),
        median(beside)
    );
}

fn endurance() {
    let mut line = Line::new(Workshop::PART, "true");
    let scans = line.scans(100, 2000);
    let sizes = [0..1000, 1000..5000, 5000..10_000].map(|pieces| {
        line.stream(pieces, 4, &scans);
        line.plant.metric("process_resident_memory_bytes") / 1e6
    });
    println!("Memory after 1,000, 5,000 and 10,000 scans: {sizes:.0?} MB; last over first {:.2}", sizes[2] / sizes[0]);
}

/// One file in ever more chunks. The time for each chunk should not grow.
fn chunks() {
    let line = Line::new(PART, "true");
    let scan = line.scans(1, 1_000_000).remove(0);
    let [few, many] = [2000, 16_000].map(|count| {
        let file = format!("in-{count}.ply");
        line.plant.write(&file, &scan);
        let start = Instant::now();
        line.plant.send(&[file], &format!("--chunk-size {}", scan.len().div_ceil(count)));
        1e3 * start.elapsed().as_secs_f64() / count as f64
    });
    println!("A chunk takes {few:.2} ms in a file of 2,000 and {many:.2} ms in one of 16,000; ratio {:.2}", many / few);
}

/// The daemon's peak memory over a backlog that waits at the broker. No baseline is learned, which has a peak of its own.
fn backlog_peak(count: usize) -> f64 {
    let mut plant = Plant::running("", &Workshop::PART.replace("= 20", "= 300"));
    plant.daemon = None;
    let scan = plant.scan(1, "--points 20000");
    plant.publish_all(
        (0..count).map(|piece| (format!("formwatch/scans/panel/{}/{piece}", piece % 4), scan.clone())),
        false,
    );
    plant.start_daemon();
    wait_for("the backlog", || {
        std::thread::sleep(std::time::Duration::from_millis(500));
        plant.get_text("/metrics").contains(&format!("{{stage=\"total\"}} {count}\n")).then_some(())
    });
    plant.daemon.as_ref().unwrap().peak_memory()
}

fn main() {
    let wanted = |name: &str| std::env::args().skip(1).filter(|word| !word.starts_with('-')).all(|word| word == name);
    for (name, bench) in [
        ("latency", latency as fn()),
        ("sharing", sharing),
        ("isolation", isolation),
        ("endurance", endurance),
        ("chunks", chunks),
    ] {
        if wanted(name) {
            bench();
        }
    }
    if wanted("backlog") {
        let [few, many] = [10, 1000].map(backlog_peak);
        println!(
            "Peak memory: {:.0} MB for a backlog of 10 scans, {:.0} MB for 1,000; ratio {:.2}",
            few / 1e6,
            many / 1e6,
            many / few
        );
    }
}
