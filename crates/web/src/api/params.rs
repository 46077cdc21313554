//! What every path asks of its parameters.

use std::fmt::Display;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;

use crate::error::ApiError;

pub(super) const PREFIX: &str = "/api/v1";
const DEFAULT_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;

/// An extractor whose refusal is an [`ApiError`], like every other.
pub(super) struct Checked<E>(pub E);

impl<S: Sync, E> FromRequestParts<S> for Checked<E>
where
    E: FromRequestParts<S, Rejection: Display>,
{
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        E::from_request_parts(parts, state).await.map(Self).map_err(|cause| {
            let error = format!("{cause}; {PREFIX}/openapi.json describes the parameters");
            ApiError::new(StatusCode::BAD_REQUEST, error)
        })
    }
}

pub(super) fn page_size(limit: Option<usize>) -> Result<usize, ApiError> {
    match limit.unwrap_or(DEFAULT_PAGE) {
        size @ 1..=LARGEST_PAGE => Ok(size),
        size => Err(ApiError::new(
            StatusCode::BAD_REQUEST,
            format!("`limit` is {size}; ask for 1 to {LARGEST_PAGE}, and follow `next` for more"),
        )),
    }
}
