//! Who may read and who may write.

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Result, ensure};
use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::{Failure, Parameters};
use crate::config::{Http, Secret};
use crate::formats::text::quoted;

const COOKIE: &str = "formwatch=";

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

    fn admit_site(&self, headers: &HeaderMap, writes: bool) -> Result<(), Failure> {
        let authority = text(headers, "host").unwrap_or("localhost");
        let host = authority
            .rsplit_once(':')
            .filter(|_| !authority.ends_with(']'))
            .map_or(authority, |(host, _)| host)
            .to_lowercase();
        // Another site can point a name of its own at this machine, and then read it from a visitor's browser.
        if host.trim_matches(['[', ']']).parse::<IpAddr>().is_err() && !self.hosts.contains(&host) {
            return Err(Failure::new(
                StatusCode::MISDIRECTED_REQUEST,
                format!("the host name {} is not this daemon's; add it to hosts in [http]", quoted(&host)),
            ));
        }
        // A browser names the page that a write comes from; other programs name none.
        let from_elsewhere = text(headers, "origin")
            .is_some_and(|origin| origin.split_once("://").map(|(_, site)| site) != Some(authority))
            || text(headers, "sec-fetch-site").is_some_and(|site| site != "same-origin");
        if writes && from_elsewhere {
            Err(Failure::new(StatusCode::FORBIDDEN, "a page of another site may not write here"))
        } else {
            Ok(())
        }
    }

    fn admit_token(&self, token: Option<&[u8]>, writes: bool) -> Result<(), Failure> {
        let (given, needed) = (
            token.map(|token| blake3::hash(token.trim_ascii())),
            if writes { self.write_token } else { self.read_token },
        );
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

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

pub async fn check_site(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Result<Response, Failure> {
    guard.admit_site(request.headers(), !request.method().is_safe())?;
    Ok(next.run(request).await)
}

pub async fn check_token(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Result<Response, Failure> {
    let bearer =
        text(request.headers(), "authorization").and_then(|value| value.strip_prefix("Bearer ")).map(Vec::from);
    let cookie = || {
        text(request.headers(), "cookie")?
            .split(';')
            .find_map(|cookie| URL_SAFE_NO_PAD.decode(cookie.trim().strip_prefix(COOKIE)?).ok())
    };
    guard.admit_token(bearer.or_else(cookie).as_deref(), !request.method().is_safe())?;
    Ok(next.run(request).await)
}

/// Gives a browser its token as a cookie, which scripts cannot read.
pub async fn log_in(
    Extension(guard): Extension<Arc<Guard>>,
    mut parameters: Parameters,
) -> Result<impl IntoResponse, Failure> {
    let (token, back): (String, _) = (parameters.need("token")?, parameters.back()?);
    guard
        .admit_token(Some(token.as_bytes()), false)
        .map_err(|_| Failure::new(StatusCode::UNAUTHORIZED, "that is not the right token"))?;
    let cookie = format!("{COOKIE}{}; Path=/; Max-Age=34560000; HttpOnly; SameSite=Lax", URL_SAFE_NO_PAD.encode(token));
    Ok(([(header::SET_COOKIE, cookie)], back.or(StatusCode::NO_CONTENT)))
}

/// No page may load or send anything elsewhere, or be framed.
pub async fn confine(response: Response) -> impl IntoResponse {
    let policy = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";
    (
        [
            (header::CONTENT_SECURITY_POLICY, policy),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CACHE_CONTROL, "no-cache"),
        ],
        response,
    )
}
