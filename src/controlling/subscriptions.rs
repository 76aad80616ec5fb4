//! Members subscribe to their affiliation (TS 24.379 9.2.2.3.4) and to a call (10.1.3.4).

use super::Controlling;
use super::affiliation::lifetime;
use super::conference::Cursor;
use crate::config::Member;
use crate::context::{Context, Incoming};
use crate::mcptt::affiliation::{self, Entry, FOREVER, Presence};
use crate::mcptt::{Id, Info, Warning, conference, headers};
use crate::sip::{self, Grant, Method, NameAddr, Notifier, Part, Response};

/// The default of RFC 4575 3.3.
const CONFERENCE_SECONDS: u32 = 3600;

pub(super) type Subscriptions = Notifier<Topic, Subscriber>;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Topic {
    /// A group and one of its members.
    Affiliation(usize, Id),
    Call(usize),
}

#[derive(Debug)]
pub(super) struct Subscriber {
    user: Id,
    cursor: Cursor,
}

impl Controlling {
    /// A PUBLISH or SUBSCRIBE.
    pub fn handle_event_request(
        &mut self,
        cx: &mut Context,
        incoming: &Incoming,
    ) -> Result<(), Response> {
        let Incoming { id, peer, ref request, .. } = *incoming;
        let package = sip::event_package(&request.headers);
        let seconds = match (request.method, package) {
            (Method::Publish, affiliation::PACKAGE) => return self.handle_publish(cx, incoming),
            (Method::Subscribe, affiliation::PACKAGE) => lifetime(&request.headers)?,
            (Method::Subscribe, conference::PACKAGE) => {
                sip::expires(&request.headers).unwrap_or(CONFERENCE_SECONDS)
            }
            _ => return Err(Response::new(489).with_header("Allow-Events", "presence, conference")),
        };
        let (grant, now) = (Grant { id, peer, request, seconds }, cx.out.now);
        let to = request.headers.get("To").and_then(|to| NameAddr::parse(to).ok());
        if to.is_some_and(|to| to.param("tag").is_some()) {
            self.index.subscriptions.refresh(&mut cx.sip, now, &grant)?.cursor.told = None;
            return Ok(());
        }
        let (index, Member { id: user, .. }) = self.addressed_by(incoming)?;
        let focus = self.focus(cx, index);
        let member = focus.group.addressee(&user);
        let (topic, contact) = if package == affiliation::PACKAGE {
            let contact = headers::contact(&focus.cx.sip.uri(peer, "cf"));
            (Topic::Affiliation(index, member.clone()), contact)
        } else if !focus.group.call.is_running() {
            return Err(Warning::NoSuchCall.with_status(404));
        } else {
            (Topic::Call(index), focus.contact(peer))
        };
        let subscriber = Subscriber { user: user.clone(), cursor: Cursor::default() };
        self.index.subscriptions.accept(
            &mut cx.sip,
            now,
            &grant,
            (topic, user),
            contact,
            subscriber,
        )
    }

    /// The group that a request names, and the member who sent it.
    pub(super) fn addressed_by(&self, incoming: &Incoming) -> Result<(usize, Member), Response> {
        let index = incoming.info.request_uri.as_ref().and_then(|group| self.find(group));
        let index = index.ok_or_else(|| Warning::NoSuchGroup.with_status(403))?;
        Ok((index, self.groups[index].sender(incoming, None)?))
    }

    /// Sends one NOTIFY that is owed. Gives whether there was any.
    pub fn send_notification(&mut self, cx: &mut Context) -> bool {
        let Context { sip, site, out, .. } = cx;
        self.index.subscriptions.notify(sip, out.now, |topic, subscriber, peer, request| {
            let identity = site.controlling_identity.as_ref().unwrap_or(&site.identity);
            let request = request.with_header("P-Asserted-Identity", format!("<{identity}>"));
            let user = &subscriber.user;
            match topic {
                Topic::Affiliation(index, member) => {
                    let group = &self.groups[*index];
                    let expires_ms = Some(out.wall_ms() + u64::from(FOREVER) * 1000);
                    let clients = group.clients.get(user).into_iter().flatten().cloned();
                    let mut entries: Vec<_> =
                        clients.map(|id| Entry { client: Some(id), expires_ms }).collect();
                    if entries.is_empty() && group.affiliated.contains_key(member) {
                        entries.push(Entry { client: None, expires_ms });
                    }
                    let xml = Presence { group: &group.id, user }.to_xml(&entries, None);
                    let part =
                        Part { content_type: affiliation::CONTENT_TYPE, bytes: xml.as_bytes() };
                    (request.with_parts(&[part]), false)
                }
                Topic::Call(index) => {
                    let group = &self.groups[*index];
                    let (xml, more) = group.roster.write(&group.id, &mut subscriber.cursor);
                    let (request_uri, calling_group) = (Some(user.clone()), Some(group.id.clone()));
                    let info = Info { request_uri, calling_group, ..Info::default() };
                    let info = info.to_xml(site.peers[peer.0].booleans);
                    let parts = [
                        Part { content_type: Info::CONTENT_TYPE, bytes: info.as_bytes() },
                        Part { content_type: conference::CONTENT_TYPE, bytes: xml.as_bytes() },
                    ];
                    (request.with_parts(&parts), more)
                }
            }
        })
    }
}
