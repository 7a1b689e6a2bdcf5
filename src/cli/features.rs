use std::collections::BTreeMap;

use anyhow::Result;
use serde_json::{Value, json};

use super::inspect::PartFlags;
use super::{Output, Passed};
use crate::inspect::features::{Feature, FeatureKind, Measure, tidy, to_a_thousandth};

/// The limits in a suggested callout lie this far from the nominal, in mm or degrees.
const EXAMPLE_TOLERANCE: f64 = 0.1;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    part: PartFlags,
    /// Only features of this kind
    #[arg(long)]
    kind: Option<FeatureKind>,
}

fn as_json(feature: &Feature, name: &str, config: &str) -> Value {
    let mut facts = json!({
        "name": name, "kind": feature.kind, "near_mm": tidy(&feature.place), "centre_mm": tidy(&feature.shape.origin()),
        "area_mm2": to_a_thousandth(feature.area), "config": config,
    });
    let direction = json!(feature.shape.axis().map(|part| (1e6 * part).round() / 1e6 + 0.0).as_slice());
    match feature.kind {
        FeatureKind::Plane => facts["normal"] = direction,
        FeatureKind::Sphere => {}
        _ => facts["axis"] = direction,
    }
    if matches!(feature.kind, FeatureKind::Cylinder | FeatureKind::Cone) {
        facts["length_mm"] = to_a_thousandth(feature.length).into();
    }
    facts["hollow"] = feature.is_hollow.into();
    feature.sizes().into_iter().for_each(|(measure, size)| facts[measure.name()] = to_a_thousandth(size).into());
    facts
}

/// A table for the config. Its limits are only examples, so they stand as comments.
fn as_config(feature: &Feature, part: &str, name: &str) -> String {
    let what = match feature.kind {
        FeatureKind::Plane => format!("{:.0} mm²", feature.area),
        FeatureKind::Cylinder | FeatureKind::Cone | FeatureKind::Sphere => {
            format!(
                "{}, around {:?}",
                if feature.is_hollow { "hollow" } else { "solid" },
                tidy(&feature.shape.origin())
            )
        }
        _ => format!("around {:?}", tidy(&feature.shape.origin())),
    };
    let limits = |(measure, size): (Measure, f64)| {
        format!(
            "#{} = {:?}\n",
            measure.name(),
            [size - EXAMPLE_TOLERANCE, size + EXAMPLE_TOLERANCE].map(to_a_thousandth)
        )
    };
    let flatness = (feature.kind == FeatureKind::Plane).then(|| format!("#flatness_mm = {EXAMPLE_TOLERANCE}\n"));
    format!(
        "# {}; {what}\n[parts.{part}.features.{name}]\nkind = \"{}\"\nnear_mm = {:?}\n{}",
        feature.in_words(),
        feature.kind.as_str(),
        tidy(&feature.place),
        String::from_iter(feature.sizes().into_iter().map(limits).chain(flatness))
    )
}

pub fn run(Arguments { part, kind }: Arguments, output: Output) -> Result<Passed> {
    let (part_name, nominal) = part.nominal_alone()?;
    let is_bare_key = part_name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
    let key = if is_bare_key { part_name } else { toml::Value::from(part_name).to_string() };
    let mut counts: BTreeMap<FeatureKind, usize> = BTreeMap::new();
    let mut listed = Vec::new();
    let mut tables = Vec::new();
    for feature in nominal.features().iter().filter(|feature| kind.is_none_or(|kind| kind == feature.kind)) {
        let count = counts.entry(feature.kind).or_default();
        *count += 1;
        let name = format!("{}-{count}", feature.kind.as_str());
        let table = as_config(feature, &key, &name);
        listed.push(as_json(feature, &name, &table));
        tables.push(table);
    }
    let none = if kind == Some(FeatureKind::Edge) {
        "# Edges are not listed. Give kind = \"edge\" and any place on a sheet's edge as near_mm."
    } else {
        "# No such feature was found. The nominal's vertices must lie on the true surfaces, as in an export from CAD."
    };
    output.report(&json!({ "features": listed }), || {
        if tables.is_empty() { none.to_owned() } else { tables.join("\n") }
    })?;
    Ok(true)
}
