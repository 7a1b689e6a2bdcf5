//! How soon the daemon answers, and what a backlog costs in memory. All scans are simulated.
//!
//! `cargo bench --bench daemon [-- latency | backlog]`

#[path = "../tests/support/mod.rs"]
mod support;

use std::time::Instant;

use rumqttc::{Event, Packet, QoS};

use support::{Plant, Workshop, wait_for};

const PART: &str = "[parts.panel]\nnominal = \"nominal.stl\"\ntolerance_mm = [-0.5, 0.5]\n";
/// Scans to learn from, and scans to time.
const SCANS: (u32, u32) = (55, 30);

fn latency() {
    println!("| Points | Median, ms | Slowest, ms | Times a refused scan of that size |\n|---|---|---|---|");
    for points in [20_000, 200_000] {
        let mut plant = Plant::new();
        plant.configure_broker("allow_anonymous true\nmax_packet_size 200000000");
        plant.configure("", PART);
        plant.start_broker();
        plant.start_daemon();
        let (client, mut connection) = plant.client();
        client.subscribe("formwatch/results/#", QoS::AtLeastOnce).unwrap();
        let mut answer = |part: &str, file: &String| {
            let (payload, start) = (plant.read(file), Instant::now());
            client.publish(format!("formwatch/scans/{part}/a/piece"), QoS::AtLeastOnce, false, payload).unwrap();
            connection.iter().map(Result::unwrap).find(|event| matches!(event, Event::Incoming(Packet::Publish(_))));
            1e3 * start.elapsed().as_secs_f64()
        };
        let files = plant.scans(0..SCANS.0 + SCANS.1, &format!("--points {points}"));
        let [measured, refused] = ["panel", "unknown"].map(|part| {
            let mut times =
                files.iter().map(|file| answer(part, file)).collect::<Vec<f64>>().split_off(SCANS.0 as usize);
            times.sort_by(f64::total_cmp);
            (times[times.len() / 2], times[times.len() - 1])
        });
        assert!(plant.history(0).iter().any(|scan| scan["control"] == "in_control"));
        println!("| {points} | {:.0} | {:.0} | {:.1} |", measured.0, measured.1, measured.0 / refused.0);
    }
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
    if wanted("latency") {
        latency();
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
