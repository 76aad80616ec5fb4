//! Floor control in virtual time.

mod participant;
mod server;
mod wire;

use crate::mcptt::Id;

fn user(name: &str) -> Id {
    format!("sip:{name}@x").parse().unwrap()
}

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    let octet = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(octet).collect()
}
