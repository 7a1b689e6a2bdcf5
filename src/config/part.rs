//! A `[parts.NAME]` table.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::Stream;
use super::drawing::{RegionChart, RegionTable, TargetTable};
use super::names::check_stream_tag;
use super::views::ViewTable;
use crate::formats::{CodePage, Columns, Pitch, ReadOptions, STEPS_MM};
use crate::geometry::{PoseRows, Unit, Vec3};
use crate::inspect::features::{Callouts, Feature, Measure, tidy};
use crate::inspect::numbers::Number;
use crate::inspect::{
    AlignmentKind, DEFAULT_MIN_COVERAGE, Inspector, NominalSettings, ProbeFrame, ProbeSettings, ScanSettings, Tolerance,
};
use crate::spc::classic::{Design, Kind, Rule};
use crate::spc::{self, ChartSettings, NumberChartSettings, scanner};

/// How many points a fused result proposes for probing.
const PROBE_NEXT: usize = 5;
/// More than the largest moulds have cavities. Each stream keeps a baseline in memory, and has its own metrics.
const MOST_STREAMS: usize = 256;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Part {
    pub nominal: PathBuf,
    pub nominal_unit: Unit,
    pub map_spacing_mm: Option<f64>,
    pub chord_error_mm: Option<f64>,
    pub cad_timeout_s: u32,
    pub scan_unit: Unit,
    pub scan_columns: Option<Columns>,
    pub pitch_mm: Option<Pitch>,
    pub height_step_mm: Option<f64>,
    pub flip_rows: bool,
    pub depths: bool,
    pub code_page: Option<CodePage>,
    pub views: Vec<String>,
    pub view: BTreeMap<String, ViewTable>,
    pub view_timeout_s: u32,
    pub allow_loose_views: bool,
    pub view_from: Option<[f64; 3]>,
    pub scanner_at: Option<[f64; 3]>,
    pub partial_nominal: bool,
    pub min_coverage: f64,
    pub tolerance_mm: Option<Tolerance>,
    pub profile_mm: Option<f64>,
    pub profile_outside_mm: Option<f64>,
    pub uncertainty_mm: f64,
    pub edge_margin_mm: f64,
    pub alignment: AlignmentKind,
    pub datum_regions: Vec<String>,
    pub datum_targets: Vec<TargetTable>,
    pub datum_features: Vec<String>,
    pub fixture_pose: Option<PoseRows>,
    pub regions: BTreeMap<String, RegionTable>,
    pub features: Callouts,
    pub baseline_parts: usize,
    pub baseline_by: Option<String>,
    pub max_streams: usize,
    pub learn_from_failed: bool,
    pub parts_per_false_alarm: f64,
    pub least_change_mm: f64,
    pub novelty: Option<bool>,
    pub alarm_clears_after: u32,
    pub charts: BTreeMap<String, ChartTable>,
    pub probe_unit: Unit,
    pub probe_frame: ProbeFrame,
    pub probe_icp: Option<bool>,
    pub probe_noise_mm: Option<f64>,
    pub checks_per_false_alarm: f64,
    pub drift_allowance_mm: f64,
}

/// A `[parts.NAME.charts.NAME]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChartTable {
    number: String,
    #[serde(default)]
    kind: Kind,
    subgroup: Option<usize>,
    lambda: Option<f64>,
    k: Option<f64>,
    #[serde(default)]
    rules: Vec<Rule>,
}

impl Default for Part {
    fn default() -> Self {
        Self {
            nominal: PathBuf::new(),
            nominal_unit: Unit::Mm,
            map_spacing_mm: None,
            chord_error_mm: None,
            cad_timeout_s: 600,
            scan_unit: Unit::Mm,
            scan_columns: None,
            pitch_mm: None,
            height_step_mm: None,
            flip_rows: false,
            depths: false,
            code_page: None,
            views: Vec::new(),
            view: BTreeMap::new(),
            view_timeout_s: 120,
            allow_loose_views: false,
            view_from: None,
            scanner_at: None,
            partial_nominal: false,
            min_coverage: DEFAULT_MIN_COVERAGE,
            tolerance_mm: None,
            profile_mm: None,
            profile_outside_mm: None,
            uncertainty_mm: 0.0,
            edge_margin_mm: 0.0,
            alignment: AlignmentKind::BestFit,
            datum_regions: Vec::new(),
            datum_targets: Vec::new(),
            datum_features: Vec::new(),
            fixture_pose: None,
            regions: BTreeMap::new(),
            features: Callouts::new(),
            baseline_parts: 50,
            baseline_by: None,
            max_streams: 32,
            learn_from_failed: false,
            parts_per_false_alarm: 370.0,
            least_change_mm: 0.0,
            novelty: None,
            alarm_clears_after: 20,
            charts: BTreeMap::new(),
            probe_unit: Unit::Mm,
            probe_frame: ProbeFrame::Nominal,
            probe_icp: None,
            probe_noise_mm: None,
            checks_per_false_alarm: 100.0,
            drift_allowance_mm: 0.0,
        }
    }
}

/// Regions, features, charts and views appear in the names of numbers and files, and in metrics.
pub(super) fn check_identifier(name: &str) -> Result<()> {
    let plain = (1..=64).contains(&name.len()) && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'));
    ensure!(plain, "the name {name:?} may hold only letters, digits, _ and -, up to 64 of them");
    Ok(())
}

/// The chart that a region or a feature gets by itself.
fn individuals() -> Design {
    Design { with_spread: false, ..Design::new(Kind::Individuals) }
}

impl Part {
    pub fn check(&self) -> Result<()> {
        ensure!(
            !self.nominal.as_os_str().is_empty(),
            "nominal is missing; give the file of the intended shape, as in nominal = \"panel.stl\""
        );
        ensure!(
            (0.0..=1.0).contains(&self.min_coverage),
            "min_coverage is a share of the area, so it must be from 0 to 1"
        );
        let (least, most) = spc::PARTS.into_inner();
        ensure!(spc::PARTS.contains(&self.baseline_parts), "baseline_parts must be from {least} to {most}");
        self.baseline_by.as_deref().map_or(Ok(()), check_stream_tag).map_err(anyhow::Error::msg)?;
        ensure!((1..=MOST_STREAMS).contains(&self.max_streams), "max_streams must be from 1 to {MOST_STREAMS}");
        for (key, count) in [
            ("parts_per_false_alarm", self.parts_per_false_alarm),
            ("checks_per_false_alarm", self.checks_per_false_alarm),
        ] {
            ensure!((10.0..=1e6).contains(&count), "{key} must be from 10 to 1000000");
        }
        ensure!(
            self.alarm_clears_after > 0 && self.cad_timeout_s > 0,
            "alarm_clears_after and cad_timeout_s must be at least 1"
        );
        for (key, length) in [
            ("uncertainty_mm", self.uncertainty_mm),
            ("edge_margin_mm", self.edge_margin_mm),
            ("least_change_mm", self.least_change_mm),
            ("drift_allowance_mm", self.drift_allowance_mm),
        ] {
            ensure!((0.0..1e9).contains(&length), "{key} must be a length of zero or more");
        }
        for (key, length) in [
            ("map_spacing_mm", self.map_spacing_mm),
            ("chord_error_mm", self.chord_error_mm),
            ("probe_noise_mm", self.probe_noise_mm),
        ] {
            ensure!(length.is_none_or(|length| (1e-9..1e9).contains(&length)), "{key} must be a length above zero");
        }
        self.check_scanning()?;
        self.planned_views()?;
        self.regions
            .keys()
            .chain(self.features.keys())
            .chain(self.charts.keys())
            .try_for_each(|name| check_identifier(name))?;
        self.drawing(|_| Ok(Default::default()))?;
        self.own_charts().map(drop)
    }

    /// The settings that a view may have its own of.
    pub(super) fn check_scanning(&self) -> Result<()> {
        ensure!(
            self.view_from.is_none_or(|towards| Vec3::from(towards).norm().is_normal()),
            "view_from must be a direction, such as [0, 0, 1]"
        );
        ensure!(
            self.scanner_at.is_none_or(|place| Vec3::from(place).norm() < 1e15),
            "scanner_at must be a place in the scan's own frame and unit, such as [0, 0, 0]"
        );
        ensure!(
            self.height_step_mm.is_none_or(|step| STEPS_MM.contains(&step)),
            "height_step_mm must be a length above zero"
        );
        Ok(())
    }

    /// Whether these settings chart scans in that stream. One from another `baseline_by` only keeps its history.
    pub fn uses_stream(&self, stream: &Stream) -> bool {
        stream.tag.as_ref().map(|tag| &tag.name) == self.baseline_by.as_ref()
    }

    pub(super) fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        self.regions.values_mut().filter_map(|region| region.mesh.as_mut()).chain([&mut self.nominal])
    }

    pub fn nominal_settings(&self) -> NominalSettings {
        NominalSettings { unit: self.nominal_unit, spacing_mm: self.map_spacing_mm }
    }

    pub fn scan_settings(&self) -> ScanSettings {
        let read = ReadOptions {
            columns: self.scan_columns,
            pitch: self.pitch_mm,
            height_step_mm: self.height_step_mm,
            flip_rows: self.flip_rows,
            depths: self.depths,
            code_page: self.code_page,
            unit: self.scan_unit,
            ..ReadOptions::default()
        };
        ScanSettings {
            unit: self.scan_unit,
            read,
            min_coverage: self.min_coverage,
            view_from: self.view_from.map(Vec3::from),
            scanner_at: self.scanner_at.map(Vec3::from),
            partial_nominal: self.partial_nominal,
            nominal_unit: self.nominal_unit,
        }
    }

    pub fn probe_settings(&self) -> ProbeSettings {
        ProbeSettings { frame: self.probe_frame, icp: self.probe_icp, noise_mm: self.probe_noise_mm, next: PROBE_NEXT }
    }

    pub fn drift_limits(&self) -> scanner::Limits {
        scanner::Limits { checks_per_false_alarm: self.checks_per_false_alarm, allowance: self.drift_allowance_mm }
    }

    fn check_number(&self, name: &str) -> Result<()> {
        let number = Number::named(name).map_err(anyhow::Error::msg)?;
        if let Some((feature, measure)) = number.of_feature() {
            let is_measured =
                self.features.get(feature).is_some_and(|callout| callout.measures().any(|own| own == measure));
            ensure!(is_measured, "{name:?} is not measured; give feature {feature} a table with {}", measure.name());
        } else {
            let is_measured = |region| self.regions.get(region).is_some_and(|table| !table.ignore);
            ensure!(number.owner.is_none_or(is_measured), "{name:?} names no measured region");
        }
        Ok(())
    }

    /// One for each number that has limits.
    fn feature_charts(&self, name: &str, feature: &Feature) -> Vec<NumberChartSettings> {
        let callout = &self.features[name];
        let chart = |measure: Measure| {
            let number = format!("{name}.{}", measure.name());
            let at = Some(tidy(&feature.shape.closest(&callout.near_mm.into())).into());
            NumberChartSettings { chart: format!("feature:{number}"), number, design: individuals(), at }
        };
        callout.judged().filter(|_| callout.chart).map(chart).collect()
    }

    fn own_charts(&self) -> Result<Vec<NumberChartSettings>> {
        let chart = |name: &String, table: &ChartTable| {
            let is_built_in = spc::BUILT_IN.contains(&name.as_str()) || self.has_views() && name == spc::views::CHART;
            ensure!(!is_built_in, "that is the name of a built-in chart; choose another");
            self.check_number(&table.number)?;
            let design = Design::tuned(table.kind, table.subgroup, table.lambda, table.k, table.rules.clone())
                .checked()
                .map_err(anyhow::Error::msg)?;
            Ok(NumberChartSettings { chart: name.clone(), number: table.number.clone(), design, at: None })
        };
        self.charts.iter().map(|(name, table)| chart(name, table).with_context(|| format!("in chart {name}"))).collect()
    }

    pub fn chart_settings(&self, inspector: &Inspector) -> Result<ChartSettings> {
        let nodes = &inspector.nominal.layout().nodes;
        let of_region = |(name, members): (&str, &[usize])| {
            let number = match self.regions[name].chart {
                RegionChart::Mean => "mean_mm",
                RegionChart::Worst => "worst_mm",
                RegionChart::None => return None,
            };
            let middle = members.iter().map(|&node| nodes[node].position).sum::<Vec3>() / members.len() as f64;
            // Rounded, since settings that differ at all start a new baseline.
            let at = Some(middle.map(|coordinate| (100.0 * coordinate).round() / 100.0));
            Some(NumberChartSettings {
                chart: format!("region:{name}"),
                number: format!("{name}.{number}"),
                design: individuals(),
                at,
            })
        };
        let of_features = inspector.features().iter().flat_map(|(name, feature)| self.feature_charts(name, feature));
        let number_charts =
            inspector.regions().filter_map(of_region).chain(of_features).chain(self.own_charts()?).collect();
        Ok(ChartSettings::new(self.parts_per_false_alarm, number_charts).with_novelty(self.novelty))
    }
}
