use anyhow::Result;
use serde_json::json;

use super::baseline::{Change, Why};
use super::options::{ConfigFile, Scope};
use super::output::{or_dash, table};
use super::{Output, Passed};
use crate::station::{Parts, corrections};
use crate::store::{CorrectionRecord, FusionId};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List every version
    List(Scope),
    /// Correct a station's next scans by the shifts that a fusion found
    Adopt {
        /// As `history fusions` lists it
        #[arg(value_name = "FUSION_ID")]
        fusion: FusionId,
        #[command(flatten)]
        why: Why,
    },
    /// Stop correcting a station's scans
    Withdraw(Change),
}

fn describe(records: &[CorrectionRecord]) -> String {
    let row = |record: &CorrectionRecord| {
        let ended =
            |at| format!("{at} by {}: {}", or_dash(record.ended_by.as_ref()), or_dash(record.end_reason.as_ref()));
        [
            record.part.clone(),
            record.station.clone(),
            record.revision.to_string(),
            format!("{}{}", record.version, if record.in_use { " in use" } else { "" }),
            record.fusion_id.to_string(),
            record.checks.to_string(),
            or_dash(record.drift.map(|share| format!("{:.0}%", 100.0 * share))),
            format!("{} by {}: {}", record.adopted_at, or_dash(record.adopted_by.as_ref()), record.reason),
            or_dash(record.ended_at.map(ended)),
        ]
    };
    let headings = ["part", "station", "revision", "version", "fusion", "checks", "drift", "adopted", "ended"];
    if records.is_empty() {
        "No correction has been adopted.".to_owned()
    } else {
        table(headings, records.iter().map(row))
    }
}

pub fn run(Arguments { file, action }: Arguments, output: Output) -> Result<Passed> {
    let (config, store) = file.with_history()?;
    let report = |record: CorrectionRecord| output.report(&record, || describe(std::slice::from_ref(&record)));
    match action {
        Action::List(scope) => {
            let found = store.read(|db| db.corrections(scope.part.as_deref(), scope.station.as_deref()))?;
            output.report(&json!({ "corrections": found }), || describe(&found))
        }
        Action::Adopt { fusion, why } => {
            let (origin, fusion) = (why.origin()?, store.read(|db| db.fusion(fusion))?);
            let parts = Parts::load(config.parts.get_key_value(&fusion.part), &store)?;
            report(store.write(|db| corrections::adopt(db, parts.get(&fusion.part)?, &fusion, &origin))?)
        }
        Action::Withdraw(change) => report(change.apply(&config, &store, corrections::withdraw)?),
    }?;
    Ok(true)
}
