//! The HTTP routes and the pages.

mod api;
mod error;
mod guard;
mod pages;
mod parameters;

use std::sync::Arc;

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{StatusCode, header};
use axum::middleware::{from_fn, from_fn_with_state};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use tokio::net::TcpListener;

use self::error::Failure;
pub use self::guard::Guard;
use self::parameters::Parameters;
use crate::daemon::{Daemon, metrics};

/// It needs no token, so it takes only what a token needs.
const LOGIN_BYTES: usize = 16 << 10;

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
        .nest("/api/v1", api::routes())
        .merge(pages::routes())
        .fallback(async || Failure::new(StatusCode::NOT_FOUND, "there is no such page or route"))
        .layer(from_fn_with_state(guard.clone(), guard::check_token))
        .route("/assets/{name}", get(pages::asset))
        .route(
            "/login",
            post(guard::log_in).layer((axum::Extension(guard.clone()), DefaultBodyLimit::max(LOGIN_BYTES))),
        )
        .layer(from_fn_with_state(guard, guard::check_site))
        .layer(from_fn(error::as_page))
        .route("/healthz", get(alive))
        .route("/readyz", get(ready))
        .layer(axum::middleware::map_response(guard::confine));
    Ok(axum::serve(listener, routes.with_state(daemon)).await?)
}

/// In place of a daemon that cannot start yet. It is alive, since a restart would not help, and all else says `why`.
pub async fn serve_excuse(address: std::net::SocketAddr, why: String) -> Result<()> {
    let routes = Router::new()
        .route("/healthz", get(async || "alive\n"))
        .fallback(async move || (StatusCode::SERVICE_UNAVAILABLE, [(header::CONNECTION, "close")], format!("{why}\n")));
    Ok(axum::serve(listen(address).await?, routes).await?)
}

async fn alive(State(daemon): Shared) -> (StatusCode, String) {
    match daemon.progress.oldest().filter(|step| step.began.elapsed() > daemon.config.stall_timeout()) {
        None => (StatusCode::OK, "alive\n".to_owned()),
        Some(step) => (StatusCode::SERVICE_UNAVAILABLE, format!("stuck: {step}; restart it\n")),
    }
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
