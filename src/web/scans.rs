//! Routes that read the history.

use axum::Json;
use axum::extract::{Path, State};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::query::{Parameters, id};
use super::{Failure, Shared};
use crate::daemon::baselines::standing;

#[derive(serde::Serialize)]
pub struct Page {
    scans: Vec<Box<RawValue>>,
    next: Option<String>,
}

pub async fn list(State(daemon): Shared, mut parameters: Parameters) -> Result<Json<Page>, Failure> {
    let (filter, after, limit) = (parameters.filter()?, parameters.take("after")?, parameters.limit()?);
    parameters.finish()?;
    let page = daemon.query(move |_, db| {
        let (ids, next) = db.page(&filter, after, limit)?;
        Ok(Page {
            scans: ids.into_iter().map(|id| db.result_json(id)).collect::<anyhow::Result<_>>()?,
            next: next.map(|cursor| cursor.to_string()),
        })
    });
    Ok(Json(page.await?))
}

pub async fn one(State(daemon): Shared, Path(scan): Path<String>) -> Result<Json<Box<RawValue>>, Failure> {
    let scan = id(&scan)?;
    Ok(Json(daemon.query(move |_, db| db.result_json(scan)).await?))
}

pub async fn stations(State(daemon): Shared, parameters: Parameters) -> Result<Json<Value>, Failure> {
    parameters.finish()?;
    let stations = daemon.query(|daemon, db| {
        let describe = |station: crate::store::Station| {
            let (mut json, part) = (json!(station), daemon.parts.get().and_then(|parts| parts.get(&station.part).ok()));
            json["standing"] = json!(part.map(|part| standing(db, part, &station.station)).transpose()?);
            json["alarmed_charts"] = json!(db.alarmed_charts(station.id)?);
            Ok(json)
        };
        db.stations()?.into_iter().map(describe).collect::<anyhow::Result<Vec<_>>>()
    });
    Ok(Json(json!({ "stations": stations.await? })))
}

pub async fn baselines(State(daemon): Shared, mut parameters: Parameters) -> Result<Json<Value>, Failure> {
    let (part, station): (Option<String>, Option<String>) = (parameters.take("part")?, parameters.take("station")?);
    parameters.finish()?;
    Ok(Json(
        json!({ "baselines": daemon.query(move |_, db| db.baselines(part.as_deref(), station.as_deref())).await? }),
    ))
}
