//! `/healthz` and `/readyz`. They are open to all, so they give no reason that could name a path.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;

use super::refusal::Refusal;
use crate::daemon::Handle;

#[derive(Serialize)]
pub struct Health {
    status: &'static str,
    degraded: bool,
}

#[derive(Serialize)]
pub struct Readiness {
    ready: bool,
    causes: Vec<String>,
}

/// A degraded gateway answers 200 too. It still carries emergencies, and a supervisor that
/// restarted it would lose those that it could not save.
pub async fn alive(State(gateway): State<Handle>) -> Result<Json<Health>, Refusal> {
    let degraded = gateway.recent_status().await?.degraded;
    Ok(Json(Health { status: if degraded { "degraded" } else { "ok" }, degraded }))
}

pub async fn ready(
    State(gateway): State<Handle>,
) -> Result<(StatusCode, Json<Readiness>), Refusal> {
    let status = gateway.recent_status().await?;
    let radios = status.radios.iter().filter(|radio| !radio.up);
    let mut causes = Vec::from_iter(radios.map(|radio| format!("radio {} is down", radio.name)));
    if !status.peers.is_empty() && status.peers.iter().all(|peer| !peer.up) {
        causes.push("every peer is down".into());
    }
    if status.degraded {
        causes.push("the store is failing or has lost records".into());
    }
    let ready = causes.is_empty();
    let code = if ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    Ok((code, Json(Readiness { ready, causes })))
}
