//! Brings the sockets and the radio systems' tasks in line with a new configuration.

use std::collections::HashMap;
use std::time::Instant;

use lmr_adapters::Event;

use super::radios::Radios;
use super::transport::SipSockets;
use crate::config::{Config, RadioId, RadioSystem};
use crate::gateway::Gateway;

/// The adapters of a new configuration that are not yet running, by name.
#[derive(Default)]
pub(super) struct Reloader(HashMap<String, RadioSystem>);

impl Reloader {
    pub fn begin(&mut self, gateway: &mut Gateway, Config { site, sip, radios, .. }: Config) {
        self.0 = site.radios.iter().map(|radio| radio.name.clone()).zip(radios).collect();
        gateway.reload(site, sip);
    }

    /// Changes what can be changed now.
    pub fn advance(
        &mut self,
        now: Instant,
        gateway: &mut Gateway,
        sockets: &mut SipSockets,
        radios: &mut Radios,
    ) {
        let sip = gateway.advance_reload(now);
        sip.iter().for_each(|sip| sockets.reconfigure(sip));
        if sip.is_none() && self.0.is_empty() {
            return;
        }
        for id in (0..gateway.site().radios.len()).map(RadioId) {
            let radio = &gateway.site().radios[id.0];
            let (name, running) = (radio.name.clone(), radios.settings(id));
            if radio.retired {
                radios.retire(id);
            } else if self.0.get(&name).is_some_and(|system| running == Some(system.settings)) {
                self.0.remove(&name);
            } else if (running.is_none() || !gateway.is_radio_in_use(id))
                && let Some(system) = self.0.remove(&name)
            {
                if running.is_some() {
                    gateway.handle_radio(
                        now,
                        id,
                        Event::Down { reason: "its settings changed".into() },
                    );
                }
                radios.add(id, name, system);
            }
        }
        radios.start();
    }
}
