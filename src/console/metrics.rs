//! `/metrics`, for Prometheus. It is open to all, so no label names a user or a group.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::refusal::Refusal;
use crate::daemon::{Counters, Handle};
use crate::status::{LinkStatus, Status};

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn scrape(State(gateway): State<Handle>) -> Result<impl IntoResponse, Refusal> {
    let mut registry = registry(&gateway.status().await?);
    register_counters(&mut registry, &gateway.counters().await?);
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

fn register_counters(registry: &mut Registry, Counters { sip, media, unsent_packets }: &Counters) {
    let events = [
        ("malformed", sip.malformed),
        ("strangers", sip.strangers),
        ("retransmissions", sip.retransmissions),
        ("overloads", sip.overloads),
        ("udp_fallbacks", sip.udp_fallbacks),
    ];
    registry.register("sip_events", "What the SIP layer has counted", totals("kind", &events));
    let packets =
        [("foreign", media.foreign), ("malformed", media.malformed), ("unsent", *unsent_packets)];
    let help = "RTP, RTCP and floor control packets that were dropped";
    registry.register("media_dropped_packets", help, totals("reason", &packets));
    let help = "20 ms frames of speech that nobody got to hear";
    registry.register("media_dropped_frames", help, ConstCounter::new(media.dropped_frames));
}

type Label = [(&'static str, &'static str); 1];

fn totals(label: &'static str, counts: &[(&'static str, u64)]) -> Family<Label, Counter> {
    let family = Family::<_, Counter>::default();
    for &(name, count) in counts {
        family.get_or_create(&[(label, name)]).inc_by(count);
    }
    family
}

fn up(label: &'static str, links: &[LinkStatus]) -> Family<[(&'static str, String); 1], Gauge> {
    let family = Family::<_, Gauge>::default();
    for link in links {
        family.get_or_create(&[(label, link.name.clone())]).set(link.up.into());
    }
    family
}
