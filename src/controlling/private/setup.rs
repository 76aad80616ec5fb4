//! The INVITE that starts a private call (TS 24.379 11.1.1.4.2), and ours to the callee (11.1.1.4.1).

use rand::Rng;

use super::change::{admit, authorise, invitation};
use super::{Call, Leg, PrivateCalls, Side, identity};
use crate::config::Member;
use crate::context::{Context, Incoming};
use crate::controlling::group::Group;
use crate::controlling::media::take_offer;
use crate::floor;
use crate::mcptt::{Id, Warning, headers};
use crate::sip::{DialogId, Method, Response};

/// Beyond this, only emergencies are put through, while there are ports.
const MAX_CALLS: usize = 1024;

impl PrivateCalls {
    pub(super) fn handle_invite(
        &mut self,
        cx: &mut Context,
        groups: &[Group],
        dialog: DialogId,
        incoming: &mut Incoming,
    ) -> Result<(), Response> {
        if !is_allocated(cx, &incoming.request.uri) {
            return Err(Response::new(404).with_reason("No private calls at this identity"));
        }
        let (caller, callee) = self.parties(groups, incoming)?;
        let id = Id::private(&caller.id, &callee.id)
            .ok_or_else(|| Response::new(403).with_reason("The two IDs are too long"))?;
        let offer = take_offer(incoming)?.ok_or_else(|| Response::new(488))?;
        // Only a re-INVITE cancels (11.1.1.4.4). Here false says that this call starts nothing.
        if incoming.info.emergency == Some(false) && incoming.info.alert != Some(true) {
            (incoming.info.emergency, incoming.info.alert) = (None, None);
        }
        authorise(cx, &self.ledger, &id, &caller, incoming)?;
        let is_urgent = incoming.info.has_indicator();
        let is_crossing = |call: &Call| {
            call.voice.is_none() && call.legs[Side::Caller as usize].user.id == callee.id
        };
        if !is_urgent && self.calls.get(&id).is_some_and(is_crossing) {
            return Err(Response::new(486));
        }
        let no_room = || Response::new(500).with_header("Retry-After", "1");
        if !is_urgent && !self.ledger.in_emergency(&id) && self.calls.len() >= MAX_CALLS {
            return Err(no_room());
        }
        let has_floor = offer.floor.is_some();
        let (asked, news) = admit(cx, &mut self.ledger, &id, &caller, incoming, Some(offer));
        let asked = asked?;
        // An earlier call between the two is stale, as after a restart at one end.
        self.release(cx, &id, "replaced");
        let (near, mut far) = match (cx.open_media(), cx.open_media()) {
            (Some(near), Some(far)) => (near, far),
            (near, far) => {
                near.into_iter().chain(far).for_each(|media| cx.media.close(media));
                return Err(no_room());
            }
        };

        let session = format!("private-{:016x}", cx.rng.random::<u64>());
        let to = cx.peer(callee.peer).participating_function.as_ref().unwrap_or(&callee.id);
        let mut request = headers::request(Method::Invite, to, identity(cx));
        for name in ["Answer-Mode", "Priv-Answer-Mode"] {
            incoming.request.headers.all(name).for_each(|mode| request.headers.push(name, mode));
        }
        let sdp = if has_floor { far.offer(floor::OPTIONS) } else { far.offer_speech_alone() };
        let request =
            invitation(cx, request, &session, &callee, self.ledger.in_emergency(&id), &news, sdp);
        let (far_dialog, sent) = cx.sip.invite(cx.out.now, callee.peer, request);

        cx.out.journal(Some(&id), Some(&caller.id), "call up".into(), "INVITE");
        let legs = [
            Leg { asked: Some(asked), ..Leg::new(caller, dialog, near) },
            Leg { news: [news].into(), sent: Some(sent), ..Leg::new(callee, far_dialog, far) },
        ];
        for (leg, side) in legs.iter().zip(Side::BOTH) {
            cx.media.assign(&leg.media, leg.dialog);
            self.index.dialogs.insert(leg.dialog, (id.clone(), side));
        }
        self.index.requests.insert(sent, (id.clone(), Side::Callee));
        let call = Call { id: id.clone(), session, legs, has_rung: false, voice: None, end: None };
        self.calls.insert(id.clone(), call);
        self.with_call(cx, &id, |_| ());
        Ok(())
    }

    /// The caller, for whom only its own peer may speak, and the callee.
    fn parties(&self, groups: &[Group], incoming: &Incoming) -> Result<(Member, Member), Response> {
        let caller = incoming.info.calling_user.as_ref();
        let caller = caller.and_then(|user| self.users.find(groups, user, Some(incoming.peer)));
        let caller = caller.ok_or_else(|| Warning::MayNotCallPrivately.with_status(403))?;
        let callee = match &incoming.callees[..] {
            [callee] if *callee != caller.id => self.users.find(groups, callee, None),
            _ => return Err(Warning::NoCalledParty.with_status(403)),
        };
        Ok((caller, callee.ok_or_else(|| Response::new(404).with_reason("No such user"))?))
    }
}

/// Whether a Request-URI is one of our identities. A proxy may have put our address for the host.
fn is_allocated(cx: &Context, uri: &str) -> bool {
    fn user(uri: &str) -> Option<&str> {
        Some(uri.split_once(':')?.1.split_once('@')?.0)
    }
    [identity(cx), &cx.site.identity].iter().any(|own| user(own.as_str()) == user(uri))
}
