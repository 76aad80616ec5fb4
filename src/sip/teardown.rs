//! The ways in which a dialog ends (RFC 3261 section 15).

use std::time::Instant;

use super::dialog::Dialog;
use super::schedule::Timer;
use super::{DialogId, EndCause, Endpoint, Event, Failure, Method, Response};

impl Endpoint {
    /// Sends BYE, CANCEL or 480, whichever fits, now or as soon as RFC 3261 allows. There is no
    /// further event for the dialog, but its open requests still get their `Answer`.
    pub fn hang_up(&mut self, now: Instant, id: DialogId) {
        if !self.events.is_empty() {
            self.muted.insert(id);
        }
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        dialog.hung_up = true;
        self.closing.insert(id);
        if dialog.confirmed {
            self.settle(now, id);
        } else if let Some(invite) = dialog.inviting() {
            self.cancel(now, invite);
        } else if let Some(invite) = dialog.invite.as_ref().map(|invite| invite.id) {
            self.respond(now, invite, Response::new(480));
        }
    }

    /// Sends the BYE that the user asked for. Our open requests run their course.
    pub(super) fn leave(&mut self, now: Instant, id: DialogId) {
        if let Some(mut dialog) = self.remove_dialog(now, id) {
            self.send_bye(now, &mut dialog);
        }
    }

    /// Ends a dialog that the peer may still believe in.
    pub(super) fn end_with_bye(&mut self, now: Instant, id: DialogId, cause: EndCause) {
        if let Some(mut dialog) = self.remove_dialog(now, id) {
            self.send_bye(now, &mut dialog);
            self.report_end(now, id, *dialog, cause);
        }
    }

    /// Ends a dialog that is over for the peer too.
    pub(super) fn end(&mut self, now: Instant, id: DialogId, cause: EndCause) {
        if let Some(dialog) = self.remove_dialog(now, id) {
            self.report_end(now, id, *dialog, cause);
        }
    }

    fn send_bye(&mut self, now: Instant, dialog: &mut Dialog) {
        let bye = dialog.leg.request(Method::Bye);
        self.send_duty(now, dialog.peer, bye, &dialog.leg);
    }

    /// An open INVITE of the peer's gets 487. Its other requests are still the user's to answer.
    fn remove_dialog(&mut self, now: Instant, id: DialogId) -> Option<Box<Dialog>> {
        let dialog = self.dialogs.remove(&id)?;
        self.dialog_by_tag.remove(&dialog.tag);
        self.closing.remove(&id);
        for timer in [Timer::Backoff(id), Timer::Refresh(id), Timer::Expiry(id)] {
            self.timers.set(timer, None);
        }
        if let Some(invite) = &dialog.invite {
            self.send_response(now, invite.id, &Response::new(487));
        }
        for (_, server) in &dialog.unacked {
            self.retire(now, *server);
        }
        Some(dialog)
    }

    fn report_end(&mut self, now: Instant, id: DialogId, dialog: Dialog, cause: EndCause) {
        for sent in &dialog.sent {
            let Some(client) = self.remove_client(sent.id) else { continue };
            if client.method == Method::Invite {
                self.close_invite(now, &client, None);
            }
            self.report(client.origin, Err(Failure::NoDialog));
        }
        if !dialog.hung_up {
            self.events.push_back(Event::Ended { dialog: id, cause });
        }
        self.replay(now, dialog.parked);
    }
}
