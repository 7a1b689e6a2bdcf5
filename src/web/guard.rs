//! Who may read and who may write.

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Result, ensure};
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::Failure;
use crate::config::{Http, Secret};

pub struct Guard {
    hosts: Vec<String>,
    /// Hashes compare in constant time.
    read_token: Option<blake3::Hash>,
    write_token: Option<blake3::Hash>,
}

impl Guard {
    pub fn new(settings: &Http) -> Result<Self> {
        let hash = |path: &Option<std::path::PathBuf>| {
            path.as_deref()
                .map(|path| Secret::read(path).map(|token| blake3::hash(token.0.trim().as_bytes())))
                .transpose()
        };
        let (read_token, write_token) = (hash(&settings.read_token_file)?, hash(&settings.write_token_file)?);
        ensure!(
            read_token.is_none() || write_token.is_some() && read_token != write_token,
            "with a read_token_file, give a write_token_file that holds another token"
        );
        Ok(Self {
            hosts: settings.hosts.iter().map(|host| host.to_lowercase()).chain(["localhost".to_owned()]).collect(),
            read_token,
            write_token,
        })
    }

    fn admit(&self, headers: &HeaderMap, writes: bool) -> Result<(), Failure> {
        let text = |name: header::HeaderName| headers.get(name).map(|value| value.to_str().unwrap_or_default());
        let authority = text(header::HOST).unwrap_or("localhost");
        let host = authority
            .rsplit_once(':')
            .filter(|_| !authority.ends_with(']'))
            .map_or(authority, |(host, _)| host)
            .to_lowercase();
        // Another site can point a name of its own at this machine, and then read it from a visitor's browser.
        if host.trim_matches(['[', ']']).parse::<IpAddr>().is_err() && !self.hosts.contains(&host) {
            return Err(Failure::new(
                StatusCode::MISDIRECTED_REQUEST,
                format!("the host name {host:?} is not this daemon's; add it to hosts in [http]"),
            ));
        }
        if writes
            && text(header::ORIGIN)
                .is_some_and(|origin| origin.split_once("://").map(|(_, site)| site) != Some(authority))
        {
            return Err(Failure::new(StatusCode::FORBIDDEN, "a page of another site may not write here"));
        }
        let given = text(header::AUTHORIZATION)
            .and_then(|value| value.strip_prefix("Bearer "))
            .map(|token| blake3::hash(token.trim().as_bytes()));
        let needed = if writes { self.write_token } else { self.read_token };
        if needed.is_none() || given.is_some() && (given == needed || given == self.write_token) {
            return Ok(());
        }
        let kind = if writes { "write" } else { "read" };
        Err(Failure::new(
            StatusCode::UNAUTHORIZED,
            format!("this needs the {kind} token, sent as Authorization: Bearer TOKEN"),
        ))
    }
}

pub async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let mut response = match guard.admit(request.headers(), !request.method().is_safe()) {
        Ok(()) => next.run(request).await,
        Err(failure) => failure.into_response(),
    };
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
