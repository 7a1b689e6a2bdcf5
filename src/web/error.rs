use axum::Json;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::store::{DatabaseLost, Refusal};

/// Answered as `{"error": "..."}`.
#[derive(Clone)]
pub struct Failure(StatusCode, String);

impl Failure {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self(status, message.into())
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        match error.downcast_ref() {
            Some(Refusal::Invalid(message)) => Self::invalid(message),
            Some(Refusal::NotFound(message)) => Self::new(StatusCode::NOT_FOUND, message),
            None if error.is::<DatabaseLost>() => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, format!("{error:#}; /readyz and the log say what to do"))
            }
            None => {
                tracing::error!(error = format!("{error:#}"), "a request failed");
                Self::new(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}"))
            }
        }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, axum::Extension(self.clone()), Json(serde_json::json!({ "error": self.1 }))).into_response()
    }
}

/// Shows a browser a failure as a page.
pub async fn as_page(request: Request, next: Next) -> Response {
    let wants_page =
        request.headers().get(header::ACCEPT).is_some_and(|kinds| kinds.as_bytes().starts_with(b"text/html"));
    let (uri, method) = (request.uri().clone(), request.method().clone());
    let response = next.run(request).await;
    let Some(Failure(status, message)) = response.extensions().get().filter(|_| wants_page) else { return response };
    let given = super::parameters::of_form(uri.query().unwrap_or_default().as_bytes()).unwrap_or_default();
    let of_form = given.iter().find(|(name, _)| name == "back").map(|(_, path)| path.as_str());
    let back = if method.is_safe() { uri.path_and_query().map(|path| path.as_str()) } else { of_form };
    (*status, super::pages::failure(*status, message, back.unwrap_or("/"))).into_response()
}
