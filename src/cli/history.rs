use anyhow::Result;

use super::options::{ConfigFile, Range, Scope};
use super::output::{or_dash, table, word};
use super::{Output, Passed};
use crate::geometry::statistics::rounded;
use crate::store::{Filter, ScanResult, Status};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    range: Range,
    /// Only scans of this piece
    #[arg(long)]
    serial: Option<String>,
    #[arg(long)]
    status: Option<Status>,
    /// List the latest this many, oldest first
    #[arg(long, default_value_t = 100)]
    limit: u32,
}

pub fn run(Arguments { file, scope, range, serial, status, limit }: Arguments, output: Output) -> Result<Passed> {
    let filter = Filter { part: scope.part, station: scope.station, serial, status, ..range.filter() };
    let scans: Vec<ScanResult> = file
        .with_history()?
        .1
        .read(|db| db.latest(&filter, limit as usize)?.into_iter().map(|id| db.result(id)).collect())?;
    let row = |scan: &ScanResult| {
        let remark = scan
            .reason
            .clone()
            .or_else(|| scan.signals.first().map(|signal| signal.message.clone()))
            .unwrap_or_default();
        let rms = or_dash(scan.summary.as_ref().map(|summary| rounded(summary.verdict.deviation_mm.rms, 3)));
        let state = scan.control.map_or(word(&scan.status), |control| word(&control));
        let [part, station] = [&scan.part, &scan.station].map(|name| or_dash(name.as_ref()));
        [
            or_dash(scan.id),
            scan.scanned_at.to_string(),
            part,
            station,
            scan.serial.clone(),
            state,
            word(&scan.conformance()),
            rms,
            remark,
        ]
    };
    let text = || {
        table(
            ["id", "scanned", "part", "station", "serial", "state", "conformance", "rms mm", "remark"],
            scans.iter().map(row),
        )
    };
    output.report(&serde_json::json!({ "scans": scans.iter().map(ScanResult::to_json).collect::<Vec<_>>() }), text)?;
    Ok(true)
}
