//! `/metrics`, for Prometheus. It is open to all, so no label names a user or a group.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::refusal::Refusal;
use crate::daemon::Handle;
use crate::status::{LinkStatus, Status};

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn scrape(State(gateway): State<Handle>) -> Result<impl IntoResponse, Refusal> {
    let mut registry = registry(&gateway.status().await?);
    let counts = Family::<_, Counter>::default();
    for (radio, kind, value) in gateway.radio_counters().await {
        counts.get_or_create(&[("radio", radio.to_owned()), ("kind", kind.into())]).inc_by(value);
    }
    registry.register("radio_events", "What a radio system's adapter has counted", counts);
    let mut text = String::new();
    encode(&mut text, &registry)
        .map_err(|error| Refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], text))
}

fn registry(status: &Status) -> Registry {
    let mut registry = Registry::with_prefix("iwf");
    let emergencies = status.groups.iter().filter(|group| group.in_emergency()).count();
    let calls = status.groups.iter().filter(|group| group.in_call).count();
    for (name, help, value) in [
        ("open_emergencies", "Groups in emergency, also unconfirmed", emergencies),
        ("open_alerts", "Alerts that are open, also refused ones", status.alerts.len()),
        ("calls", "Groups with a call up", calls),
        ("degraded", "1 while the store is failing or has lost records", status.degraded.into()),
    ] {
        registry.register(name, help, ConstGauge::new(value as i64));
    }
    registry.register("radio_up", "1 while the radio system answers", up("radio", &status.radios));
    registry.register("peer_up", "1 while the peer answers", up("peer", &status.peers));
    registry
}

fn up(label: &'static str, links: &[LinkStatus]) -> Family<[(&'static str, String); 1], Gauge> {
    let family = Family::<_, Gauge>::default();
    for link in links {
        family.get_or_create(&[(label, link.name.clone())]).set(link.up.into());
    }
    family
}
