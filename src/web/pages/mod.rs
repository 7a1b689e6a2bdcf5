//! The pages. They are written on the server, where the templates escape all text; scripts add the part's picture
//! and live updates.

mod alarms;
mod baselines;
mod compare;
mod features;
mod frame;
mod fusion;
mod heading;
mod overview;
mod place;
mod retirement;
mod scan;
mod scans;
mod shifts;
mod station;
mod streams;
mod verdict;
mod views;
mod widgets;

use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;

pub use self::frame::failure;
use super::Failure;
use crate::daemon::Daemon;

macro_rules! assets {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../assets/", $name)))),*] };
}

const ASSETS: [(&str, &str); 10] = assets![
    "style.css",
    "icon.svg",
    "page.js",
    "viewer.js",
    "layers.js",
    "colours.js",
    "solid.js",
    "flat.js",
    "gestures.js",
    "vectors.js"
];

pub fn routes() -> Router<Arc<Daemon>> {
    Router::new()
        .route("/", get(overview::show))
        .route("/station", get(station::show))
        .route("/scans", get(scans::show))
        .route("/scans/{id}", get(scan::show))
        .route("/fusions/{id}", get(fusion::show))
        .route("/probes", get(fusion::of_station))
        .route("/place", get(place::show))
        .route("/compare", get(compare::show))
        .route("/alarms", get(alarms::show))
        .route("/baselines", get(baselines::show))
}

pub async fn asset(Path(name): Path<String>) -> Result<impl IntoResponse, Failure> {
    let (_, text) = ASSETS
        .iter()
        .find(|(known, _)| *known == name)
        .ok_or_else(|| Failure::new(StatusCode::NOT_FOUND, "there is no such file"))?;
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(([(header::CONTENT_TYPE, kind)], *text))
}
