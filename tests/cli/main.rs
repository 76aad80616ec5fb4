//! The real `iwf` binary, used as an operator uses it.

#![allow(clippy::unwrap_used, reason = "the helpers of tests may panic too")]

mod api;
mod commands;
mod commissioning;
mod console;
mod demo;
mod history;
mod lifecycle;
mod monitoring;
mod service;
mod site;
mod trace;
