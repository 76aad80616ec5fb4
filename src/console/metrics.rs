//! `/metrics`, in Prometheus's text format. It is open to all, so no label names a user or a group.

use std::fmt::{Display, Write};

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;

use super::refusal::Refusal;
use crate::daemon::latency::{BOUNDS, Latencies, Wait};
use crate::daemon::{Counters, Handle};
use crate::status::{Outcome, Status};
use crate::store;

const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub async fn scrape(State(gateway): State<Handle>) -> Result<impl IntoResponse, Refusal> {
    let (status, mut text) = (gateway.recent_status().await?, Text::default());
    text.what_is_open(&status, store::wall_ms());
    text.links(&status);
    text.counters(&gateway.counters().await?);
    text.latencies(&gateway.latencies());
    text.family("radio_events_total", "counter", "What a radio system's adapter has counted");
    for (radio, kind, value) in gateway.radio_counters().await {
        text.sample("", &[("radio", &radio), ("kind", kind)], value);
    }
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], text.lines))
}

#[derive(Default)]
struct Text {
    lines: String,
    /// The family that samples are added to.
    name: &'static str,
}

impl Text {
    fn what_is_open(&mut self, status: &Status, now_ms: u64) {
        let Status { groups, alerts, undelivered_since_ms, .. } = status;
        let emergencies = groups.iter().filter(|group| group.in_emergency()).count();
        self.gauge("open_emergencies", "Groups in emergency, also unconfirmed", emergencies);
        self.gauge("open_alerts", "Alerts that are open, also refused ones", alerts.len());
        self.gauge("calls", "Groups with a call up", groups.iter().filter(|g| g.in_call).count());

        self.family("open_by_outcome", "gauge", "Alerts and initiators, by their last request");
        let callers = groups.iter().flat_map(|group| &group.initiators).map(|it| &it.standing);
        let all = callers.chain(alerts.iter().map(|alert| &alert.standing));
        for outcome in
            [Outcome::Pending, Outcome::Confirmed, Outcome::Refused, Outcome::Unconfirmed]
        {
            let count = all.clone().filter(|standing| standing.outcome == outcome).count();
            self.sample("", &[("outcome", outcome.name())], count);
        }

        let age_ms = undelivered_since_ms.map(|since_ms| now_ms.saturating_sub(since_ms));
        let help = "Age of the oldest alert or emergency call that is not yet accepted, or 0";
        self.gauge("oldest_undelivered_seconds", help, age_ms.unwrap_or(0) as f64 / 1000.0);
    }

    fn links(&mut self, status: &Status) {
        let help = "1 while the store is failing or has lost records";
        self.gauge("degraded", help, u8::from(status.degraded));
        for (name, label, links) in
            [("radio_up", "radio", &status.radios), ("peer_up", "peer", &status.peers)]
        {
            self.family(name, "gauge", "1 while it answers");
            for link in links {
                self.sample("", &[(label, &link.name)], u8::from(link.up));
            }
        }
    }

    fn counters(&mut self, Counters { sip, media, unsent_packets, tasks }: &Counters) {
        self.gauge("tasks", "Async tasks that serve sockets and radio systems", tasks);
        self.family("sip_events_total", "counter", "What the SIP layer has counted");
        for (kind, count) in [
            ("malformed", sip.malformed),
            ("strangers", sip.strangers),
            ("retransmissions", sip.retransmissions),
            ("overloads", sip.overloads),
            ("udp_fallbacks", sip.udp_fallbacks),
        ] {
            self.sample("", &[("kind", kind)], count);
        }
        let help = "RTP, RTCP and floor control packets that were dropped";
        self.family("media_dropped_packets_total", "counter", help);
        for (reason, count) in [
            ("foreign", media.foreign),
            ("malformed", media.malformed),
            ("unsent", *unsent_packets),
        ] {
            self.sample("", &[("reason", reason)], count);
        }
        let help = "20 ms frames of speech that nobody got to hear";
        self.family("media_dropped_frames_total", "counter", help);
        self.sample("", &[], media.dropped_frames);
    }

    fn latencies(&mut self, latencies: &Latencies) {
        let accepted = "From a radio's emergency until the MCPTT side accepts it";
        let confirmed = "From sending a cancel until the MCPTT side confirms it";
        for (name, help, waits) in [
            ("alarm_accepted_seconds", accepted, [Wait::Alert, Wait::Call]),
            ("cancel_confirmed_seconds", confirmed, [Wait::AlertCancel, Wait::CallCancel]),
        ] {
            self.family(name, "histogram", help);
            for (kind, wait) in ["alert", "call"].into_iter().zip(waits) {
                let (histogram, kind) = (latencies.of(wait), ("kind", kind));
                for (bound, count) in BOUNDS.iter().zip(histogram.buckets) {
                    self.sample("_bucket", &[kind, ("le", &bound.to_string())], count);
                }
                self.sample("_bucket", &[kind, ("le", "+Inf")], histogram.count);
                self.sample("_sum", &[kind], histogram.sum.as_secs_f64());
                self.sample("_count", &[kind], histogram.count);
            }
        }
    }

    fn gauge(&mut self, name: &'static str, help: &str, value: impl Display) {
        self.family(name, "gauge", help);
        self.sample("", &[], value);
    }

    fn family(&mut self, name: &'static str, kind: &str, help: &str) {
        self.name = name;
        _ = writeln!(self.lines, "# HELP iwf_{name} {help}.\n# TYPE iwf_{name} {kind}");
    }

    fn sample(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        let labels = labels.iter().map(|(name, value)| {
            let value = value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            format!("{name}=\"{value}\"")
        });
        let labels = Vec::from_iter(labels).join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        _ = writeln!(self.lines, "iwf_{}{suffix}{labels} {value}", self.name);
    }
}
