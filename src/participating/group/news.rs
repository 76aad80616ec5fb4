//! News from the controlling function, in an INVITE, a re-INVITE or a MESSAGE (TS 24.379
//! 10.1.1.2.1.6 and 12.1.1.3).

use std::time::{Duration, Instant};

use lmr_adapters::Position;
use serde::{Deserialize, Serialize};

use super::Group;
use super::alert::REPEAT_WINDOW;
use super::unit::{Raised, Unit};
use crate::context::Outbox;
use crate::mcptt::{Id, Info};
use crate::participating::states::{Mea, Meg, Megc, Step};
use crate::record::Kind;
use crate::status::Standing;

/// Past these limits the radios are still told, but the user is not listed.
const MAX_REMOTE_ALERTS: usize = 100_000;
const MAX_REMOTE_INITIATORS: usize = 1_000;
/// How long a request can be under way: 64 times T1.
const ECHO_WINDOW: Duration = Duration::from_secs(32);

/// An MCPTT user's alert.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct RemoteAlert {
    pub since_ms: u64,
    pub position: Option<Position>,
    /// The same alert comes once for each of our affiliated units.
    #[serde(skip)]
    told: Option<Instant>,
}

impl Group {
    /// An initial INVITE, which was `accepted` or not.
    pub fn handle_invitation(
        &mut self,
        out: &mut Outbox,
        accepted: bool,
        info: &Info,
        position: Option<Position>,
    ) {
        if accepted {
            self.note_dialog(out, true, "INVITE from the controlling function");
        }
        self.handle_news(out, info, position, "INVITE");
    }

    /// `carrier` names the request, for the journal.
    pub fn handle_news(
        &mut self,
        out: &mut Outbox,
        info: &Info,
        position: Option<Position>,
        carrier: &str,
    ) {
        // With no calling user, the group itself stands for whoever acted.
        let actor = info.calling_user.as_ref().unwrap_or(&self.config().id).clone();
        let cause = format!("{carrier} with {info}");
        match info.emergency {
            Some(true) if info.outstanding_emergency == Some(true) => {
                self.hear_withdrawal(&actor);
                // The start of the others' emergency was missed.
                if self.meg == Meg::NoEmergency {
                    self.hear_emergency(out, &self.config().id.clone());
                }
            }
            Some(true) => self.hear_emergency(out, &actor),
            Some(false) if self.is_stale_echo(out, info) => {}
            Some(false) => {
                self.callers.clone().iter().for_each(|user| self.cross_call(user));
                self.end_emergency();
            }
            None => {}
        }
        match info.imminent_peril {
            Some(true) if self.meg != Meg::InProgress => self.hear_peril(out, &actor),
            Some(false) => {
                for user in self.imperilled.clone() {
                    let peril = self.edit(&user).and_then(|unit| unit.peril.as_mut());
                    peril.into_iter().for_each(|peril| peril.raised.cross());
                }
                self.end_peril(out);
            }
            _ => {}
        }
        if info.alert == Some(true) {
            self.hear_alert(out, &actor, position, &cause);
        } else if info.ends_alert() {
            self.hear_alert_end(out, info.originated_by.as_ref(), &actor, &cause);
        }
        self.report(out, Some(&actor), &cause);
    }

    /// One user is out of an emergency that stands. A cancel on the wire has its own answer.
    fn hear_withdrawal(&mut self, user: &Id) {
        self.remote_initiators.remove(user);
        self.cross_call(user);
        let is_held = |unit: &&mut Unit| unit.megc != Megc::Capable || unit.withheld;
        let is_cancelling = |unit: &Unit| unit.phase().is_some() && unit.open_parts().call;
        if let Some(unit) = self.edit(user).filter(is_held).filter(|unit| !is_cancelling(unit)) {
            unit.end_call();
        }
    }

    fn cross_call(&mut self, user: &Id) {
        self.edit(user).and_then(|unit| unit.call.as_mut()).into_iter().for_each(Raised::cross);
    }

    fn hear_emergency(&mut self, out: &mut Outbox, user: &Id) {
        let ours = self.units.get(user).is_some_and(|u| u.megc != Megc::Capable || u.withheld);
        let nameless = *user == self.config().id;
        // Our own unit's emergency, or one already known, comes back in invitations and refreshes.
        if ours {
            if self.meg == Meg::ConfirmPending {
                self.meg.on(Step::Accepted);
                self.end_peril(out);
            }
            return;
        }
        if self.meg == Meg::InProgress && nameless {
            return;
        }
        self.remote_initiators.remove(&self.config.id);
        let known = self.remote_initiators.get(user).map(|standing| standing.since_ms);
        if known.is_some() || self.remote_initiators.len() < MAX_REMOTE_INITIATORS {
            let standing = Standing::confirmed(known.unwrap_or(out.wall_ms()));
            self.remote_initiators.insert(user.clone(), standing);
        }
        if known.is_none() || self.is_emergency_in_doubt() {
            self.start_emergency(out);
            self.stop_cancels();
            self.recall_cancel();
        }
        if known.is_none() {
            self.tell_emergency(out, user, None);
        }
    }

    /// Our own cancel, passed on to another of our units, and overtaken by a new emergency.
    fn is_stale_echo(&self, out: &Outbox, info: &Info) -> bool {
        self.canceller.as_ref().is_some_and(|(user, starts, at)| {
            info.calling_user.as_ref() == Some(user)
                && info.request_uri.as_ref().is_some_and(|addressed| addressed != user)
                && *starts != self.starts
                && out.now.duration_since(*at) < ECHO_WINDOW
        })
    }

    fn hear_alert(&mut self, out: &mut Outbox, user: &Id, position: Option<Position>, cause: &str) {
        if self.units.get(user).is_some_and(|unit| unit.mea != Mea::NoAlert) {
            return;
        }
        let earlier = self.remote_alerts.get(user);
        let told = earlier.and_then(|alert| alert.told);
        let told = told.filter(|at| out.now.duration_since(*at) <= REPEAT_WINDOW);
        let alert = RemoteAlert {
            since_ms: earlier.map_or(out.wall_ms(), |alert| alert.since_ms),
            position: position.or(earlier.and_then(|alert| alert.position)),
            told: told.or(Some(out.now)),
        };
        if earlier.is_some() || self.remote_alerts.len() < MAX_REMOTE_ALERTS {
            out.store(self.key(Kind::RemoteAlert, Some(user)), Some(&alert));
            self.remote_alerts.insert(user.clone(), alert);
        }
        if told.is_none() {
            self.stop_cancels();
            self.journal(out, Some(user), "alert raised", cause);
            self.tell_alarm(out, user, position, None);
        }
    }

    /// Our own unit's alert ends only when `originated-by` names it. Named as the calling user, it
    /// is the echo of a cancel that has its own receipt.
    fn hear_alert_end(&mut self, out: &mut Outbox, whose: Option<&Id>, actor: &Id, cause: &str) {
        if let Some(unit) = whose.and_then(|user| self.edit(user))
            && unit.mea != Mea::NoAlert
        {
            unit.alert.iter_mut().for_each(|alert| alert.raised.cross());
            unit.end_alert();
        }
        let user = whose.unwrap_or(actor);
        if self.forget_remote_alert(out, user) {
            self.journal(out, Some(user), "alert ended", cause);
            self.tell_alarm_ended(out, user, None, None);
        }
    }

    pub(super) fn forget_remote_alert(&mut self, out: &mut Outbox, user: &Id) -> bool {
        let was_open = self.remote_alerts.remove(user).is_some();
        if was_open {
            out.store(self.key(Kind::RemoteAlert, Some(user)), None::<&RemoteAlert>);
        }
        was_open
    }
}
