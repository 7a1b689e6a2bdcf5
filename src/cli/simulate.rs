use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use serde_json::json;

use super::options::Simulation;
use super::{Output, Passed};
use crate::formats::write_stl;
use crate::sim::{Fault, Line};

#[derive(clap::Args)]
pub struct Arguments {
    /// Gets nominal.stl, and the scans in a folder scans
    folder: PathBuf,
    #[command(flatten)]
    simulation: Simulation,
    /// How many pieces
    #[arg(long, default_value_t = 60)]
    count: u32,
    /// The number of the first piece; the same seed and number give the same piece
    #[arg(long, default_value_t = 1)]
    first: u32,
    /// Give each a dent this deep; a negative depth makes a bump
    #[arg(long, value_name = "MM", allow_negative_numbers = true)]
    dent: Option<f64>,
    /// The dent's standard deviation
    #[arg(long, value_name = "MM", default_value_t = 1.5)]
    dent_sd: f64,
    /// Shift the springback by this many of its standard deviations
    #[arg(long, value_name = "SIGMAS", default_value_t = 0.0, allow_negative_numbers = true)]
    springback: f64,
}

pub fn run(
    Arguments { folder, simulation, count, first, dent, dent_sd, springback }: Arguments,
    output: Output,
) -> Result<Passed> {
    ensure!(
        dent_sd.is_normal() && dent_sd > 0.0 && (springback + dent.unwrap_or(0.0)).is_finite(),
        "--dent-sd must be above zero, and --dent and --springback finite"
    );
    let (mesh, scans) = (simulation.mesh()?, folder.join("scans"));
    let line = Line::new(&mesh, simulation.process()?, simulation.seed);
    let write = |path: PathBuf, bytes: Vec<u8>| {
        std::fs::write(&path, bytes)
            .with_context(|| format!("cannot write {}", path.display()))
            .map(|()| path.to_string_lossy().into_owned())
    };
    std::fs::create_dir_all(&scans).with_context(|| format!("cannot create {}", scans.display()))?;
    let (nominal, bytes) = (folder.join("nominal.stl"), write_stl(&mesh));
    ensure!(
        !nominal.exists() || std::fs::read(&nominal)? == bytes,
        "{} is another shape's; choose an empty folder",
        nominal.display()
    );
    let (nominal, pieces, mut files) =
        (write(nominal, bytes)?, Vec::from_iter((0..count).map(|step| u64::from(first) + u64::from(step))), Vec::new());
    // Written in order, since `import` and `send` go by the time of writing.
    for batch in pieces.chunks(4 * rayon::current_num_threads()) {
        let fault = |piece: u64| Fault {
            mark: dent.map(|depth| line.mark(piece, -depth, dent_sd, 0.0)),
            springback,
            ..Fault::default()
        };
        for (piece, bytes) in
            batch.iter().zip(batch.par_iter().map(|&piece| line.scan_file(piece, &fault(piece))).collect::<Vec<_>>())
        {
            let dent_at = fault(*piece).mark.map(|mark| <[f64; 3]>::from(mark.centre));
            files.push(
                json!({ "file": write(scans.join(format!("sim-{piece:05}.ply")), bytes)?, "dent_at_mm": dent_at }),
            );
        }
    }
    output.report(&json!({ "nominal": nominal, "scans": files }), || {
        format!("Wrote {nominal} and {count} simulated scans in {}.", scans.display())
    })?;
    Ok(true)
}
