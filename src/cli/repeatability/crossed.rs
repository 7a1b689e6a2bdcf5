//! The readings of a crossed gauge study, from folders of scans, from the history or from a table; and its report.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;

use super::measure_all;
use crate::cli::Output;
use crate::cli::import::files_in;
use crate::cli::inspect::PartFlags;
use crate::cli::options::Range;
use crate::cli::output::{or_dash, table};
use crate::formats::readings::{self, Reading};
use crate::geometry::statistics::rounded;
use crate::inspect::numbers::Number;
use crate::inspect::setup::Setup;
use crate::spc::gauge_study::{Design, GaugeStudy, Trial};
use crate::store::{Filter, Status, Store, read_limited};

/// A range with more scans than this is production, and no study.
const MOST_SCANS: usize = 2000;
/// What `--by` takes besides the name of a tag.
const STATION: &str = "station";
/// The name of a table's one number.
const VALUE: &str = "value";

/// Each trial with its numbers.
pub struct Readings {
    trials: Vec<Trial>,
    numbers: Vec<BTreeMap<String, f64>>,
    /// It has each number's tolerance.
    setup: Setup,
}

fn folders_in(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let entries = std::fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.with_context(|| format!("cannot list {}", folder.display()))?;
    let named = entries.iter().map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()));
    let folders =
        Vec::from_iter(BTreeSet::from_iter(named.filter(|(name, path)| !name.starts_with('.') && path.is_dir())));
    ensure!(
        !folders.is_empty(),
        "{} holds no folders; lay the scans out as OPERATOR/PIECE/TRIAL.ply",
        folder.display()
    );
    Ok(folders)
}

impl Readings {
    /// From `folder`/OPERATOR/PIECE/TRIAL.
    pub fn of_folders(folder: &Path, part: &PartFlags) -> Result<Self> {
        let mut trials = Vec::new();
        let mut paths = Vec::new();
        for (operator, of_operator) in folders_in(folder)? {
            for (piece, of_piece) in folders_in(&of_operator)? {
                let files = files_in(&[of_piece])?;
                trials.extend(vec![Trial { piece, operator: operator.clone() }; files.len()]);
                paths.extend(files);
            }
        }
        // A gap is told before the slow work.
        Design::new(&trials).map_err(anyhow::Error::msg)?;
        let (settings, inspector) = part.load()?;
        let numbers = measure_all(&inspector, &paths)?.iter().map(|scan| scan.summary.numbers()).collect();
        Ok(Self { trials, numbers, setup: settings.setup()? })
    }

    /// A piece is known by its serial, and its operator by the station or by the tag `by`.
    pub fn of_history(by: &str, range: &Range, part: &PartFlags) -> Result<Self> {
        let config = part.config_alone()?;
        let (name, settings) = config.part(part.name())?;
        let filter = Filter {
            part: Some(name.to_owned()),
            status: Some(Status::Measured),
            ..range.filter(&config.calendar()?)?
        };
        let mut readings = Self { trials: Vec::new(), numbers: Vec::new(), setup: settings.setup()? };
        Store::open_existing(&config.data_dir)?.read(|db| {
            let entries = db.latest(&filter, MOST_SCANS + 1)?;
            ensure!(
                entries.len() <= MOST_SCANS,
                "that range has over {MOST_SCANS} scans; choose the study's with --from or --tag"
            );
            for entry in entries {
                let result = db.result_or_stand_in(entry.scan_id)?;
                let operator = if by == STATION { result.station.as_ref() } else { result.tags.get(by) };
                let operator = operator.with_context(|| {
                    format!("scan {} has no tag {by}; choose the study's scans with --from or --tag", entry.scan_id)
                })?;
                readings.trials.push(Trial { piece: result.serial.clone(), operator: operator.clone() });
                readings.numbers.push(result.summary.iter().flat_map(|summary| summary.numbers()).collect());
            }
            Ok(())
        })?;
        Ok(readings)
    }

    pub fn of_table(path: &Path) -> Result<Self> {
        let rows = readings::read(&read_limited(path)?).map_err(anyhow::Error::msg);
        let rows = rows.with_context(|| format!("cannot read {}", path.display()))?;
        let reading = |Reading { piece, operator, value }| {
            (Trial { piece, operator }, BTreeMap::from([(VALUE.to_owned(), value)]))
        };
        let (trials, numbers) = rows.into_iter().map(reading).unzip();
        Ok(Self { trials, numbers, setup: Setup::default() })
    }

    /// `zone` is the tolerance's width for the number of a table.
    pub fn report(&self, zone: Option<f64>, output: Output) -> Result<()> {
        let design = Design::new(&self.trials).map_err(anyhow::Error::msg)?;
        let mut studies: BTreeMap<&str, GaugeStudy> = BTreeMap::new();
        let mut left_out = Vec::new();
        for name in BTreeSet::from_iter(self.numbers.iter().flat_map(BTreeMap::keys)) {
            let width = Number::named(name).map_or(zone, |number| self.setup.characteristic(number).tolerance_width());
            let values: Option<Vec<f64>> = self.numbers.iter().map(|numbers| numbers.get(name).copied()).collect();
            match values.and_then(|values| design.study(&values, width)) {
                Some(study) => drop(studies.insert(name, study)),
                None => left_out.push(name.as_str()),
            }
        }
        if studies.is_empty() {
            bail!(
                "no reading differs from another of its piece, so the gauge's error cannot be told; measure \
                 anew in each trial, with more digits"
            );
        }
        let Design { pieces, operators, trials, .. } = design;
        let json = json!({ "pieces": pieces, "operators": operators, "trials": trials, "numbers": studies, "left_out": left_out });
        output.report(&json, || {
            let heading = format!(
                "{pieces} pieces, {operators} operators or stations, {trials} trials. The first four columns are sds."
            );
            let mut text = format!("{heading}\n{}", summary(&studies));
            text.extend(studies.get(VALUE).map(|study| format!("\n{}", anova(study))));
            text.extend(
                (!left_out.is_empty())
                    .then(|| format!("Left out, as a scan lacks them or they never vary: {}.", left_out.join(", "))),
            );
            text
        })
    }
}

fn summary(studies: &BTreeMap<&str, GaugeStudy>) -> String {
    let row = |(name, study): (&&str, &GaugeStudy)| {
        let [repeatability, reproducibility, gauge, pieces] =
            [study.repeatability_sd, study.reproducibility_sd, study.gauge_sd, study.piece_sd].map(|sd| rounded(sd, 3));
        let [grr, of_zone] = [Some(study.percent_grr), study.percent_of_tolerance]
            .map(|share| or_dash(share.map(|share| format!("{share:.1}"))));
        [
            (*name).to_owned(),
            repeatability,
            reproducibility,
            gauge,
            pieces,
            grr,
            of_zone,
            study.distinct_categories.to_string(),
        ]
    };
    table(
        ["number", "repeatability", "reproducibility", "gauge", "pieces", "%GRR", "% of zone", "categories"],
        studies.iter().map(row),
    )
}

fn anova(study: &GaugeStudy) -> String {
    let rows = study.anova.iter().map(|row| {
        let [squares, mean_square, f] = [Some(row.sum_of_squares), Some(row.mean_square), row.f]
            .map(|figure| or_dash(figure.map(|figure| rounded(figure, 5))));
        [
            row.source.to_owned(),
            row.degrees_of_freedom.to_string(),
            squares,
            mean_square,
            f,
            or_dash(row.p.map(|p| format!("{p:.3}"))),
        ]
    });
    let pooling = if study.has_interaction {
        ""
    } else {
        "The interaction is not shown clearly, so it is pooled with repeatability.\n"
    };
    table(["source", "df", "sum of squares", "mean square", "F", "p"], rows) + pooling
}
