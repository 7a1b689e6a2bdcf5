//! The charts' false alarms, detection and run lengths over shapes, densities and scan patterns, all simulated.
//!
//! `cargo bench --bench calibration [-- WORD]` runs the rows whose flags hold WORD.

use std::process::Command;

use serde_json::Value;

const LINES: [&str; 8] = [
    "--shape panel --pattern random --points 20000",
    "--shape panel --pattern random --points 20000 --heavy-tails",
    "--shape panel --pattern lines --points 20000",
    "--shape panel --pattern grid --points 60000",
    "--shape housing --pattern random --points 8000",
    "--shape housing --pattern grid --points 20000 --heavy-tails",
    "--shape tube --pattern random --points 20000",
    "--shape tube --pattern lines --points 40000 --heavy-tails",
];
const PLAN: &str = "--good 400 --faulty 40 --baselines 10 --depths 2.2,3";

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!(
        "| Line | False alarms in 370 | Dents 2.2σ | Dents 3σ | Scratches 2.2σ | Scratches 3σ | Springback, parts | Noise, parts |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    let (mut alarms, mut parts) = (0.0, 0.0);
    for (seed, line) in LINES.iter().enumerate().filter(|(_, line)| words.iter().all(|word| line.contains(word))) {
        let arguments = format!("calibrate --json --seed {seed} {line} {PLAN}");
        let output = Command::new(env!("CARGO_BIN_EXE_formwatch")).args(arguments.split(' ')).output().unwrap();
        let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
        let [own_alarms, own_parts] = ["false_alarms", "good_parts"].map(|key| report[key].as_f64().unwrap());
        let found = report["marks"]
            .as_array()
            .unwrap()
            .iter()
            .map(|mark| format!("{:.0}%", 100.0 * mark["found"].as_f64().unwrap()));
        let delays = report["shifts"]
            .as_array()
            .unwrap()
            .iter()
            .map(|shift| shift["median_parts"].as_u64().map_or("over 40".to_owned(), |parts| parts.to_string()));
        println!(
            "| `{line}` | {:.2} | {} |",
            370.0 * own_alarms / own_parts,
            found.chain(delays).collect::<Vec<_>>().join(" | ")
        );
        (alarms, parts) = (alarms + own_alarms, parts + own_parts);
    }
    println!("\nAll together: {alarms} false alarms in {parts} judgements, {:.2} in 370.", 370.0 * alarms / parts);
}
