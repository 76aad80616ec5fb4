//! Everything that runs the real `iwf` binary, over real sockets and pseudo-terminals on loopback.
#![cfg(test)]

mod adapters;
mod affiliation;
mod bad_input;
mod dmr;
mod faults;
mod floods;
mod harness;
mod interop;
mod interop_controlling;
mod lifecycle;
mod limits;
mod network;
mod reload;
mod secure;
mod tetra;
mod transports;
mod voice;
