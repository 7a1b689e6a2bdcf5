//! How the commands' time and memory grow, and how near the hottest loops are to the machine's limit. All data are
//! simulated.
//!
//! `cargo bench --bench speed [-- reconstruct | scans | nominal | features | loops]`

mod features;
mod loops;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::f64::consts::TAU;
use std::process::Stdio;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use support::{BINARY, Workshop};

/// Seconds and peak megabytes.
fn cost(workshop: &Workshop, arguments: &str) -> (f64, f64) {
    let (start, mut peak) = (Instant::now(), 0.0);
    let mut child = workshop.program(BINARY, arguments).stdout(Stdio::null()).spawn().unwrap();
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kilobytes =
            status.split_once("VmHWM:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<f64>().ok());
        peak = kilobytes.map_or(peak, |kilobytes| 1024.0 * kilobytes);
        std::thread::sleep(Duration::from_millis(4));
    }
    assert!(child.wait().unwrap().success(), "{arguments}");
    (start.elapsed().as_secs_f64(), peak / 1e6)
}

fn ply(points: &[[f64; 3]], triangles: &[[u32; 3]]) -> Vec<u8> {
    let mut header = format!("ply\nformat binary_little_endian 1.0\nelement vertex {}\n", points.len());
    header += "property float x\nproperty float y\nproperty float z\n";
    header += &format!("element face {}\nproperty list uchar uint vertex_indices\nend_header\n", triangles.len());
    let corners =
        triangles.iter().flat_map(|triangle| [3].into_iter().chain(triangle.iter().flat_map(|at| at.to_le_bytes())));
    header.bytes().chain(points.as_flattened().iter().flat_map(|x| (*x as f32).to_le_bytes())).chain(corners).collect()
}

/// A free-form patch 100 across.
fn patch(s: f64, t: f64) -> [f64; 3] {
    [100.0 * s, 100.0 * t, 12.0 * (5.0 * s).sin() * (4.0 * t).cos() + 6.0 * s * s]
}

/// A ring 200 across, with a knurl.
fn ring(s: f64, t: f64) -> [f64; 3] {
    let thickness = 30.0 + 0.5 * (40.0 * TAU * s).sin() * (16.0 * TAU * t).sin();
    let reach = 70.0 + thickness * (TAU * t).cos();
    [reach * (TAU * s).cos(), reach * (TAU * s).sin(), thickness * (TAU * t).sin()]
}

fn scan(shape: fn(f64, f64) -> [f64; 3], count: usize) -> Vec<[f64; 3]> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let point =
        |_| shape(rng.random(), rng.random()).map(|x| x + 0.02 * rng.sample::<f64, _>(rand_distr::StandardNormal));
    (0..count).map(point).collect()
}

fn reconstruct() {
    println!("| Method | Points | Seconds | Peak, MB | Time a point, over the first row's |\n|---|---|---|---|---|");
    let (workshop, open, closed) = (Workshop::new(), &[9000, 100_000][..], &[90_000, 362_000, 2_000_000][..]);
    for (method, shape, counts) in
        [("ggp", patch as fn(_, _) -> _, open), ("kriging", patch, open), ("rbf", ring, closed), ("mpu", ring, closed)]
    {
        let mut first = None;
        for &count in counts {
            workshop.write("scan.ply", ply(&scan(shape, count), &[]));
            let fitted = if counts == open { "--fitted fitted.csv" } else { "" };
            let (seconds, peak) = cost(&workshop, &format!("reconstruct scan.ply --method {method} {fitted}"));
            let growth = seconds / count as f64 / *first.get_or_insert(seconds / count as f64);
            println!("| {method} | {count} | {seconds:.2} | {peak:.0} | {growth:.2} |");
        }
    }
}

fn scans() {
    let workshop = Workshop::new();
    let [one, ten] = [1_000_000, 10_000_000].map(|points| {
        cost(
            &workshop,
            &format!("inspect {} --nominal nominal.stl", workshop.scans(0..1, &format!("--points {points}"))[0]),
        )
    });
    println!(
        "inspect, a million points: {:.2} s, {:.0} MB; ten million: {:.1} and {:.1} times that",
        one.0,
        one.1,
        ten.0 / one.0,
        ten.1 / one.1
    );
}

fn nominal() {
    let (workshop, side) = (Workshop::new(), 708);
    let grid = (0..=side)
        .flat_map(|row| (0..=side).map(move |column| [column, row].map(|at| f64::from(at) / f64::from(side))));
    let cells = (0..side).flat_map(|row| (0..side).map(move |column| row * (side + 1) + column));
    let triangles: Vec<[u32; 3]> =
        cells.flat_map(|at| [[at, at + 1, at + side + 2], [at, at + side + 2, at + side + 1]]).collect();
    workshop.write("fine.ply", ply(&Vec::from_iter(grid.map(|[s, t]| patch(s, t))), &triangles));
    workshop.write("formwatch.toml", "data_dir = \".\"\n[parts.patch]\nnominal = \"fine.ply\"\n");
    let [prepared, cached] = [0; 2].map(|_| cost(&workshop, "check").0);
    println!(
        "A nominal of {} triangles: prepared in {prepared:.1} s, loaded from the cache in {cached:.2} s",
        triangles.len()
    );

    let points = scan(patch, 20_000);
    workshop.write("placed.ply", ply(&points, &[]));
    workshop.write("turned.ply", ply(&Vec::from_iter(points.iter().map(|[x, y, z]| [300.0 - z, *x, -y])), &[]));
    let [placed, turned] = ["placed", "turned"].map(|name| cost(&workshop, &format!("inspect {name}.ply")).0);
    println!(
        "The global search on it, with its tables: {:.2} s more than a scan in place, which takes {placed:.2} s",
        turned - placed
    );
}

fn main() {
    for (name, bench) in [
        ("reconstruct", reconstruct as fn()),
        ("scans", scans),
        ("nominal", nominal),
        ("features", features::run),
        ("loops", loops::run),
    ] {
        if std::env::args().skip(1).filter(|word| !word.starts_with('-')).all(|word| word == name) {
            bench();
        }
    }
}
