//! The two roles as each other's peer, for a homed group with radio channels. They exchange the
//! same SIP and RTP as across a network, but none of it leaves the core.

use std::collections::{HashMap, HashSet};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};

use super::{Gateway, Output};
use crate::mcptt::Id;
use crate::sip::{self, Input, PeerConfig, Transport};
use crate::status::{AlertStatus, Initiator, Status};

/// No socket can have this address.
const ADDRESS: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, 1));

pub(super) fn peer() -> PeerConfig {
    PeerConfig { transport: Transport::Tcp, keepalive: None, ..PeerConfig::new(ADDRESS.into()) }
}

/// Whether input from outside claims to come from within.
pub(super) fn is_forged(input: &Input) -> bool {
    matches!(input, Input::Received { flow, .. } if flow.remote.ip().to_canonical().is_unspecified())
}

impl Gateway {
    /// Passes one message from role to role. Gives whether there was any.
    pub(super) fn loop_back(&mut self) -> bool {
        while let Some(transmit) = self.cx.sip.poll_transmit() {
            let sip::Transmit { flow, bytes, .. } = &transmit;
            if flow.remote == ADDRESS {
                self.cx.sip.handle_input(
                    self.cx.out.now,
                    Input::Received { flow: *flow, bytes: bytes.to_vec() },
                );
                return true;
            }
            self.outputs.push_back(Output::Sip(transmit));
        }
        self.cx.media.looped.pop_front().map(|datagram| self.route_media(&datagram)).is_some()
    }

    /// A group that is in both roles is shown once: as the controlling role holds it, with what
    /// our own radios have on the way.
    pub(super) fn merge_status(&self, status: &mut Status, homed: Status) {
        let site = &self.cx.site;
        let is_ours =
            |user: &Id| site.radios.iter().any(|radio| radio.user_id.unit(user).is_some());
        let held: HashSet<&Id> = homed.groups.iter().map(|group| &group.id).collect();
        let shared = status.groups.iter().zip(0..).filter(|(group, _)| held.contains(&group.id));
        let shared: HashMap<Id, usize> = shared.map(|(group, at)| (group.id.clone(), at)).collect();
        let place = |id: &Id| shared.get(id).copied();
        status.alerts.retain(|alert| place(&alert.group).is_none() || is_ours(&alert.user));
        let listed: HashSet<(Id, Id)> = status
            .alerts
            .iter()
            .filter(|a| place(&a.group).is_some())
            .map(|a| (a.group.clone(), a.user.clone()))
            .collect();
        let is_new =
            |alert: &AlertStatus| !listed.contains(&(alert.group.clone(), alert.user.clone()));
        status.alerts.extend(homed.alerts.into_iter().filter(is_new));
        let merge = |listed: &mut Vec<Initiator>, mut held: Vec<Initiator>| {
            listed.retain(|it| is_ours(&it.user));
            held.retain(|it| listed.iter().all(|listed| listed.user != it.user));
            listed.append(&mut held);
        };
        for held in homed.groups {
            let Some(group) = place(&held.id).map(|index| &mut status.groups[index]) else {
                status.groups.push(held);
                continue;
            };
            merge(&mut group.initiators, held.initiators);
            merge(&mut group.imperilled, held.imperilled);
            if !group.in_emergency() {
                group.emergency = held.emergency;
            }
            if !group.in_imminent_peril() {
                group.imminent_peril = held.imminent_peril;
            }
            group.in_call |= held.in_call;
            group.homed = held.homed;
        }
    }
}
