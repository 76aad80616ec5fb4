//! The radios' side of any adapter. A protocol implements [`RadioSide`], and each of the other
//! traits that it can express. Unit 1001 is on the air, on talkgroup 101 if there are talkgroups.

use std::path::Path;

use serde_json::{Value, json};

use super::gateway::Console;
use super::{Gateway, Radio, eventually};

pub trait RadioSide {
    /// Its lines for `[[group]]` or `[[group.channel]]`.
    const GROUP_KEYS: &str = "talkgroup = 101";

    /// `path` is free for a device.
    fn create(path: &Path) -> Self;

    /// Its lines for `[[radio]]`, from `protocol` on.
    fn radio_keys(&self) -> String;

    /// The gateway runs, and knows this system as `name`. Does whatever brings it up.
    fn attach(&mut self, _gateway: &Gateway, _name: &str) {}
}

pub trait RaisesAlarm: RadioSide {
    fn raise_alarm(&self);
    fn await_alarm_ack(&self);
}

pub trait CallsInEmergency: RadioSide {
    fn call_in_emergency(&self);
}

/// An emergency from the MCPTT side reaches the radios, though nobody speaks.
pub trait HearsEmergency: RadioSide {
    fn await_alarm(&self);
    fn await_emergency_call(&self);
}

pub trait Cancels: RadioSide {
    fn send_cancel(&self);
    /// Returns at once where the protocol has no such answer.
    fn await_cancel_ack(&self);
}

pub trait LosesLink: RadioSide {
    fn lose_link(&mut self);
    fn restore_link(&mut self);
}

impl RadioSide for Radio {
    fn create(path: &Path) -> Self {
        Self::new(path.into())
    }

    fn radio_keys(&self) -> String {
        self.keys()
    }
}

impl RaisesAlarm for Radio {
    fn raise_alarm(&self) {
        self.alarm();
    }

    fn await_alarm_ack(&self) {
        self.await_status(1001, Self::ALARM_ACK);
    }
}

impl CallsInEmergency for Radio {
    fn call_in_emergency(&self) {
        self.emergency_call();
    }
}

impl HearsEmergency for Radio {
    fn await_alarm(&self) {
        self.await_status(101, 0);
    }

    fn await_emergency_call(&self) {
        self.await_command("AT+CTSDC=0,0,0,1,1,0,1,1,0,15,0");
        self.await_command("ATD101");
    }
}

impl Cancels for Radio {
    fn send_cancel(&self) {
        self.cancel();
    }

    fn await_cancel_ack(&self) {
        self.await_status(1001, Self::CANCEL_ACK);
    }
}

impl LosesLink for Radio {
    fn lose_link(&mut self) {
        self.unplug();
    }

    fn restore_link(&mut self) {
        self.plug_in();
    }
}

/// The radios of a loopback system, played through the HTTP API.
pub struct Loopback(Option<(Console, String)>);

impl Loopback {
    fn http(&self, method: &str, route: &str, body: &str) -> String {
        let (console, name) = self.0.as_ref().unwrap();
        let (status, body) =
            console.http(method, &format!("/api/v1/loopback/{name}/{route}"), body);
        assert_eq!(status, 200, "{body}");
        body
    }

    fn inject(&self, mut event: Value) {
        (event["unit"], event["talkgroup"]) = (1001.into(), 101.into());
        self.http("POST", "events", &event.to_string());
    }

    #[track_caller]
    fn await_command(&self, kind: &str, field: &str, value: impl Into<Value>) {
        let value = value.into();
        eventually(&format!("{kind} at the loopback"), || {
            let commands: Vec<Value> =
                serde_json::from_str(&self.http("GET", "commands", "")).unwrap();
            commands.iter().any(|it| it["type"] == kind && it[field] == value).then_some(())
        });
    }
}

impl RadioSide for Loopback {
    fn create(_: &Path) -> Self {
        Self(None)
    }

    fn radio_keys(&self) -> String {
        "protocol = 'loopback'".into()
    }

    fn attach(&mut self, gateway: &Gateway, name: &str) {
        self.0 = Some((gateway.console, name.into()));
    }
}

impl RaisesAlarm for Loopback {
    fn raise_alarm(&self) {
        self.inject(json!({ "type": "alarm" }));
    }

    fn await_alarm_ack(&self) {
        self.await_command("alarm_ack", "unit", 1001);
    }
}

impl CallsInEmergency for Loopback {
    fn call_in_emergency(&self) {
        self.inject(json!({ "type": "talk_start", "emergency": true }));
    }
}

impl HearsEmergency for Loopback {
    fn await_alarm(&self) {
        self.await_command("alarm", "talkgroup", 101);
    }

    fn await_emergency_call(&self) {
        self.await_command("call_start", "priority", "emergency");
    }
}

impl Cancels for Loopback {
    fn send_cancel(&self) {
        self.inject(json!({ "type": "cancel" }));
    }

    fn await_cancel_ack(&self) {
        self.await_command("cancel_ack", "unit", 1001);
    }
}
