//! The real core in virtual time, against a peer that each test scripts by hand.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod support;

mod affiliation;
mod affiliation_homed;
mod alerts;
mod calls;
mod cancel_by_message;
mod cancel_by_reinvite;
mod cancel_rules;
mod channels;
mod chat_site;
mod controlling;
mod controlling_calls;
mod controlling_chat;
mod controlling_peril;
mod crossings;
mod floor_server;
mod homed_channels;
mod late_receipts;
mod limits;
mod news;
mod operator;
mod peril;
mod private_controlling;
mod private_radio;
mod reload;
mod restart;
mod simulation;
mod voice;
