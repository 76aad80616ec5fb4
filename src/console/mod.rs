//! The HTTP side of a gateway: the operator's API, health and metrics.

pub mod api;
mod metrics;
mod refusal;
pub mod token;
mod trace;

use axum::extract::State;
use axum::routing::get;
use axum::{Json, Router};
use serde::Serialize;

use self::refusal::Refusal;
use crate::config::Token;
use crate::daemon::Handle;

/// Every route of the console.
pub fn router(gateway: Handle, token: Token) -> Router {
    Router::new()
        .route("/healthz", get(health))
        .route("/metrics", get(metrics::scrape))
        .method_not_allowed_fallback(refusal::wrong_method)
        .nest("/api/v1", api::router(token))
        .fallback(refusal::no_route)
        .with_state(gateway)
}

/// Open to all, so it gives no reason: that could name a path.
#[derive(Serialize)]
struct Health {
    status: &'static str,
    degraded: bool,
}

/// A degraded gateway answers 200 too. It still carries emergencies, and a supervisor that
/// restarted it would lose those that it could not save.
async fn health(State(gateway): State<Handle>) -> Result<Json<Health>, Refusal> {
    let degraded = gateway.status().await?.degraded;
    Ok(Json(Health { status: if degraded { "degraded" } else { "ok" }, degraded }))
}
