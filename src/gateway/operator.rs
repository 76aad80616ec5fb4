//! What an operator can see and do.

use std::time::Instant;

use lmr_adapters::CancelScope;

use super::Gateway;
use crate::mcptt::Id;
use crate::participating::Canceller;
use crate::sip::PeerId;
use crate::status::{CancelReply, CloseReply, LinkStatus, OperatorError, Status};

impl Gateway {
    pub fn status(&self) -> Status {
        let peers = self.cx.site.peers.iter().enumerate();
        let peers = peers
            .filter(|(index, peer)| {
                !peer.retired && Some(PeerId(*index)) != self.cx.site.local_peer
            })
            .map(|(index, peer)| {
                let up = self.cx.sip.peer_up(PeerId(index));
                LinkStatus {
                    name: peer.name.clone(),
                    up,
                    reason: (!up).then(|| self.cx.sip.peer_trouble(PeerId(index))),
                }
            });
        let mut status = Status {
            radios: self.radios.status(&self.cx.site),
            peers: peers.collect(),
            degraded: self.durability.failure().is_some(),
            degraded_reason: self.durability.failure().map(str::to_owned),
            ..Status::default()
        };
        self.participating.add_status(&mut status);
        self.affiliations.add_status(&self.cx, &self.participating, &mut status);
        let mut homed = Status::default();
        self.controlling.add_status(&mut homed);
        self.merge_status(&mut status, homed);
        self.orphans.add_status(&mut status);
        status.add_labels(&self.cx.site.radios);
        status
    }

    /// Cancels for a unit of this gateway, by the rules for the unit's own cancel unless forced.
    pub fn cancel(
        &mut self,
        now: Instant,
        user: &Id,
        group: &Id,
        scope: Option<CancelScope>,
        force: bool,
    ) -> Result<CancelReply, OperatorError> {
        let index = match self.participating.find(group) {
            Some(index) => index,
            None if self.controlling.find(group).is_some() => {
                return Err(OperatorError::ForeignUser(user.clone()));
            }
            None => return Err(OperatorError::UnknownGroup(group.clone())),
        };
        let is_ours = self.participating.groups_of(user).contains(&index)
            || self.cx.site.radios.iter().any(|radio| radio.user_id.unit(user).is_some());
        if !is_ours {
            return Err(OperatorError::ForeignUser(user.clone()));
        }
        let was_imperilled = self.participating.group(index).is_imperilled(user);
        let by = if force { Canceller::ForcingOperator } else { Canceller::Operator };
        self.step(now, |Self { cx, participating, .. }| {
            participating
                .with_group(cx, index, |group, out| group.handle_cancel(out, user, scope, by))
        })?;
        Ok(self.participating.group(index).cancel_reply(user, was_imperilled))
    }

    /// Closes what one user or everyone has open on a group.
    pub fn close(
        &mut self,
        now: Instant,
        group: &Id,
        user: Option<&Id>,
        reason: &str,
    ) -> Result<CloseReply, OperatorError> {
        let cause = &format!("closed by an operator: {reason}");
        self.step(now, |Self { cx, participating, controlling, orphans, .. }| {
            let homed = controlling.find(group).is_some() || controlling.private.is_up(group);
            let closed = [
                participating.find(group).map(|index| {
                    participating
                        .with_group(cx, index, |group, out| group.handle_close(out, user, cause))
                }),
                controlling
                    .find(group)
                    .map(|index| controlling.handle_close(cx, index, user, cause)),
                controlling.private.close(cx, group, user, cause),
                orphans.close(&mut cx.out, group, user, cause),
            ];
            match closed.into_iter().max().flatten() {
                Some(true) => Ok(CloseReply { closed: true, homed }),
                Some(false) => Err(OperatorError::NothingOpen),
                None => Err(OperatorError::UnknownGroup(group.clone())),
            }
        })
    }
}
