//! The user's responses, and what they do to a dialog (RFC 3261 12.1.1, 13.3; RFC 3262).

use std::time::Instant;

use rand::Rng;

use super::dialog::{Dialog, Received, Unpracked, advertise, sdp_in};
use super::{DialogId, EndCause, Endpoint, Headers, Response, ServerId};

/// The most provisional responses that wait for a PRACK.
const MAX_HELD: usize = 8;
/// The most 2xx responses that await their ACK in one dialog.
const MAX_UNACKED: usize = 4;

impl Endpoint {
    /// Sends a provisional or final response. The caller gives the status, its own headers and the
    /// body. A provisional response with `Require: 100rel` is sent reliably if the peer can take
    /// that. Once a request has its final response, or its dialog has cut it short, this does
    /// nothing.
    pub fn respond(&mut self, now: Instant, id: ServerId, mut response: Response) {
        response.headers.remove_echoed();
        let dialog = self.servers.dialog(id).and_then(|id| Some((id, self.dialogs.get_mut(&id)?)));
        let Some((dialog_id, dialog)) = dialog else {
            return self.send_response(now, id, &response);
        };
        if let Some(invite) = dialog.invite.take_if(|invite| invite.id == id) {
            self.respond_to_invite(now, dialog_id, invite, response);
        } else if let Some(update) = dialog.update.take_if(|u| u.id == id && response.status >= 200)
            && response.is_success()
        {
            self.accept(now, dialog_id, &update, response);
        } else {
            self.send_response(now, id, &response);
        }
        self.settle(now, dialog_id);
    }

    fn respond_to_invite(
        &mut self,
        now: Instant,
        id: DialogId,
        mut invite: Box<Received>,
        mut response: Response,
    ) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        let (server, status, initial) = (invite.id, response.status, !dialog.confirmed);
        let unpracked = dialog.unpracked.filter(|unpracked| unpracked.cseq == invite.cseq);
        // RFC 3262 section 3: one reliable response at a time, and no 2xx ahead of one with SDP.
        let must_wait = unpracked.is_some_and(|ours| status < 200 || ours.has_sdp);
        match status {
            ..=100 => dialog.invite = Some(invite),
            101..300 if must_wait => {
                let has_final = invite.held.back().is_some_and(Response::is_success);
                if !has_final && (response.is_success() || invite.held.len() < MAX_HELD) {
                    invite.held.push_back(response);
                }
                dialog.invite = Some(invite);
            }
            101..200 => {
                if dialog.rseq == 0 {
                    dialog.rseq = self.rng.random_range(1..1 << 30);
                }
                dialog.provisional(&mut invite, &mut response);
                dialog.invite = Some(invite);
                self.send_response(now, server, &response);
            }
            200..300 => {
                dialog.record_route(&mut response.headers);
                dialog.confirmed = true;
                dialog.unacked.push((invite.cseq, server));
                dialog.ack_answers = !invite.offered && sdp_in(response.parts()).is_some();
                // A later INVITE shows that the 2xx to an earlier one has arrived.
                if dialog.unacked.len() > MAX_UNACKED {
                    let (_, oldest) = dialog.unacked.remove(0);
                    self.retire(now, oldest);
                }
                self.accept(now, id, &invite, response);
            }
            300.. => {
                self.send_response(now, server, &response);
                if initial {
                    self.end(now, id, EndCause::Refused(status));
                }
            }
        }
    }

    /// Sends a 2xx to an INVITE or UPDATE.
    fn accept(&mut self, now: Instant, id: DialogId, request: &Received, mut response: Response) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        dialog.share_contact(&mut response.headers);
        advertise(&mut response.headers);
        if let Some(sdp) = sdp_in(response.parts()) {
            dialog.sdp = Some(sdp.into());
        }
        if dialog.confirmed {
            dialog.session.accept(self.session_expires, request.proposal, &mut response.headers);
            self.restart_session(now, id, &response.headers, false);
        }
        self.send_response(now, request.id, &response);
    }
}

impl Dialog {
    /// A response that makes the dialog repeats the route set.
    fn record_route(&self, headers: &mut Headers) {
        if !self.confirmed {
            headers.remove("Record-Route");
            for route in &self.leg.route_set {
                headers.push("Record-Route", route);
            }
        }
    }

    /// Completes a provisional response, making it reliable if either side wants that.
    fn provisional(&mut self, invite: &mut Received, response: &mut Response) {
        let sdp = sdp_in(response.parts()).map(Vec::from);
        let headers = &mut response.headers;
        self.record_route(headers);
        self.share_contact(headers);
        advertise(headers);
        let wanted = headers.lists("Require", "100rel");
        if invite.requires_100rel || (wanted && invite.supports_100rel) {
            if !wanted {
                headers.push("Require", "100rel");
            }
            self.rseq = self.rseq.wrapping_add(1);
            headers.set("RSeq", self.rseq.to_string());
            let has_sdp = sdp.is_some();
            self.unpracked = Some(Unpracked { rseq: self.rseq, cseq: invite.cseq, has_sdp });
        } else if wanted {
            let others = headers.list("Require").filter(|tag| !tag.eq_ignore_ascii_case("100rel"));
            let others = others.collect::<Vec<_>>().join(", ");
            headers.remove("Require");
            if !others.is_empty() {
                headers.push("Require", others);
            }
        }
        if sdp.is_some() {
            invite.answered = true;
            self.sdp = sdp;
        }
    }
}
