//! The events of a radio's private call.

use lmr_adapters::{Event, Priority, UnitId};

use super::Gateway;
use super::radios::Origin;
use crate::config::{Channel, RadioId};
use crate::media::bridge::Talker;
use crate::participating::{Address, Source};

impl Gateway {
    pub(super) fn handle_private(
        &mut self,
        radio: RadioId,
        unit: UnitId,
        other: UnitId,
        event: Event,
    ) {
        let index = match event {
            Event::TalkStart { .. } | Event::Alarm { .. } => {
                self.participating.open_private(&self.cx, radio, unit, other)
            }
            _ => self.participating.find_private(radio, unit, other),
        };
        let Some(index) = index else {
            // It is not for MCPTT. An emergency in it goes to the emergency group all the same.
            return self.dispatch(radio, event);
        };
        let origin = Origin { channel: Channel { radio, talkgroup: None }, unit: Some(unit) };
        let user = self.user(origin);
        let address = Address { channel: 0, unit, talkgroup: None };
        let source =
            Source { client_id: self.cx.site.client_id(&user), user: user.clone(), address };
        let fresh = if let Event::Alarm { position, .. } = event { position } else { None };
        let position = self.locate(origin, fresh);
        let Self { cx, participating, .. } = self;
        match event {
            Event::TalkStart { priority, .. } => {
                let emergency =
                    priority == Some(Priority::Emergency) || participating.is_in_mes(&user);
                let priority = if emergency { Priority::Emergency } else { Priority::Normal };
                let talker = Talker { channel: 0, user, unit: Some(unit), priority };
                participating
                    .with_bridge(cx, index, |bridge, now| bridge.handle_talk_start(now, talker));
                participating.with_group(cx, index, |call, out| {
                    call.handle_talk_start(out, &source, priority, position)
                });
            }
            Event::Speech { frame, .. } => participating
                .with_bridge(cx, index, |bridge, now| bridge.handle_speech(now, 0, frame)),
            Event::TalkEnd { .. } => {
                participating.with_bridge(cx, index, |bridge, _| bridge.handle_talk_end(0));
                participating.with_group(cx, index, |call, out| call.handle_talk_end(out, 0));
            }
            Event::Transmitting { on_air, .. } => {
                participating
                    .with_bridge(cx, index, |bridge, now| bridge.handle_on_air(now, 0, on_air));
            }
            Event::Alarm { .. } => participating
                .with_group(cx, index, |call, out| call.handle_alarm(out, &source, position)),
            Event::Cancel { scope, .. } => {
                participating.with_group(cx, index, |call, out| {
                    call.handle_radio_cancel(out, &source, scope)
                });
            }
            event => self.dispatch(radio, event),
        }
    }
}
