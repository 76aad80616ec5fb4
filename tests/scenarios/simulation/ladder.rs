//! All that happened in a run, for a person to read.

use std::fmt;
use std::time::Duration;

use mcptt_iwf::sip::Message;

use super::cast::NAMES;
use super::network::Datagram;
use crate::support::Inspect;

#[derive(Default)]
pub struct Ladder(pub Vec<(Duration, Rung)>);

pub enum Rung {
    Sent(Datagram),
    Received(Datagram),
    Note(usize, String),
}

impl fmt::Display for Ladder {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (at, rung) in &self.0 {
            let (node, text) = match rung {
                Rung::Sent(it) => (it.from, format!("-> {} {}", NAMES[it.to], summary(it))),
                Rung::Received(it) => (it.to, format!("<- {} {}", NAMES[it.from], summary(it))),
                Rung::Note(node, text) => (*node, format!("   {text}")),
            };
            writeln!(f, "{:8.3} {:5} {text}", at.as_secs_f64(), NAMES[node])?;
        }
        Ok(())
    }
}

fn summary(datagram: &Datagram) -> String {
    let (head, message): (_, Box<dyn Inspect>) = match Message::parse(&datagram.bytes).unwrap() {
        Message::Request(it) if it.is_in_dialog() => {
            (format!("in-dialog {}", it.method), Box::new(it))
        }
        Message::Request(it) => (it.method.to_string(), Box::new(it)),
        Message::Response(it) => (it.status.to_string(), Box::new(it)),
    };
    let branch = message.header("Via").split_once("z9hG4bK").map_or("", |(_, rest)| rest);
    let elements = [
        ("to", "mcptt-request-uri"),
        ("by", "mcptt-calling-user-id"),
        ("on", "mcptt-calling-group-id"),
        ("emergency", "emergency-ind"),
        ("alert", "alert-ind"),
        ("peril", "imminentperil-ind"),
        ("whose", "originated-by"),
        ("outstanding", "outstanding-emergency-ind"),
        ("alert-rcvd", "alert-ind-rcvd"),
        ("emergency-rcvd", "emergency-ind-rcvd"),
    ];
    let values = elements.into_iter().map(|(label, name)| (label, message.element(name)));
    values.filter(|(_, value)| !value.is_empty()).fold(
        format!("{head} #{branch:.4}"),
        |line, (label, value)| {
            format!(
                "{line} {label}={}",
                value.trim_start_matches("sip:").trim_end_matches(".example")
            )
        },
    )
}
