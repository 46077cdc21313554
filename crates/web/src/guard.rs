//! What every request must pass: method, size, host name, time, and the token where one is set.

use std::net::IpAddr;
use std::sync::Arc;

use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use crate::app::App;
use crate::error::ApiError;
use crate::limits::Limit;

/// The page runs its own scripts and talks to its own gateway, whatever a name may contain.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'";

/// The checks for every path.
pub(crate) async fn screen(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let mut response = match admit(&app, &request) {
        Err(refusal) => refusal.into_response(),
        Ok(()) => {
            tokio::time::timeout(app.limits.respond, next.run(request)).await.unwrap_or_else(|_| {
                app.refusals.count(Limit::Timeout);
                let error = "the request took too long; ask for less, or try again";
                ApiError::new(StatusCode::SERVICE_UNAVAILABLE, error).into_response()
            })
        }
    };
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

fn admit(app: &App, request: &Request) -> Result<(), ApiError> {
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        let error = "the gateway's HTTP interface is read-only; use GET";
        return Err(ApiError::new(StatusCode::METHOD_NOT_ALLOWED, error));
    }
    if !request.body().is_end_stream() {
        let error = "no request takes a body; put parameters in the query";
        return Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, error));
    }
    // Any web site can point its own name at this address, and then read the gateway through its
    // visitor's browser (DNS rebinding). The name it used gives it away.
    let checked = !app.config.hosts.is_empty() || (app.loopback && app.config.token.is_none());
    match request.headers().get(header::HOST) {
        Some(host) if checked && !is_ours(host, &app.config.hosts) => Err(ApiError::new(
            StatusCode::FORBIDDEN,
            format!("the gateway does not answer to the name {host:?}; add it to `http.hosts`"),
        )),
        _ => Ok(()),
    }
}

fn is_ours(host: &HeaderValue, names: &[String]) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let host = authority.host().trim_end_matches('.');
        let mut names = names.iter().map(|name| name.trim_end_matches('.')).chain(["localhost"]);
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || names.any(|name| name.eq_ignore_ascii_case(host))
    })
}

/// Whether a request may see the plant's data.
pub(crate) fn is_trusted(app: &App, headers: &HeaderMap) -> bool {
    let Some(token) = &app.config.token else { return true };
    let given = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    given.and_then(|value| value.split_once(' ')).is_some_and(|(scheme, given)| {
        scheme.eq_ignore_ascii_case("bearer")
            && given.trim().as_bytes().ct_eq(token.expose().as_bytes()).into()
    })
}

/// The check for paths that carry data.
pub(crate) async fn require_token(
    State(app): State<Arc<App>>,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    if is_trusted(&app, request.headers()) {
        return Ok(next.run(request).await);
    }
    let error = "send the gateway's `http.token` in the header `Authorization: Bearer <token>`";
    Err(ApiError::new(StatusCode::UNAUTHORIZED, error))
}
