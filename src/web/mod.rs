//! The HTTP routes.

mod alarms;
mod error;
mod guard;
mod query;
mod scans;

use std::sync::Arc;

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use tokio::net::TcpListener;

use self::error::Failure;
pub use self::guard::Guard;
use crate::daemon::{Daemon, metrics};

type Shared = State<Arc<Daemon>>;

pub async fn listen(address: std::net::SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}; stop what is using it, or set listen in [http]"))
}

pub async fn serve(listener: TcpListener, daemon: Arc<Daemon>) -> Result<()> {
    let guard = Arc::new(Guard::new(&daemon.config.http)?);
    let routes = Router::new()
        .route("/metrics", get(scrape))
        .route("/api/v1/scans", get(scans::list))
        .route("/api/v1/scans/{id}", get(scans::one))
        .route("/api/v1/stations", get(scans::stations))
        .route("/api/v1/baselines", get(scans::baselines))
        .route("/api/v1/alarms", get(alarms::list))
        .route("/api/v1/alarms/{id}", get(alarms::one))
        .route("/api/v1/alarms/{id}/acknowledge", post(alarms::acknowledge))
        .route("/api/v1/alarms/{id}/clear", post(alarms::clear))
        .route(
            "/",
            get(async || "formwatch is running. See /api/v1/stations, /api/v1/scans, /api/v1/alarms and /metrics.\n"),
        )
        .fallback(async || Failure::new(StatusCode::NOT_FOUND, "there is no such route"))
        .layer(axum::middleware::from_fn_with_state(guard, guard::check))
        .route("/healthz", get(async || "alive\n"))
        .route("/readyz", get(ready));
    Ok(axum::serve(listener, routes.with_state(daemon)).await?)
}

async fn ready(State(daemon): Shared) -> (StatusCode, String) {
    match daemon.health.reasons() {
        reasons if reasons.is_empty() => (StatusCode::OK, "ready\n".to_owned()),
        reasons => (StatusCode::SERVICE_UNAVAILABLE, reasons.join("\n") + "\n"),
    }
}

async fn scrape(State(daemon): Shared) -> Result<impl IntoResponse, Failure> {
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], daemon.blocking(metrics::render).await?))
}
