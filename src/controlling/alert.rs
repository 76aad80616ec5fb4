//! Alerts and cancels by MESSAGE (TS 24.379 12.1.3.1 to 12.1.3.3).

use super::Focus;
use super::notice::{Carrier, Notice};
use super::priority::Ruling;
use crate::config::{Member, Right};
use crate::context::{Held, Incoming};
use crate::mcptt::{Info, Warning, headers};
use crate::sip::{Method, PeerId, Response};

impl Focus<'_> {
    pub(super) fn handle_message(&mut self, incoming: &Incoming) -> Result<(), Response> {
        if !headers::accepts_icsi(&incoming.request.headers) {
            return Err(Response::new(403).with_reason("Accept-Contact lacks the MCPTT service"));
        }
        self.check_not_regrouped(&incoming.info)?;
        let sender = self.group.sender(incoming, None)?;
        let receipt = match (incoming.info.alert, incoming.info.emergency) {
            _ if incoming.info.is_receipt() => {
                return Err(Warning::InvalidCombination.with_status(403));
            }
            (Some(true), None | Some(true)) => self.handle_alert(&sender, incoming)?,
            (Some(false), _) | (None, Some(false)) => {
                self.handle_cancel(&sender, &incoming.info)?
            }
            // 10.1.6 has no receipt.
            (None, None) if incoming.info.imminent_peril == Some(false) => {
                self.cancel_peril(&sender, None)?;
                self.confirm(Held::Response(incoming.id, Response::new(200)));
                return Ok(());
            }
            _ => return Err(Warning::InvalidCombination.with_status(403)),
        };
        // 6.3.3.1.20. Neither the 200 nor the receipt goes before the state is stored.
        let receipt = Info { client_id: incoming.info.client_id.clone(), ..receipt };
        let content = self.cx.content(sender.peer, &self.addressed(&sender.id, receipt));
        let request = content.on_request(self.request(Method::Message, sender.peer));
        self.confirm(Held::Response(incoming.id, Response::new(200)));
        self.confirm(Held::Request(sender.peer, request));
        Ok(())
    }

    fn handle_alert(&mut self, sender: &Member, incoming: &Incoming) -> Result<Info, Response> {
        if !sender.may(Right::Alert) {
            return Err(
                self.forbidden(sender.peer, &Info { alert: Some(false), ..Info::default() })
            );
        }
        self.affiliate(sender, "its alert");
        self.start_alert(&sender.id, incoming.position, "MESSAGE");
        let (alert, position) = (Some(true), incoming.position);
        let notice = Notice { alert, position, ..Notice::new(&sender.id, Carrier::Message) };
        self.announce(notice, &[Some(&sender.id)]);
        Ok(Info { alert, alert_rcvd: Some(true), ..Info::default() })
    }

    fn handle_cancel(&mut self, sender: &Member, info: &Info) -> Result<Info, Response> {
        // 12.1.3.2 asks only whether `emergency-ind` is false.
        let info = &Info { emergency: info.emergency.filter(|on| !on), ..info.clone() };
        let rulings = self.group.judge_cancel(sender, info);
        if [rulings.emergency, rulings.alert].into_iter().flatten().all(|r| r == Ruling::Refused) {
            return Err(self.forbidden(sender.peer, &rulings.info()));
        }
        self.cancel(&sender.id, info, rulings, None);
        Ok(match rulings.alert {
            Some(_) => Info { alert_rcvd: Some(true), ..rulings.info() },
            None => Info { emergency_rcvd: Some(true), ..rulings.info() },
        })
    }

    /// A 403 whose body says how things stand.
    pub(super) fn forbidden(&self, peer: PeerId, info: &Info) -> Response {
        self.cx.content(peer, info).on_response(Response::new(403))
    }
}
