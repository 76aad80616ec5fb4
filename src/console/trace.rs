//! `GET /api/v1/trace`: the traffic as it passes, one JSON object a line.

use std::net::SocketAddr;

use axum::BoxError;
use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::stream;
use serde::Serialize;

use crate::config::{RadioId, Site};
use crate::daemon::recorder::{Direction, Follower, Item, Recorded};
use crate::daemon::{Handle, summary};
use crate::mcptt::Id;
use crate::record::Entry;
use crate::{floor, sip, store};

/// An item of traffic, decoded.
#[derive(Serialize)]
pub struct Line {
    at_us: u64,
    #[serde(flatten)]
    detail: Detail,
    summary: String,
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Detail {
    Sip(Packet),
    Floor(Packet),
    Radio { direction: Direction, radio: String },
    Journal { group: Option<Id>, user: Option<Id> },
    Lost { count: u64 },
}

#[derive(Serialize)]
struct Packet {
    direction: Direction,
    local: SocketAddr,
    remote: SocketAddr,
    transport: String,
    bytes: String,
}

pub async fn follow(State(gateway): State<Handle>) -> impl IntoResponse {
    let start = (gateway.recorder().follow(), gateway);
    let lines = stream::try_unfold(start, async |(mut follower, gateway)| {
        let lines = next_lines(&mut follower, &gateway).await?;
        Ok::<_, BoxError>(Some((lines, (follower, gateway))))
    });
    ([(header::CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(lines))
}

async fn next_lines(follower: &mut Follower, gateway: &Handle) -> Result<Vec<u8>, BoxError> {
    let (lost, items) = follower.next().await;
    let site = gateway.site().await?;
    let at_us = items.first().map_or_else(|| store::wall_ms() * 1000, |item| item.at_us);
    let gap = (lost > 0).then(|| {
        let summary = format!("{lost} items lost: the reader is too slow");
        Line::new(at_us, Detail::Lost { count: lost }, &summary)
    });
    let mut text = Vec::new();
    let lines = items.iter().map(|item| Line::of(item, &site, gateway.sip_address()));
    for line in gap.into_iter().chain(lines) {
        serde_json::to_writer(&mut text, &line)?;
        text.push(b'\n');
    }
    Ok(text)
}

impl Line {
    fn new(at_us: u64, detail: Detail, summary: &str) -> Self {
        Self { at_us, detail, summary: summary.replace(char::is_control, " ") }
    }

    pub fn of(item: &Item, site: &Site, sip_address: SocketAddr) -> Self {
        let radio = |direction, RadioId(index)| {
            let radio = site.radios.get(index).map(|radio| radio.name.clone()).unwrap_or_default();
            Detail::Radio { direction, radio }
        };
        let packet = |direction, local, remote, transport: &str, bytes| {
            let (transport, bytes) = (transport.to_lowercase(), BASE64_STANDARD.encode(bytes));
            Packet { direction, local, remote, transport, bytes }
        };
        let (detail, summary) = match item.what {
            Recorded::Sip { direction, flow, ref bytes } => (
                Detail::Sip(packet(
                    direction,
                    sip_address,
                    flow.remote,
                    flow.transport.as_str(),
                    bytes,
                )),
                sip::Message::parse(bytes)
                    .map_or_else(|_| "not a SIP message".into(), |message| summary::sip(&message)),
            ),
            Recorded::Floor { direction, port, remote, ref bytes } => {
                let local = SocketAddr::new(sip_address.ip(), port);
                (Detail::Floor(packet(direction, local, remote, "udp", bytes)), floor_text(bytes))
            }
            Recorded::Event(id, ref event) => (radio(Direction::In, id), summary::event(event)),
            Recorded::Command(id, ref command) => {
                (radio(Direction::Out, id), summary::command(command))
            }
            Recorded::Journal(ref entry) => return Self::of_journal(item.at_us, entry),
        };
        Self::new(item.at_us, detail, &summary)
    }

    pub fn without_bytes(mut self) -> Self {
        if let Detail::Sip(packet) | Detail::Floor(packet) = &mut self.detail {
            packet.bytes = String::new();
        }
        self
    }

    pub fn of_journal(at_us: u64, Entry { group, user, what, cause, .. }: &Entry) -> Self {
        let detail = Detail::Journal { group: group.clone(), user: user.clone() };
        Self::new(at_us, detail, &format!("{what} ({cause})"))
    }
}

fn floor_text(packet: &[u8]) -> String {
    match &floor::Message::parse(packet).unwrap_or_default()[..] {
        [] => "Floor, unreadable".into(),
        all => Vec::from_iter(all.iter().map(|(_, message)| summary::floor(message))).join(", "),
    }
}
