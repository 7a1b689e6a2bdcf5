use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::options::modified;
use super::output::{remark_line, word};
use super::reading::ReadFlags;
use super::views::FileName;
use super::{Output, Passed};
use crate::config::{self, Config};
use crate::formats::map::{self, ColourScale, Tile};
use crate::geometry::statistics::rounded;
use crate::geometry::{Unit, pose_from_rows, pose_rows};
use crate::inspect::features::FeatureValue;
use crate::inspect::views::ViewReport;
use crate::inspect::{Inspector, Nominal, Summary, Tolerance};
use crate::spc;
use crate::station::{Outcome, ViewInput, load_inspector, load_nominal, views};
use crate::store::{Cache, ScanResult, ViewArrival, digest, piece_digest, read_limited};

#[derive(clap::Args)]
pub struct Arguments {
    /// A scan, or the views of one piece
    #[arg(required = true, value_name = "SCAN")]
    scans: Vec<PathBuf>,
    /// The names of the views, as in front,left. Files that do not name their own take them in this order
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    views: Vec<String>,
    #[command(flatten)]
    part: PartFlags,
    /// Write the deviation map as .csv, coloured .ply or .png; may be repeated
    #[arg(long, value_name = "FILE")]
    map: Vec<PathBuf>,
}

/// A part from flags, from the config, or from both with the flags on top.
#[derive(clap::Args)]
#[group(args = [
    "nominal", "config", "part", "scan_unit", "nominal_unit", "scanner_at", "min_coverage", "tolerance", "map_spacing",
    "columns", "pitch", "height_step", "flip_rows", "depths",
])]
pub struct PartFlags {
    /// The intended shape: a mesh or a CAD model
    #[arg(long, value_name = "FILE")]
    pub(super) nominal: Option<PathBuf>,
    /// Take the part's settings from this config [default without --nominal: formwatch.toml]
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The part in the config
    #[arg(long)]
    part: Option<String>,
    /// um, mm, cm, m or in, for a scan that states none [default: mm]
    #[arg(long, value_name = "UNIT")]
    scan_unit: Option<Unit>,
    /// Likewise for the nominal [default: mm]
    #[arg(long, value_name = "UNIT")]
    nominal_unit: Option<Unit>,
    /// Where the scanner stood, in the scan's own frame and unit [default: found from the scan]
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = parse_place)]
    scanner_at: Option<[f64; 3]>,
    /// The share of the nominal's area that the scan must show [default: 0.2]
    #[arg(long, value_name = "SHARE")]
    min_coverage: Option<f64>,
    /// The least and greatest deviation in mm, as in -0.2,0.5; one number stands for ±
    #[arg(long, value_name = "MM", allow_hyphen_values = true, value_parser = parse_tolerance)]
    tolerance: Option<Tolerance>,
    /// The distance between map nodes [default: what gives about 10,000]
    #[arg(long, value_name = "MM")]
    map_spacing: Option<f64>,
    #[command(flatten)]
    reading: ReadFlags,
}

struct Chosen {
    /// None without a config.
    name: Option<String>,
    settings: config::Part,
    cache: Cache,
}

fn parse_place(text: &str) -> Result<[f64; 3], String> {
    let numbers: Option<Vec<f64>> = text.split(',').map(|number| number.trim().parse().ok()).collect();
    numbers.and_then(|numbers| numbers.try_into().ok()).ok_or_else(|| "write it as x,y,z, such as 0,0,0".to_owned())
}

fn parse_tolerance(text: &str) -> Result<Tolerance, String> {
    let limits: Vec<f64> = text
        .split(',')
        .map(|limit| limit.trim().parse())
        .collect::<Result<_, _>>()
        .map_err(|_| "write it as 0.5 or -0.2,0.5")?;
    match limits[..] {
        [limit] => vec![-limit, limit].try_into(),
        [lower, _] if lower == 0.0 && !text.contains('.') => {
            Err("write decimals with a point: 0.5 for ±0.5, or 0.0,5.0 for zero to five".to_owned())
        }
        _ => limits.try_into(),
    }
}

impl PartFlags {
    pub fn names_a_part(&self) -> bool {
        self.nominal.is_some() || self.config.is_some() || self.part.is_some()
    }

    /// The flags that still mean something then.
    pub fn without_nominal(&self) -> Result<(Option<Unit>, ReadFlags)> {
        let Self { nominal_unit, min_coverage, tolerance, map_spacing, scanner_at, .. } = self;
        ensure!(
            matches!((nominal_unit, min_coverage, tolerance, map_spacing, scanner_at), (None, None, None, None, None)),
            "--nominal-unit, --min-coverage, --scanner-at, --tolerance and --map-spacing need a nominal; give --nominal or --config"
        );
        Ok((self.scan_unit, self.reading))
    }

    /// With these `views` in place of the config's, if there are any.
    fn inspector(&self, views: &[String]) -> Result<Inspector> {
        let Chosen { mut settings, cache, .. } = self.choose()?;
        if !views.is_empty() {
            settings.views = views.to_vec();
        }
        Ok(load_inspector(&settings, &cache)?.inspector)
    }

    pub fn load(&self) -> Result<(config::Part, Inspector)> {
        let Chosen { settings, cache, .. } = self.choose()?;
        let inspector = load_inspector(&settings, &cache)?.inspector;
        Ok((settings, inspector))
    }

    /// The part's name and nominal, whatever is wrong with the features that its config names.
    pub fn nominal_alone(&self) -> Result<(String, Nominal)> {
        let Chosen { name, settings, cache } = self.choose()?;
        let of_file = || settings.nominal.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok((name.unwrap_or_else(of_file), load_nominal(&settings, &cache)?.nominal))
    }

    pub fn name(&self) -> Option<&str> {
        self.part.as_deref()
    }

    /// For work on the history, where no flag can change how scans were measured.
    pub fn config_alone(&self) -> Result<Config> {
        self.without_nominal()
            .ok()
            .filter(|flags| self.nominal.is_none() && *flags == (None, ReadFlags::default()))
            .context("stored scans are taken as they were measured, so give only --config and --part")?;
        self.config()
    }

    fn config(&self) -> Result<Config> {
        Config::load(self.config.as_deref().unwrap_or(Path::new("formwatch.toml")))
    }

    fn choose(&self) -> Result<Chosen> {
        let wants_config = self.config.is_some() || self.part.is_some() || self.nominal.is_none();
        let config = wants_config.then(|| self.config().context("give --nominal, or a config")).transpose()?;
        let named = config.as_ref().map(|config| config.part(self.name())).transpose()?;
        let mut part = named.map(|(_, part)| part.clone()).unwrap_or_default();
        part.nominal = self.nominal.clone().unwrap_or(part.nominal);
        part.scan_unit = self.scan_unit.unwrap_or(part.scan_unit);
        part.nominal_unit = self.nominal_unit.unwrap_or(part.nominal_unit);
        part.scanner_at = self.scanner_at.or(part.scanner_at);
        part.min_coverage = self.min_coverage.unwrap_or(part.min_coverage);
        part.map_spacing_mm = self.map_spacing.or(part.map_spacing_mm);
        self.reading.apply(&mut part);
        if self.tolerance.is_some() {
            (part.tolerance_mm, part.profile_mm, part.profile_outside_mm) = (self.tolerance, None, None);
        }
        part.check()?;
        let cache = config.as_ref().map(|config| Cache::if_there(&config.data_dir)).unwrap_or_default();
        Ok(Chosen { name: named.map(|(name, _)| name.to_owned()), settings: part, cache })
    }
}

type MapWriter = fn(&[Tile]) -> Vec<u8>;

fn writer_for(path: &Path) -> Result<MapWriter> {
    Ok(match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
        "csv" => map::csv,
        "ply" => |tiles| map::ply(tiles, &ColourScale::fitting(tiles)),
        "png" => |tiles| map::png(tiles, &ColourScale::fitting(tiles)),
        _ => bail!("--map {} must end in .csv, .ply or .png", path.display()),
    })
}

pub fn run(Arguments { scans, views, part, map: maps }: Arguments, output: Output) -> Result<Passed> {
    let writers: Vec<_> = maps.iter().map(|path| writer_for(path)).collect::<Result<_>>()?;
    let is_input = |path: &&PathBuf| {
        path.canonicalize().is_ok_and(|path| {
            part.nominal.iter().chain(&scans).any(|input| input.canonicalize().is_ok_and(|input| input == path))
        })
    };
    if let Some(path) = maps.iter().find(is_input) {
        bail!("--map {} would overwrite an input; choose another name", path.display());
    }
    let mut files = scans.iter().map(|path| read_limited(path)).collect::<Result<Vec<_>>>()?;
    let inspector = part.inspector(&views)?;
    let names = Vec::from_iter(inspector.views.names().map(str::to_owned));
    let (digest, outcome) = if names.is_empty() {
        ensure!(scans.len() == 1, "give one scan; or, if these are the views of one piece, name them with --views");
        (digest(&files[0]), Outcome::of(&inspector, files.remove(0), &[]))
    } else {
        let inputs = as_views(&inspector, &scans, files, !views.is_empty())?;
        let digest = piece_digest(&Vec::from_iter(inputs.iter().map(|input| input.arrival.clone())));
        (digest, Outcome::of_views(&inspector, inputs.into_iter()))
    };
    let Outcome { scanned_at, tags, view_files, measured } = outcome;
    if let Ok(measurement) = &measured {
        let tiles = inspector.nominal.layout().tiles(&measurement.map);
        for (path, write) in maps.iter().zip(writers) {
            std::fs::write(path, write(&tiles)).with_context(|| format!("cannot write {}", path.display()))?;
        }
    }
    let summary = measured.as_ref().map(|measurement| &measurement.summary);
    let result = ScanResult {
        tags,
        view_files,
        ..ScanResult::new(
            &FileName::of(&scans[0], &names).serial,
            &digest,
            scanned_at.unwrap_or_else(|| modified(&scans[0])),
            summary,
        )
    };
    output.report(&result.to_json(), || summary.map_or_else(|rejection| format!("rejected: {rejection}"), describe))?;
    Ok(!result.is_failure())
}

/// Each file's name or its own tag says which view it is. Failing that, it goes by its rank if they are `in_order`.
fn as_views(inspector: &Inspector, paths: &[PathBuf], files: Vec<Vec<u8>>, in_order: bool) -> Result<Vec<ViewInput>> {
    let names = Vec::from_iter(inspector.views.names().map(str::to_owned));
    let mut inputs: Vec<ViewInput> = Vec::new();
    for (path, bytes) in paths.iter().zip(files) {
        let name = FileName::of(path, &names).view.or_else(|| views::view_of(inspector, &[], &bytes).ok());
        let name = name.or(names.get(inputs.len()).filter(|_| in_order).cloned()).with_context(|| {
            format!(
                "nothing says which view {} is; end its name in one of {}, or give --views",
                path.display(),
                names.join(", ")
            )
        })?;
        ensure!(
            inputs.iter().all(|input| input.arrival.name != name),
            "two files are the view {name}; give those of one piece"
        );
        let arrival = ViewArrival { name, digest: digest(&bytes), received_at: modified(path), properties: Vec::new() };
        inputs.push(ViewInput { arrival, bytes: Ok(bytes) });
    }
    Ok(inputs)
}

/// Each view, and its pose in the first one's frame as the config takes it.
fn describe_views(summary: &Summary) -> Vec<String> {
    let mut lines = Vec::new();
    for view in &summary.views {
        let ViewReport { name, points, seen, noise_sd_mm, scanner, .. } = view;
        let noise = rounded(*noise_sd_mm, 3);
        lines.push(format!("{name}: {points} points, {:.0}% seen, noise {noise} mm; scanner {scanner}", 100.0 * seen));
        let first = &summary.views[0];
        if *name != first.name {
            let rows = pose_rows(&(pose_from_rows(&first.pose).inverse() * pose_from_rows(&view.pose)));
            let rows = rows.map(|row| row.map(|value| (value * 1e7).round() / 1e7 + 0.0));
            lines.push(format!("    relative_to = {:?}, pose = {rows:?}", first.name));
        }
    }
    lines
}

fn feature_value(found: &FeatureValue) -> String {
    let value = found
        .value
        .zip(found.sd)
        .map_or("not measured".to_owned(), |(value, sd)| format!("{value:.3}, sd {}", rounded(sd, 2)));
    let verdict = found.conformance.map(|conformance| word(&conformance));
    let bonus = found.bonus_mm.map(|bonus| format!("bonus {bonus:.3}"));
    let doubt = found.too_little_seen.then(|| "too little seen".to_owned());
    Vec::from_iter([Some(value), bonus, doubt, verdict].into_iter().flatten()).join(", ")
}

fn describe(summary: &Summary) -> String {
    let (verdict, points, deviation) = (&summary.verdict, &summary.points, summary.verdict.deviation_mm);
    let mut text = String::new();
    let mut line = |label: &str, words: String| text += &format!("{label:12} {words}\n");
    line(
        "conformance",
        verdict.conformance.map_or("not judged, as there is no tolerance".to_owned(), |conformance| word(&conformance)),
    );
    for remark in &verdict.remarks {
        line("", remark_line(remark));
    }
    line(
        "deviation",
        format!(
            "{} to {} mm, RMS {} mm",
            rounded(deviation.min, 3),
            rounded(deviation.max, 3),
            rounded(deviation.rms, 3)
        ),
    );
    if let Some(profile) = verdict.profile {
        line(
            "profile",
            format!(
                "{} mm in a zone of {} mm ({})",
                rounded(profile.value_mm, 3),
                rounded(profile.zone_mm, 3),
                word(&profile.rule)
            ),
        );
    }
    for (name, region) in &verdict.regions {
        let found = region.deviation_mm.map_or("not scanned".to_owned(), |found| {
            format!("{} to {} mm", rounded(found.min, 3), rounded(found.max, 3))
        });
        line(
            "region",
            format!("{name}: {found}, {:.0}% scanned, {}", 100.0 * region.coverage, word(&region.conformance)),
        );
    }
    for (name, feature) in &verdict.features {
        for (measure, found) in feature.in_order() {
            line("feature", format!("{name}.{} {}", measure.name(), feature_value(found)));
        }
    }
    line("noise", format!("{} mm", rounded(summary.noise_sd_mm, 3)));
    line("coverage", format!("{:.1}%", 100.0 * verdict.coverage));
    if let Some(evidence) = &summary.evidence {
        line("places", evidence.places.to_string());
        line("outline", format!("judged from {} mm on", rounded(evidence.resolution_mm, 2)));
        line("scanner", evidence.scanner.to_string());
    }
    line("points", format!("{points}; {} invalid", points.invalid));
    describe_views(summary).into_iter().for_each(|words| line("view", words));
    spc::views::signal(summary, 0.0).into_iter().for_each(|signal| line("views", signal.message));
    let free = if summary.free_motions.is_empty() {
        String::new()
    } else {
        format!("; {} motions are left free", summary.free_motions.len())
    };
    line("alignment", word(&summary.alignment) + &free);
    text
}
