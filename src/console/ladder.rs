//! The ladder of one group: its radio and SIP traffic from memory, merged with its journal.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::{Extension, Json};
use lmr_adapters::{Command, Event, Talkgroup, UnitId};
use serde::{Deserialize, Serialize};

use super::history;
use super::refusal::Refusal;
use super::trace::Line;
use crate::config::{Channel, Console, RadioId, Site};
use crate::daemon::Handle;
use crate::daemon::recorder::Recorded;
use crate::mcptt::{Bodies, Id, Info};
use crate::sip::Message;
use crate::store::history::{Filter, Moment};

const MAX_LINES: usize = 500;

#[derive(Deserialize)]
pub struct Span {
    group: Id,
    since: u64,
    until: Option<u64>,
}

#[derive(Serialize)]
pub struct Ladder {
    /// Oldest first.
    lines: Vec<Line>,
    /// Whether earlier lines of the span are left out.
    cut: bool,
    /// Messages from before this time are not in memory.
    kept_since_ms: u64,
    /// Why the journal could not be read.
    journal_error: Option<String>,
}

pub async fn get(
    State(gateway): State<Handle>,
    Extension(config): Extension<Arc<Console>>,
    span: Result<Query<Span>, QueryRejection>,
) -> Result<Json<Ladder>, Refusal> {
    let Query(Span { group, since, until }) = span?;
    let filter = Filter {
        group: Some(group.clone()),
        since: Some(Moment(since.cast_signed())),
        until: until.map(|until| Moment(until.cast_signed())),
        limit: Some(MAX_LINES as u32 + 1),
        ..Filter::default()
    };
    let (stored, site) = (history::read(config, filter).await, gateway.site().await?);
    let (items, kept_since_us) = gateway.recorder().kept();

    let mut sorter = Sorter::new(&site, &group);
    let span = since..until.unwrap_or(u64::MAX);
    let items =
        items.iter().filter(|item| sorter.takes(&item.what) && span.contains(&(item.at_us / 1000)));
    let items = Vec::from_iter(items);
    let is_in_memory = |entry| {
        items.iter().any(|item| matches!(&item.what, Recorded::Journal(kept) if kept == entry))
    };
    let older = stored.iter().flat_map(|page| page.entries.iter().rev()).map(|line| &line.entry);
    let older = older.filter(|entry| !is_in_memory(*entry));
    let older = older.map(|entry| Line::of_journal(entry.at_ms.saturating_mul(1000), entry));
    let recent =
        items.iter().map(|item| Line::of(item, &site, gateway.sip_address()).without_bytes());
    let mut lines = Vec::from_iter(older.chain(recent));
    let cut = lines.drain(..lines.len().saturating_sub(MAX_LINES)).count() > 0;
    Ok(Json(Ladder {
        lines,
        cut,
        kept_since_ms: kept_since_us / 1000,
        journal_error: stored.err(),
    }))
}

/// Picks out a group's traffic. It must see all of it, in order.
struct Sorter<'a> {
    site: &'a Site,
    group: &'a Id,
    channels: HashMap<Channel, &'a Id>,
    /// The Call-IDs of the messages that named the group.
    calls: HashSet<String>,
    /// The users whose latest request was for the group. A receipt may name only its user.
    senders: HashSet<Id>,
}

impl<'a> Sorter<'a> {
    fn new(site: &'a Site, group: &'a Id) -> Self {
        let channels = site
            .groups
            .iter()
            .flat_map(|group| group.channels.iter().map(|channel| (*channel, &group.id)));
        Self {
            site,
            group,
            channels: channels.collect(),
            calls: HashSet::new(),
            senders: HashSet::new(),
        }
    }

    fn takes(&mut self, item: &Recorded) -> bool {
        match item {
            Recorded::Journal(entry) => entry.group.as_ref() == Some(self.group),
            Recorded::Sip { bytes, .. } => {
                Message::parse(bytes).is_ok_and(|message| self.takes_sip(&message))
            }
            Recorded::Event(radio, event) => self.takes_event(*radio, event),
            Recorded::Command(radio, Command::Private { other, .. }) => {
                self.is_contact(*radio, *other)
            }
            Recorded::Command(radio, command) => {
                let fields = serde_json::to_value(command).unwrap_or_default();
                self.is_heard_on(*radio, Deserialize::deserialize(&fields["talkgroup"]).ok())
            }
            Recorded::Floor { .. } => false,
        }
    }

    fn takes_sip(&mut self, message: &Message) -> bool {
        let (headers, info) = match message {
            Message::Request(request) => (
                &request.headers,
                Bodies::read(request.parts()).ok().and_then(|bodies| bodies.info),
            ),
            Message::Response(response) => (&response.headers, None),
        };
        let Some(call) = headers.get("Call-ID") else { return false };
        if info.is_some_and(|info| self.is_named_in(&info)) {
            self.calls.insert(call.into());
        }
        self.calls.contains(call)
    }

    fn is_named_in(&mut self, info: &Info) -> bool {
        let names =
            [&info.request_uri, &info.calling_group, &info.called_party, &info.calling_user];
        let is_named = names.into_iter().flatten().any(|id| id == self.group);
        let is_receipt = info.calling_group.is_none()
            && info.request_uri.as_ref().is_some_and(|user| self.senders.contains(user));
        if let Some(user) = info.calling_user.as_ref().filter(|_| !is_receipt) {
            _ = if is_named {
                self.senders.insert(user.clone())
            } else {
                self.senders.remove(user)
            };
        }
        is_named || is_receipt
    }

    fn takes_event(&self, radio: RadioId, event: &Event) -> bool {
        match *event {
            Event::Alarm { talkgroup, .. }
            | Event::ImminentPeril { talkgroup, .. }
            | Event::Cancel { talkgroup, .. }
            | Event::TalkStart { talkgroup, .. }
            | Event::TalkEnd { talkgroup } => self.is_heard_on(radio, talkgroup),
            Event::Private { other, .. } => self.is_contact(radio, other),
            _ => false,
        }
    }

    /// What has no mapped talkgroup belongs to the radio system's emergency group.
    fn is_heard_on(&self, radio: RadioId, talkgroup: Option<Talkgroup>) -> bool {
        let Site { groups, radios, .. } = self.site;
        let mapped = self.channels.get(&Channel { radio, talkgroup }).copied();
        let fallback = || Some(&groups.get(radios.get(radio.0)?.emergency_group)?.id);
        mapped.or_else(fallback) == Some(self.group)
    }

    fn is_contact(&self, radio: RadioId, unit: UnitId) -> bool {
        let mut contacts =
            self.site.radios.get(radio.0).into_iter().flat_map(|radio| &radio.contacts);
        contacts.any(|contact| contact.unit == unit && contact.id == *self.group)
    }
}
