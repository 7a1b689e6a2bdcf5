//! Routes for alarms.

use axum::Json;
use axum::extract::rejection::JsonRejection;
use axum::extract::{Path, State};
use serde_json::{Value, json};

use super::query::{Parameters, id};
use super::{Failure, Shared};
use crate::store::{Alarm, AlarmFilter, AlarmState, Note};

/// It must come as `application/json`, which a form on another site cannot send.
type Body = Result<Json<Note>, JsonRejection>;

pub async fn list(State(daemon): Shared, mut parameters: Parameters) -> Result<Json<Value>, Failure> {
    let (part, station, limit) = (parameters.take("part")?, parameters.take("station")?, parameters.limit()?);
    let filter =
        AlarmFilter { id: None, part, station, state: parameters.choice("state")?, before: parameters.take("after")? };
    parameters.finish()?;
    let mut alarms = daemon.query(move |_, db| db.alarms(&filter, limit + 1)).await?;
    let next = alarms.get(limit).map(|_| alarms[limit - 1].id.to_string());
    alarms.truncate(limit);
    Ok(Json(json!({ "alarms": alarms, "next": next })))
}

pub async fn one(State(daemon): Shared, Path(alarm): Path<String>) -> Result<Json<Alarm>, Failure> {
    let alarm = id(&alarm)?;
    Ok(Json(daemon.query(move |_, db| db.alarm(alarm)).await?))
}

pub async fn acknowledge(daemon: Shared, alarm: Path<String>, note: Body) -> Result<Json<Alarm>, Failure> {
    settle(daemon, alarm, note, AlarmState::Acknowledged).await
}

pub async fn clear(daemon: Shared, alarm: Path<String>, note: Body) -> Result<Json<Alarm>, Failure> {
    settle(daemon, alarm, note, AlarmState::Cleared).await
}

async fn settle(
    State(daemon): Shared,
    Path(alarm): Path<String>,
    note: Body,
    state: AlarmState,
) -> Result<Json<Alarm>, Failure> {
    let (alarm, Json(note)) = (id(&alarm)?, note.map_err(|fault| Failure::invalid(fault.body_text()))?);
    Ok(Json(daemon.blocking(move |daemon| daemon.writer().write(|db| db.settle_alarm(alarm, state, &note))).await?))
}
