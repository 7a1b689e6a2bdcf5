//! Routes for fused results and corrections.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::Response;
use serde::Serialize;

use super::baselines::{change, loaded_parts, origin};
use crate::station::corrections;
use crate::store::{CorrectionRecord, FusedResult, FusionId};
use crate::web::parameters::id;
use crate::web::{Failure, Parameters, Shared};

#[derive(Serialize, schemars::JsonSchema)]
pub struct ScanFusions {
    fusions: Vec<FusedResult>,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct Corrections {
    corrections: Vec<CorrectionRecord>,
}

pub async fn one(State(daemon): Shared, Path(fusion): Path<String>) -> Result<Json<FusedResult>, Failure> {
    let fusion = id(&fusion)?;
    Ok(Json(daemon.query(move |_, db| db.fusion(fusion)).await?))
}

pub async fn of_scan(State(daemon): Shared, Path(scan): Path<String>) -> Result<Json<ScanFusions>, Failure> {
    let scan = id(&scan)?;
    Ok(Json(ScanFusions {
        fusions: daemon.query(move |_, db| db.result_or_stand_in(scan).and(db.fusions_of(scan))).await?,
    }))
}

pub async fn corrections(State(daemon): Shared, mut parameters: Parameters) -> Result<Json<Corrections>, Failure> {
    let (part, station): (Option<String>, Option<String>) = (parameters.take("part")?, parameters.take("station")?);
    parameters.finish()?;
    let found = daemon.query(move |_, db| db.corrections(part.as_deref(), station.as_deref()));
    Ok(Json(Corrections { corrections: found.await? }))
}

pub async fn adopt(State(daemon): Shared, mut parameters: Parameters) -> Result<Response, Failure> {
    let (fusion, origin, back): (FusionId, _, _) =
        (parameters.need("fusion")?, origin(&mut parameters)?, parameters.back()?);
    parameters.finish()?;
    let adopted = daemon.blocking(move |daemon| {
        let parts = loaded_parts(daemon)?;
        daemon.store.write(|db| {
            let fusion = db.fusion(fusion)?;
            corrections::adopt(db, parts.get(&fusion.part)?, &fusion, &origin)
        })
    });
    Ok(back.or(Json(adopted.await?)))
}

pub async fn withdraw(daemon: Shared, parameters: Parameters) -> Result<Response, Failure> {
    change(daemon, parameters, corrections::withdraw).await
}
