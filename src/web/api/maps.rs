//! A scan's map, and the nodes that it lies on. Each list has one entry for each node.

use axum::Json;
use axum::extract::{Path, State};
use serde::Serialize;

use crate::geometry::Vec3;
use crate::gp::Estimate;
use crate::store::{BaselineId, RevisionId};
use crate::surface::NodeValue;
use crate::surface::fusion::is_significant;
use crate::web::parameters::id;
use crate::web::{Failure, Parameters, Shared};

#[derive(Serialize, schemars::JsonSchema)]
pub struct NodeLayout {
    spacing_mm: f64,
    position_mm: Vec<[f64; 3]>,
    normal: Vec<[f64; 3]>,
    /// Of the node's share of the surface, counter-clockwise.
    corners_mm: Vec<[[f64; 3]; 4]>,
    /// The node's patch, and its column and row when that is laid flat.
    cell: Vec<[u32; 3]>,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct ScanMap {
    part: String,
    revision: u32,
    /// Null where the scan does not show the surface.
    deviation_mm: Vec<Option<f64>>,
    sd_mm: Vec<Option<f64>>,
    /// From the baseline that judged the scan, with the detail that the map smooths away; null if none did.
    change_mm: Option<Vec<Option<f64>>>,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct FusedMap {
    part: String,
    revision: u32,
    /// Null where the scan does not show the surface.
    deviation_mm: Vec<Option<f64>>,
    sd_mm: Vec<Option<f64>>,
    /// What fusion adds to the scanner's own map, and what adopting it would add to later ones.
    shift_mm: Vec<f64>,
    shift_sd_mm: Vec<f64>,
    significant: Vec<bool>,
}

/// To the decimal place of `step`, which halves the size of the JSON.
fn shortened(value: f64, step: f64) -> f64 {
    let scale = 10f64.powf(-step.log10().floor());
    (value * scale).round() / scale
}

pub async fn layout(State(daemon): Shared, mut parameters: Parameters) -> Result<Json<NodeLayout>, Failure> {
    let (part, revision): (String, u32) = (parameters.need("part")?, parameters.need("revision")?);
    parameters.finish()?;
    let described = daemon.query(move |_, db| {
        let layout = db.layout(db.revision_id(&part, revision)?)?;
        let place = |at: Vec3| at.map(|coordinate| shortened(coordinate, 0.01 * layout.spacing)).into();
        Ok(NodeLayout {
            spacing_mm: layout.spacing,
            position_mm: layout.nodes.iter().map(|node| place(node.position)).collect(),
            normal: layout.nodes.iter().map(|node| node.normal.map(|share| shortened(share, 0.002)).into()).collect(),
            corners_mm: layout.corners().into_iter().map(|corners| corners.map(place)).collect(),
            cell: layout.nodes.iter().map(|node| [node.patch, node.cell[0], node.cell[1]]).collect(),
        })
    });
    Ok(Json(described.await?))
}

pub async fn of_scan(State(daemon): Shared, Path(scan): Path<String>) -> Result<Json<ScanMap>, Failure> {
    let scan = id(&scan)?;
    let described = daemon.query(move |_, db| {
        let (result, measurement) = (db.result(scan)?, db.measurement(scan)?);
        let short = |value: Option<f64>| value.map(|value| shortened(value, 0.001 * measurement.summary.noise_sd_mm));
        let each = |of: fn(NodeValue) -> f64| measurement.map.iter().map(|value| short(value.map(of))).collect();
        let changes = |(baseline, revision): (BaselineId, RevisionId)| -> anyhow::Result<_> {
            Ok(db
                .baseline(baseline)?
                .visible_changes(&db.layout(revision)?, &db.uncorrected(scan)?.map)
                .into_iter()
                .map(short)
                .collect())
        };
        Ok(ScanMap {
            part: result.part.unwrap_or_default(),
            revision: result.revision.unwrap_or(0),
            deviation_mm: each(|value| value.deviation),
            sd_mm: each(|value| value.sd),
            change_mm: db.baseline_of(scan)?.zip(db.revision_of(scan)?).map(changes).transpose()?,
        })
    });
    Ok(Json(described.await?))
}

pub async fn of_fusion(State(daemon): Shared, Path(fusion): Path<String>) -> Result<Json<FusedMap>, Failure> {
    let fusion = id(&fusion)?;
    let described = daemon.query(move |_, db| {
        let fusion = db.fusion(fusion)?;
        let (correction, scan) = db.shifts_of(&fusion)?;
        let scanned = db.uncorrected(scan)?;
        let (map, short) =
            (correction.fused_with(&scanned.map), |value| shortened(value, 0.001 * scanned.summary.noise_sd_mm));
        let shifts = correction.shifts.iter().map(|&[value, sd]| Estimate { value: value.into(), sd: sd.into() });
        Ok(FusedMap {
            part: fusion.part,
            revision: db.result(scan)?.revision.unwrap_or(0),
            deviation_mm: map.iter().map(|value| value.map(|value| short(value.deviation))).collect(),
            sd_mm: map.iter().map(|value| value.map(|value| short(value.sd))).collect(),
            shift_mm: shifts.clone().map(|shift| short(shift.value)).collect(),
            shift_sd_mm: shifts.clone().map(|shift| short(shift.sd)).collect(),
            significant: shifts.map(|shift| is_significant(&shift)).collect(),
        })
    });
    Ok(Json(described.await?))
}
