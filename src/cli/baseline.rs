use anyhow::Result;
use serde_json::json;

use super::bar::Bar;
use super::options::{ConfigFile, Range, Scope, Who};
use super::output::{or_dash, table};
use super::{Output, Passed};
use crate::config::Config;
use crate::station::{Parts, StreamContext, baselines};
use crate::store::{BaselineRecord, Origin, ScanId, Store};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Args)]
pub(super) struct Why {
    /// Why, for the record
    #[arg(long)]
    reason: String,
    #[command(flatten)]
    who: Who,
}

#[derive(clap::Args)]
pub(super) struct Change {
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    why: Why,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List every version
    List(Scope),
    /// Build a new version from a range of past scans, and put it to use
    Build {
        #[command(flatten)]
        change: Change,
        #[command(flatten)]
        range: Range,
    },
    /// Build a new version from the scans of the one in use, less those excluded since
    Rebuild(Change),
    /// Learn anew from the next scans, as after a tool change
    Restart(Change),
    /// Keep scans out of new baselines
    Exclude {
        #[arg(required = true, value_name = "SCAN_ID")]
        scans: Vec<ScanId>,
        #[command(flatten)]
        why: Why,
    },
    /// Take an exclusion back
    Include {
        #[arg(required = true, value_name = "SCAN_ID")]
        scans: Vec<ScanId>,
    },
}

impl Why {
    pub(super) fn origin(&self) -> Result<Origin> {
        Origin::by_person(self.who.name()?, self.reason.clone())
    }
}

impl Change {
    pub(super) fn apply<T>(
        &self,
        config: &Config,
        store: &Store,
        work: impl FnOnce(StreamContext, Origin) -> Result<T>,
    ) -> Result<T> {
        let origin = self.why.origin()?;
        let stream = self.scope.station(store)?.stream();
        let parts = Parts::load(config.parts.get_key_value(&*stream.part), store)?;
        work(parts.context(store, &stream, &Bar::new())?, origin)
    }
}

fn describe(baselines: &[BaselineRecord]) -> String {
    let row = |b: &BaselineRecord| {
        let scans = format!("{} ({} to {})", b.scans.len(), or_dash(b.scans.first()), or_dash(b.scans.last()));
        let version = format!("{}{}", b.version, if b.in_use { " in use" } else { "" });
        [
            b.part.clone(),
            b.station.clone(),
            b.revision.to_string(),
            version,
            b.created_at.to_string(),
            scans,
            or_dash(b.created_by.as_ref()),
            b.reason.clone(),
        ]
    };
    let mut text = table(
        ["part", "station", "revision", "version", "created", "scans", "by", "reason"],
        baselines.iter().map(row),
    );
    for baseline in baselines.iter().filter(|baseline| baseline.in_use) {
        let left_out =
            baseline.left_out.iter().map(|scan| format!("scan {} is left out: {}", scan.scan_id, scan.reason));
        for remark in left_out.chain(baseline.warnings.iter().cloned()) {
            text += &format!("{} at {}, version {}: {remark}\n", baseline.part, baseline.station, baseline.version);
        }
    }
    text
}

pub fn run(Arguments { file, action }: Arguments, output: Output) -> Result<Passed> {
    let (config, store) = file.with_history()?;
    let report = |built: BaselineRecord| output.report(&built, || describe(std::slice::from_ref(&built)));
    match action {
        Action::Build { change, range } => {
            let range = range.filter(&config.calendar()?)?;
            report(change.apply(&config, &store, |context, origin| baselines::build(context, range, origin))?)
        }
        Action::Rebuild(change) => report(change.apply(&config, &store, baselines::rebuild)?),
        Action::List(scope) => {
            let found = store.read(|db| db.baselines(scope.part.as_deref(), scope.station.as_deref()))?;
            output.report(&json!({ "baselines": found }), || {
                if found.is_empty() { "No baseline is frozen yet.".to_owned() } else { describe(&found) }
            })
        }
        Action::Restart(change) => {
            let standing = change.apply(&config, &store, baselines::restart)?;
            output.report(&standing, || {
                format!(
                    "The station learns a new baseline from its next {} scans, and raises no alarm until then.",
                    standing.scans_needed
                )
            })
        }
        Action::Exclude { scans, why } => {
            let origin = why.origin()?;
            store.write(|db| scans.iter().try_for_each(|scan| db.exclude(*scan, &origin)))?;
            output.report(&json!({ "excluded": scans }), || {
                "Excluded. A frozen baseline does not change; `formwatch baseline rebuild` makes one without them."
                    .to_owned()
            })
        }
        Action::Include { scans } => {
            store.write(|db| scans.iter().try_for_each(|scan| db.include(*scan)))?;
            output.report(&json!({ "included": scans }), || "New baselines may use them again.".to_owned())
        }
    }?;
    Ok(true)
}
