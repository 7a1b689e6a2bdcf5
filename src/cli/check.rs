use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::options::ConfigFile;
use super::run::block_on;
use super::{Output, Passed};
use crate::config::Config;
use crate::daemon::mqtt::Endpoint;
use crate::daemon::try_broker;
use crate::geometry::Repairs;
use crate::geometry::statistics::rounded;
use crate::station::{Loaded, Outlook, load_inspector, outlook};
use crate::store::Cache;
use crate::web::Guard;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// Also connect to the broker, and prove with a test message that scans can reach the daemon
    #[arg(long)]
    broker: bool,
}

/// Returns a warning if they cannot be checked. That is no error, as a reload does not read them again.
fn check_secrets(config: &Config) -> Result<Option<String>> {
    if let Some(folder) = config.closed_credentials() {
        return Ok(Some(format!(
            "the secrets are not checked, as this user may not read {}; root can check them",
            folder.display()
        )));
    }
    Endpoint::new(&config.mqtt).context("in [mqtt]")?;
    Guard::new(&config.http).context("in [http]")?;
    Ok(None)
}

/// Returns any warnings.
fn check_broker(config: &Config, output: Output) -> Result<Vec<String>> {
    ensure!(config.mqtt.url.is_some(), "--broker needs a url in [mqtt]; the embedded broker has no rules to test");
    ensure!(
        config.closed_credentials().is_none(),
        "--broker needs the credentials, which this user may not read; run it as root"
    );
    let warnings = block_on(try_broker(config))?;
    let found = if config.mqtt.path_check {
        "A test message came back through the broker."
    } else {
        "The broker grants the subscription; path_check is off."
    };
    output.progress(found)?;
    Ok(warnings)
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    let config = arguments.file.load()?;
    let broker = config.mqtt.address().to_string();
    let mut general_warnings = Vec::from_iter(check_secrets(&config)?);
    if arguments.broker {
        general_warnings.extend(check_broker(&config, output)?);
    }
    general_warnings.iter().try_for_each(|warning| output.progress(&format!("warning: {warning}")))?;
    let mut parts = serde_json::Map::new();
    for (name, settings) in &config.parts {
        let loaded =
            load_inspector(settings, &Cache::if_there(&config.data_dir)).with_context(|| format!("part {name}"))?;
        let Outlook { new_revision, mut warnings } =
            outlook(&config.data_dir, name, settings, &loaded).unwrap_or_else(|error| {
                let unknown =
                    format!("the history cannot be read, so it is not known whether a revision starts: {error:#}");
                Outlook { new_revision: None, warnings: vec![unknown] }
            });
        let Loaded { inspector, chord_error, .. } = loaded;
        warnings.extend(chord_error.as_ref().and_then(|error| error.shortfall.clone()));
        let chord_error = chord_error.map(|error| error.mm);
        let (nominal, charts) = (&inspector.nominal, settings.chart_settings(&inspector)?);
        let (layout, triangles, repairs) = (nominal.layout(), nominal.mesh().triangles.len(), nominal.repairs());
        let (size, nodes, patches) = (nominal.size_mm(), layout.nodes.len(), nominal.patch_count());
        output.progress(&format!(
            "{name}: {} mm across, {triangles} triangles; {nodes} nodes {} mm apart on {patches} patches",
            rounded(size, 3),
            layout.spacing
        ))?;
        chord_error
            .iter()
            .try_for_each(|error| output.progress(&format!("  meshed to a chord error of {error} mm")))?;
        for mend in mends(&repairs) {
            output.progress(&format!("  mended: {mend}"))?;
        }
        inspector
            .regions()
            .try_for_each(|(region, nodes)| output.progress(&format!("  region {region}: {} nodes", nodes.len())))?;
        for (name, feature) in inspector.features().iter() {
            output.progress(&format!("  feature {name}: {}", feature.in_words()))?;
        }
        if let Some(tag) = &settings.baseline_by {
            output.progress(&format!("  a baseline for each {tag}, up to {} at a station", settings.max_streams))?;
        }
        warnings.iter().try_for_each(|warning| output.progress(&format!("  warning: {warning}")))?;
        let regions: serde_json::Map<_, _> =
            inspector.regions().map(|(region, nodes)| (region.to_owned(), json!({ "nodes": nodes.len() }))).collect();
        let features: serde_json::Map<_, _> =
            inspector.features().iter().map(|(name, feature)| (name.to_owned(), feature.in_words().into())).collect();
        let charts: Vec<&str> =
            crate::spc::BUILT_IN.into_iter().chain(charts.number_charts.iter().map(|own| own.chart.as_str())).collect();
        let facts = json!({
            "size_mm": size, "triangles": triangles, "nodes": nodes, "spacing_mm": layout.spacing, "patches": patches,
            "chord_error_mm": chord_error, "repairs": repairs, "regions": regions, "features": features, "charts": charts,
            "baseline_by": settings.baseline_by, "new_revision": new_revision, "warnings": warnings,
        });
        parts.insert(name.clone(), facts);
    }
    let (embedded, topics) = (config.mqtt.url.is_none(), config.mqtt.topics()?.subscriptions());
    let probe_topics = config.mqtt.topics()?.probe_subscriptions();
    let probes = probe_topics
        .first()
        .map_or("are not taken, as there is no probe_topic".to_owned(), |topic| format!("come on {topic}"));
    let text = || {
        format!(
            "Scans come from {}{broker} on {}{}\nProbe points {probes}\nThe config is valid.",
            if embedded { "the embedded broker at " } else { "" },
            topics[..2].join(" and "),
            if topics.len() > 2 {
                format!(", and likewise for {} more stations", topics.len() / 2 - 1)
            } else {
                String::new()
            }
        )
    };
    output.report(&json!({ "broker": broker, "embedded_broker": embedded, "topics": topics, "probe_topics": probe_topics, "parts": parts, "warnings": general_warnings }), text)?;
    Ok(true)
}

/// One line for each kind of repair that was made.
fn mends(repairs: &Repairs) -> Vec<String> {
    let Repairs { removed_triangles, flipped_triangles, dropped_planes, closed_gaps, turned_cavities, buried_area_mm2 } =
        *repairs;
    let counted = |count: usize, one: &str, many: &str| format!("{count} {}", if count == 1 { one } else { many });
    let mut lines = Vec::new();
    if flipped_triangles + removed_triangles > 0 {
        lines.push(format!(
            "{flipped_triangles} triangles turned over, {removed_triangles} empty or repeated ones dropped"
        ));
    }
    if dropped_planes > 0 {
        lines.push(format!("{} dropped", counted(dropped_planes, "construction plane", "construction planes")));
    }
    if closed_gaps > 0 {
        lines.push(format!("{} between loose faces closed", counted(closed_gaps, "gap", "gaps")));
    }
    if turned_cavities > 0 {
        lines.push(format!("{} turned to face inwards", counted(turned_cavities, "cavity", "cavities")));
    }
    if buried_area_mm2 > 0.0 {
        lines.push(format!("bodies united, and {} mm² of buried faces dropped", rounded(buried_area_mm2, 3)));
    }
    lines
}
