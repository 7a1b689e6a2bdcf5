//! The experiments of the GGP paper (del Castillo, Colosimo and Tajbakhsh), on simulated surfaces.
//!
//! `cargo bench --bench papers [-- REPEATS]`; the paper has 30.

mod surfaces;

use std::f64::consts::FRAC_PI_2;
use std::process::Command;

use nalgebra::Vector3;
use serde_json::Value;
use surfaces::{Noise, Patch};

type Vec3 = Vector3<f64>;

/// The report, and each fitted point with its (u,v) if it has one.
fn reconstruct(points: &[Vec3], flags: &str) -> Option<(Value, Vec<Vec3>, Vec<Vec3>)> {
    let folder = tempfile::tempdir().unwrap();
    let text: String = points.iter().map(|at| format!("{} {} {}\n", at.x, at.y, at.z)).collect();
    std::fs::write(folder.path().join("scan.xyz"), text).unwrap();
    let arguments = format!("reconstruct scan.xyz --json --fitted fitted.csv {flags}");
    let mut command = Command::new(env!("CARGO_BIN_EXE_formwatch"));
    let output = command.args(arguments.split_whitespace()).current_dir(folder.path()).output().unwrap();
    let report = serde_json::from_slice(&output.stdout).ok()?;
    let row = |line: &str| {
        let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).chain([0.0; 2]).collect();
        (Vec3::from_row_slice(&cells[..3]), Vec3::new(cells[3], cells[4], 0.0))
    };
    let (fitted, places) =
        std::fs::read_to_string(folder.path().join("fitted.csv")).unwrap().lines().skip(1).map(row).unzip();
    Some((report, fitted, places))
}

/// Equations 8 and 9.
fn error(points: &[Vec3], truth: &[Vec3]) -> f64 {
    (points.iter().zip(truth).map(|(a, b)| (a - b).norm_squared()).sum::<f64>() / points.len() as f64).sqrt()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Between the distances of all pairs in one layout and in the other.
fn correlation(first: &[Vec3], second: &[Vec3]) -> f64 {
    let centred = |places: &[Vec3]| {
        let pairs = (0..places.len()).flat_map(|a| (0..a).map(move |b| (places[a] - places[b]).norm()));
        let distances = nalgebra::DVector::from_vec(pairs.collect());
        distances.add_scalar(-distances.mean()).normalize()
    };
    centred(first).dot(&centred(second))
}

fn parameterisation(repeats: usize) {
    println!("| Flattening | No noise | With noise |\n|---|---|---|");
    let patch = Patch::cylinder(20);
    let scans = patch.scans(Noise { field: 1e-4, nugget: 1e-4, decay: 1.0 }, repeats);
    for method in ["arap", "isomap"] {
        let of = |points: &Vec<Vec3>| {
            correlation(&patch.flat, &reconstruct(points, &format!("--flatten {method}")).unwrap().2)
        };
        println!("| {method} | {:.5} | {:.4} |", of(&patch.points), mean(&Vec::from_iter(scans.iter().map(of))));
    }
}

/// One row: the noise; then over it the errors of GGP, GGP without iteration, and kriging with its own kernel and the paper's; then the area.
fn prediction(name: &str, patch: &Patch, noise: Noise, repeats: usize) {
    let scans = patch.scans(noise, repeats);
    let raw = mean(&Vec::from_iter(scans.iter().map(|scan| error(scan, &patch.points))));
    let (mut areas, mut rounds) = (Vec::new(), Vec::new());
    let cells = ["", "--iterations 1", "--method kriging", "--method kriging --kernel exponential"].map(|flags| {
        let mut ratios = Vec::new();
        for (scan, (report, fitted, _)) in scans.iter().filter_map(|scan| Some((scan, reconstruct(scan, flags)?))) {
            ratios.push(error(&fitted, &patch.points) / error(scan, &patch.points));
            if flags.is_empty() {
                areas.push(report["area"].as_f64().unwrap());
                rounds.push(report["iteration_errors"].as_array().unwrap().len() as f64);
            }
        }
        let refused =
            if ratios.len() < repeats { format!(" ({} refused)", repeats - ratios.len()) } else { String::new() };
        format!("{:.3}{refused}", mean(&ratios))
    });
    println!(
        "| {name} | {} | {raw:.5} | {} | {:.1} | {:.4} |",
        patch.points.len(),
        cells.join(" | "),
        mean(&rounds),
        mean(&areas)
    );
}

fn main() {
    let repeats = std::env::args().find_map(|word| word.parse().ok()).unwrap_or(30);
    parameterisation(repeats);
    println!("\nErrors are over the noise. The half cylinder's area is {FRAC_PI_2:.4}.\n");
    println!(
        "| Surface | Points | Noise | GGP | One round | Kriging | Exponential | Rounds | Area |\n|---|---|---|---|---|---|---|---|---|"
    );
    let noise = |field: f64, nugget: f64, decay: f64| Noise { field, nugget, decay };
    for (name, patch) in [("Cylinder", Patch::cylinder as fn(usize) -> Patch), ("Sinusoid", Patch::sinusoid)] {
        [20, 30, 40].into_iter().for_each(|side| prediction(name, &patch(side), noise(1e-5, 1e-5, 1.0), repeats));
    }
    let mut pierced = Patch::pierced_saddle();
    pierced.flat = reconstruct(&pierced.points, "").unwrap().2;
    [1e-5, 1e-4]
        .into_iter()
        .for_each(|v| prediction(&format!("Hole, σ² = τ² = {v}"), &pierced, noise(v, v, 1.0), repeats));
    for (field, nugget) in [(1e-2, 1e-4), (1e-4, 1e-2), (1e-4, 1e-3), (1e-3, 1e-4)] {
        prediction(
            &format!("Rough, σ² = {field}, τ² = {nugget}"),
            &Patch::cylinder(20),
            noise(field, nugget, 5.0),
            repeats,
        );
    }
    prediction("Iteration, cylinder", &Patch::cylinder(20), noise(1e-4, 1e-4, 1.0), repeats);
    prediction("Iteration, sinusoid", &Patch::sinusoid(30), noise(0.0, 1e-3, 1.0), repeats);
}
