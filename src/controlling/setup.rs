//! A new prearranged call, until its caller is answered (TS 24.379 10.1.1.4.2 and 6.3.3.3).

use std::time::Duration;

use lmr_adapters::Priority;

use super::answer::Acceptance;
use super::{Focus, Timer};
use crate::config::Tng1Expiry;
use crate::mcptt::sdp::Description;
use crate::mcptt::{Id, Info, Warning};
use crate::sip::{DialogId, Response};

/// How long a caller waits for a first member. After that the relay keeps what it says.
const ANSWER_TIME: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Setup {
    pub dialog: DialogId,
    caller: Id,
    offer: Option<Description>,
    acceptance: Acceptance,
    /// The required members who have yet to answer. TNG1 runs while there are any.
    awaited: Vec<Id>,
    lacks_required: bool,
    has_invited: bool,
    may_go_unconfirmed: bool,
}

impl Focus<'_> {
    pub(super) fn set_up(
        &mut self,
        dialog: DialogId,
        caller: Id,
        offer: Option<Description>,
        mut acceptance: Acceptance,
    ) {
        let awaited = self.invite_members(&caller);
        let legs = self.group.call.legs.len();
        if self.is_full() && self.group.affiliated.len() > legs {
            acceptance = acceptance.warn(Warning::TooManyParticipants);
        }
        let now = self.cx.out.now;
        self.set_timer(Timer::Answer, now + ANSWER_TIME);
        self.set_timer(Timer::Tng1, (!awaited.is_empty()).then_some(now + self.rules().tng1));
        self.group.call.setup = Some(Box::new(Setup {
            dialog,
            caller,
            offer,
            acceptance,
            awaited,
            lacks_required: false,
            has_invited: legs > 1,
            may_go_unconfirmed: legs == 1,
        }));
        self.review_setup();
    }

    /// Invites the affiliated members that no notice has invited (10.1.1.4.1.1, 6.3.3.1.7), the
    /// required ones first. Gives those.
    fn invite_members(&mut self, caller: &Id) -> Vec<Id> {
        let (group, priority) = (&*self.group, self.group.priority());
        let info = Info {
            emergency: group.in_emergency().then_some(true),
            alert: group.in_emergency().then_some(false),
            imminent_peril: (priority == Priority::ImminentPeril).then_some(true),
            calling_user: Some(group.initiator().unwrap_or(caller).clone()),
            ..Info::default()
        };
        let absent = group.affiliated.iter().filter(|(id, _)| group.call.leg_of(id).is_none());
        let (required, others): (Vec<_>, Vec<_>) =
            absent.map(|(id, peer)| (id.clone(), *peer)).partition(|(id, _)| group.is_required(id));
        for (member, peer) in required.iter().chain(&others) {
            let content = self.call_content(member, *peer, info.clone());
            if self.invite(member, *peer, content).is_none() {
                break;
            }
        }
        required.into_iter().map(|(member, _)| member).collect()
    }

    /// A member will answer by itself (RFC 4964), or the caller has waited long enough.
    pub(super) fn allow_unconfirmed(&mut self) {
        if let Some(setup) = &mut self.group.call.setup {
            setup.may_go_unconfirmed = true;
        }
        self.review_setup();
    }

    pub(super) fn handle_tng1(&mut self) {
        if let Some(setup) = &mut self.group.call.setup {
            setup.lacks_required |= !setup.awaited.is_empty();
            setup.awaited.clear();
        }
        self.allow_unconfirmed();
    }

    /// Answers the caller, if that can be done now. A priority call never waits.
    pub(super) fn review_setup(&mut self) {
        let Some(mut setup) = self.group.call.setup.take() else { return };
        let call = &self.group.call;
        setup.awaited.retain(|member| {
            let leg = call.leg_of(member);
            setup.lacks_required |= leg.is_none();
            leg.is_some_and(|(_, leg)| !leg.joined)
        });
        let is_confirmed = call.legs.iter().any(|(id, leg)| leg.joined && *id != setup.dialog);
        if self.group.priority() != Priority::Normal {
            self.answer_caller(*setup, is_confirmed);
        } else if setup.lacks_required && self.rules().tng1_expiry == Tng1Expiry::Abandon {
            let refusal = Warning::Abandoned.with_status(480);
            self.abandon(&setup, refusal, "a required member did not answer");
        } else if setup.has_invited && call.legs.len() == 1 {
            self.abandon(&setup, Response::new(480), "no member accepted it");
        } else if setup.awaited.is_empty() && (is_confirmed || setup.may_go_unconfirmed) {
            self.answer_caller(*setup, is_confirmed);
        } else {
            self.group.call.setup = Some(setup);
        }
    }

    fn answer_caller(&mut self, setup: Setup, is_confirmed: bool) {
        let Setup { dialog, caller, offer, mut acceptance, lacks_required, .. } = setup;
        if lacks_required {
            acceptance = acceptance.warn(Warning::ProceededWithoutRequired);
        }
        if !is_confirmed {
            acceptance = acceptance.unconfirmed();
        }
        let sdp = self.answer_offer(dialog, offer, Some(&caller));
        self.accept(acceptance, sdp);
    }

    fn abandon(&mut self, setup: &Setup, refusal: Response, cause: &str) {
        self.cx.respond(setup.acceptance.request, refusal);
        self.release(cause);
    }
}
