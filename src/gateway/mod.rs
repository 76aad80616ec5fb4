//! The core. Packets, radio events and the time go in; packets, commands and records come out.
//!
//! After any `handle_*` call or operator's request, drain [`Gateway::poll_output`] and then wait
//! no longer than [`Gateway::poll_timeout`]. The daemon and the tests drive it alike.

mod durability;
mod events;
mod local;
mod operator;
mod private;
mod radios;
mod rate;
mod reload;
mod restore;
mod route;
mod talk;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use lmr_adapters::Command;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use self::durability::Durability;
use self::radios::Radios;
use self::rate::Rates;
use self::reload::Reload;
use self::restore::Orphans;
use crate::config::{RadioId, Site};
use crate::context::{Context, Held, Outbox};
use crate::controlling::Controlling;
use crate::media::{self, Datagram, Done, Job, Media};
pub use crate::media::{MediaPorts, Ports};
use crate::participating::{Affiliations, Participating};
use crate::record::{Batch, Record};
use crate::sip::{self, Endpoint};

pub struct Setup {
    pub site: Site,
    /// Its peers are in the order of `site.peers`.
    pub sip: sip::Config,
    pub media_ip: IpAddr,
    pub ports: Box<dyn MediaPorts>,
    pub seed: [u8; 32],
    pub wall_ms: u64,
    /// What the store holds.
    pub records: Vec<Record>,
}

#[derive(Debug)]
pub enum Output {
    Sip(sip::Transmit),
    Media(Datagram),
    /// Run it off the signalling path, and answer with [`Gateway::handle_codec`].
    Codec(Job),
    Radio(RadioId, Command),
    /// Answer with [`Gateway::handle_stored`].
    Store(Batch),
}

pub struct Gateway {
    cx: Context,
    participating: Participating,
    affiliations: Affiliations,
    controlling: Controlling,
    radios: Radios,
    rates: Rates,
    durability: Durability,
    outputs: VecDeque<Output>,
    batches: VecDeque<Batch>,
    orphans: Orphans,
    /// The SIP settings in force.
    links: sip::Config,
    reload: Option<Reload>,
}

impl Gateway {
    pub fn new(now: Instant, mut setup: Setup) -> Self {
        setup.sip.peers.extend(setup.site.local_peer.map(|_| local::peer()));
        let mut rng = StdRng::from_seed(setup.seed);
        let cx = Context {
            site: Arc::new(setup.site),
            sip: Endpoint::new(now, setup.sip.clone(), rng.random()),
            media: Media::new(setup.media_ip, setup.ports),
            out: Outbox::new(now, setup.wall_ms),
            rng,
            stopping: false,
        };
        let mut gateway = Self {
            participating: Participating::new(&cx),
            affiliations: Affiliations::new(&cx),
            controlling: Controlling::new(&cx),
            radios: Radios::new(&cx.site),
            rates: Rates::default(),
            durability: Durability::default(),
            outputs: VecDeque::new(),
            batches: VecDeque::new(),
            orphans: Orphans::default(),
            links: setup.sip,
            reload: None,
            cx,
        };
        gateway.step(now, |gateway| gateway.restore(setup.records));
        gateway
    }

    pub fn handle_sip(&mut self, now: Instant, input: sip::Input) {
        if !local::is_forged(&input) {
            self.step(now, |gateway| gateway.cx.sip.handle_input(now, input));
        }
    }

    pub fn handle_media(&mut self, now: Instant, datagram: &Datagram) {
        self.step(now, |gateway| gateway.route_media(datagram));
    }

    pub fn handle_codec(&mut self, now: Instant, done: Done) {
        self.step(now, |Self { cx, participating, .. }| participating.handle_codec(cx, done));
    }

    /// `Ok`: every batch up to `sequence` is durable. `Err`: the store is failing, and why.
    pub fn handle_stored(&mut self, now: Instant, sequence: u64, result: Result<(), String>) {
        self.step(now, |gateway| gateway.durability.handle_stored(sequence, result));
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(
            now,
            |Self { cx, participating, controlling, durability, affiliations, .. }| {
                cx.sip.handle_timeout(now);
                participating.handle_timeout(cx);
                controlling.handle_timeout(cx);
                affiliations.handle_timeout(cx);
                durability.handle_timeout(now);
            },
        );
    }

    pub fn set_wall_clock(&mut self, now: Instant, wall_ms: u64) {
        self.cx.out.set_wall_clock(now, wall_ms);
    }

    /// Releases the calls and starts nothing new. Run on until [`Gateway::is_quiet`].
    pub fn shut_down(&mut self, now: Instant) {
        self.step(now, |Self { cx, participating, controlling, affiliations, .. }| {
            cx.stopping = true;
            affiliations.shut_down(cx);
            participating.shut_down(cx);
            controlling.shut_down(cx);
        });
    }

    pub fn is_quiet(&self) -> bool {
        !self.cx.sip.has_open_requests() && self.durability.is_quiet()
    }

    pub fn site(&self) -> &Arc<Site> {
        &self.cx.site
    }

    pub fn sip_counters(&self) -> sip::Counters {
        self.cx.sip.counters()
    }

    pub fn media_counters(&self) -> media::Counters {
        self.cx.media.counters
    }

    /// SIP comes first: an alert goes out while it is being stored.
    pub fn poll_output(&mut self) -> Option<Output> {
        let sip = self.outputs.pop_front();
        sip.or_else(|| self.cx.media.outgoing.pop_front().map(Output::Media))
            .or_else(|| self.cx.out.commands.pop_front().map(|(id, c)| Output::Radio(id, c)))
            .or_else(|| self.cx.media.jobs.pop_front().map(Output::Codec))
            .or_else(|| self.batches.pop_front().map(Output::Store))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let deadlines = [
            self.cx.sip.poll_timeout(),
            self.participating.poll_timeout(),
            self.controlling.poll_timeout(),
            self.affiliations.poll_timeout(),
            self.durability.poll_timeout(),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Handles one input, and everything that follows from it.
    fn step<T>(&mut self, now: Instant, input: impl FnOnce(&mut Self) -> T) -> T {
        self.cx.out.now = now;
        let result = input(self);
        loop {
            while let Some(event) = self.cx.sip.poll_event() {
                self.route(event);
            }
            if self.controlling.send_notification(&mut self.cx) || self.loop_back() {
                continue;
            }
            self.batches.extend(self.durability.seal(&mut self.cx.out));
            let Some(held) = self.durability.poll_released() else { break };
            self.release(held);
        }
        self.participating.sweep_private();
        result
    }

    /// Carries out what has waited for the store.
    fn release(&mut self, held: Held) {
        let Self { cx, participating, controlling, .. } = self;
        match held {
            Held::Command(radio, command) => cx.out.commands.push_back((radio, command)),
            Held::Response(id, response) => cx.respond(id, response),
            Held::Request(peer, request) => _ = cx.send(peer, request),
            Held::HangUp(dialog) => cx.sip.hang_up(cx.out.now, dialog),
            Held::Ask { group, user } => {
                if let Some(index) = participating.find(&group) {
                    participating.with_group(cx, index, |it, out| it.handle_stored(out, &user));
                }
            }
            Held::Ending { group, notice } => controlling.handle_ending_stored(cx, group, notice),
        }
    }
}
