//! `GET /api/v1/history`.

use std::sync::Arc;

use axum::extract::Query;
use axum::extract::rejection::QueryRejection;
use axum::http::StatusCode;
use axum::{Extension, Json};

use super::refusal::Refusal;
use crate::config::Console;
use crate::store::history::{self, Filter, MAX_LIMIT, Page};

pub async fn get(
    Extension(config): Extension<Arc<Console>>,
    filter: Result<Query<Filter>, QueryRejection>,
) -> Result<Json<Page>, Refusal> {
    let Query(filter) = filter?;
    if filter.limit.is_some_and(|limit| !(1..=MAX_LIMIT).contains(&limit)) {
        return Err(Refusal(StatusCode::BAD_REQUEST, format!("limit: give 1 to {MAX_LIMIT}")));
    }
    let page = read(config, filter).await;
    page.map(Json).map_err(|reason| Refusal(StatusCode::SERVICE_UNAVAILABLE, reason))
}

pub async fn read(config: Arc<Console>, filter: Filter) -> Result<Page, String> {
    let reading = tokio::task::spawn_blocking(move || history::read(&config.state_dir, &filter));
    reading.await.map_err(|error| error.to_string())?
}
