//! The drawing and the charts that a calibration gives its part.

use super::Plan;
use crate::inspect::setup::Setup;
use crate::inspect::{Drawing, Inspector, Nominal, Region, RegionShape, ScanSettings, Tolerance};
use crate::sim::Line;
use crate::spc::classic::{Design, Kind, Rule};
use crate::spc::{ChartSettings, Criteria, DrawingLimits, NumberChartSettings, Places};

/// The tolerance lies this many standard deviations of the noise or the form out, so that good pieces pass it.
const TOLERANCE_SDS: f64 = 25.0;
/// It is at most this share of the part's size, since a looser one is refused.
const LOOSEST_TOLERANCE: f64 = 0.05;
/// In node spacings.
const REGION_RADIUS: f64 = 5.0;
const REGIONS: [&str; 2] = ["a", "b"];

pub struct Setting {
    pub inspector: Inspector,
    pub places: Places,
    pub charts: ChartSettings,
    setup: Setup,
    least_change_mm: f64,
}

/// The two kinds that regions have by themselves, and then one of each kind that a user can ask for.
fn own_charts() -> Vec<NumberChartSettings> {
    let of_region = Design { with_spread: false, ..Design::new(Kind::Individuals) };
    let with_rules = Design {
        rules: Vec::from_iter(clap::ValueEnum::value_variants().iter().copied::<Rule>()),
        ..Design::new(Kind::Individuals)
    };
    let charts = [
        ("region:a", "a.mean_mm", of_region.clone()),
        ("region:b", "b.worst_mm", of_region),
        ("individuals", "b.mean_mm", with_rules),
        ("xbar_r", "a.mean_mm", Design::new(Kind::XbarR)),
        ("ewma", "rms_mm", Design::new(Kind::Ewma)),
        ("cusum", "profile_mm", Design::new(Kind::Cusum)),
    ];
    let settings = |(chart, number, design): (&str, &str, Design)| NumberChartSettings {
        chart: chart.to_owned(),
        number: number.to_owned(),
        design,
        at: None,
    };
    charts.into_iter().map(settings).collect()
}

impl Setting {
    pub fn new(nominal: Nominal, line: &Line, plan: &Plan) -> Result<Self, String> {
        let limit = (TOLERANCE_SDS * line.process.noise_sd.max(line.process.form_sd))
            .min(LOOSEST_TOLERANCE * nominal.size_mm());
        let tolerance = Some(Tolerance::try_from(vec![-limit, limit])?);
        let spacing = nominal.layout().spacing;
        let region = |(number, name): (u64, &str)| Region {
            name: name.to_owned(),
            shape: RegionShape::Sphere {
                centre: line.mark(number, 0.0, spacing, 0.0).centre,
                radius: REGION_RADIUS * spacing,
            },
            tolerance: None,
            min_coverage: 0.0,
            ignore: false,
        };
        let regions = Vec::from_iter((0..).zip(REGIONS).filter(|_| plan.own_charts).map(region));
        let setup = Setup {
            zone: tolerance,
            regions: regions.iter().map(|region| (region.name.clone(), Default::default())).collect(),
            ..Setup::default()
        };
        Ok(Self {
            places: Places::new(nominal.layout()),
            inspector: Inspector::new(
                nominal,
                Drawing { tolerance, regions, ..Drawing::default() },
                ScanSettings::default(),
            )?,
            charts: ChartSettings::new(
                plan.parts_per_false_alarm,
                if plan.own_charts { own_charts() } else { Vec::new() },
            ),
            setup,
            least_change_mm: plan.least_change_mm,
        })
    }

    pub fn criteria(&self) -> Criteria<'_> {
        let drawing = DrawingLimits { inspector: &self.inspector, setup: &self.setup, correction: None };
        Criteria { least_change_mm: self.least_change_mm, drawing: Some(drawing), ..Criteria::new(&self.places) }
    }
}
