//! The task that owns the core: it feeds it one input at a time and carries out what follows.

use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::time::{Duration, Instant};

use lmr_adapters::Event;
use tokio::sync::mpsc;
use tokio::time::{self, MissedTickBehavior, Sleep};
use tracing::error;

use super::handle::{Request, Turn};
use super::media_ports::MediaSockets;
use super::radios::Radios;
use super::reload::Reloader;
use super::transport::SipSockets;
use super::workers::Workers;
use super::{Tap, Traffic};
use crate::config::RadioId;
use crate::gateway::{Gateway, Output};
use crate::media::{Datagram, Done};
use crate::record::Change;
use crate::sip;
use crate::store::{self, Report, Store};

/// How long a stop waits for answers to what is under way.
const DRAIN_TIME: Duration = Duration::from_secs(1);

pub struct EventLoop {
    gateway: Gateway,
    sockets: SipSockets,
    media: MediaSockets,
    workers: Workers,
    radios: Radios,
    store: Store,
    reloader: Reloader,
    gap: Option<String>,
    jobs: mpsc::Receiver<Request>,
    tap: Option<Tap>,
    timer: Pin<Box<Sleep>>,
    seconds: time::Interval,
}

enum Input {
    Sip(sip::Input),
    Radio(RadioId, Event),
    Media(Datagram),
    Codec(Done),
    Stored(Report),
    Request(Request),
    Timeout,
    Second,
}

impl EventLoop {
    pub fn new(
        gateway: Gateway,
        sockets: SipSockets,
        media: MediaSockets,
        radios: Radios,
        store: Store,
        jobs: mpsc::Receiver<Request>,
        tap: Option<Tap>,
    ) -> Self {
        let timer = Box::pin(time::sleep(Duration::ZERO));
        let mut seconds = time::interval(Duration::from_secs(1));
        seconds.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let workers = Workers::new();
        Self {
            gateway,
            sockets,
            media,
            workers,
            radios,
            store,
            reloader: Reloader::default(),
            gap: None,
            jobs,
            tap,
            timer,
            seconds,
        }
    }

    pub fn sip_address(&self) -> SocketAddr {
        self.sockets.local_addr()
    }

    pub async fn run(mut self, stop: impl Future<Output = ()>) {
        self.radios.start();
        let health = self.store.changed().await;
        self.handle(Input::Stored(health)).await;
        self.serve(stop, |_| false).await;

        self.gateway.shut_down(Instant::now());
        self.drain().await;
        // With the last batch durable, the acknowledgements that waited for it have gone out.
        let settled = |this: &Self| this.gateway.is_quiet() && this.store.is_idle();
        self.serve(time::sleep(DRAIN_TIME), settled).await;

        // An alarm that a radio's task has read by now is stored, and sent after the next start.
        self.radios.stop();
        while let Some((radio, event)) = self.radios.next().await {
            self.handle(Input::Radio(radio, event)).await;
        }
        if let Err(reason) = self.store.close().await {
            error!("the latest changes are not saved: {reason}");
        }
    }

    async fn serve(&mut self, stop: impl Future<Output = ()>, done: impl Fn(&Self) -> bool) {
        let mut stop = pin!(stop);
        while !done(self) {
            let armed = self.arm_timer();
            // The choice among ready inputs is random, so no flood can starve another input.
            let input = tokio::select! {
                input = self.sockets.recv() => Input::Sip(input),
                Some((radio, event)) = self.radios.next() => Input::Radio(radio, event),
                Some(datagram) = self.media.recv() => Input::Media(datagram),
                Some(done) = self.workers.next() => Input::Codec(done),
                report = self.store.changed() => Input::Stored(report),
                Some(request) = self.jobs.recv() => Input::Request(request),
                () = &mut self.timer, if armed => Input::Timeout,
                _ = self.seconds.tick() => Input::Second,
                () = &mut stop => return,
            };
            self.handle(input).await;
        }
    }

    fn arm_timer(&mut self) -> bool {
        let Some(deadline) = self.gateway.poll_timeout() else { return false };
        if self.timer.deadline() != deadline.into() {
            self.timer.as_mut().reset(deadline.into());
        }
        true
    }

    async fn handle(&mut self, input: Input) {
        let now = Instant::now();
        match input {
            Input::Sip(input) => {
                if let sip::Input::Received { flow, bytes } = &input {
                    self.show(Traffic::SipIn(*flow, bytes));
                }
                self.gateway.handle_sip(now, input);
            }
            Input::Radio(radio, event) => {
                self.show(Traffic::Event(radio, &event));
                self.gateway.handle_radio(now, radio, event);
            }
            Input::Media(datagram) => {
                self.show(Traffic::MediaIn(&datagram));
                self.gateway.handle_media(now, &datagram);
            }
            Input::Codec(done) => self.gateway.handle_codec(now, done),
            Input::Stored(Report { sequence, result, gap }) => {
                self.gap = gap;
                self.gateway.handle_stored(now, sequence, result);
            }
            Input::Request(Request::Reload(Ok(config))) => {
                self.reloader.begin(&mut self.gateway, *config);
                self.advance_reload(now);
            }
            Input::Request(Request::Reload(Err(cause))) => self.gateway.refuse_reload(now, &cause),
            Input::Request(Request::Job(job)) => job(Turn {
                now,
                gateway: &mut self.gateway,
                gap: self.gap.as_deref(),
                unsent_packets: self.media.unsent,
                shed_frames: self.radios.shed_frames(),
            }),
            Input::Timeout => self.gateway.handle_timeout(now),
            Input::Second => {
                self.gateway.set_wall_clock(now, store::wall_ms());
                self.advance_reload(now);
            }
        }
        self.drain().await;
    }

    fn advance_reload(&mut self, now: Instant) {
        self.reloader.advance(now, &mut self.gateway, &mut self.sockets, &mut self.radios);
    }

    async fn drain(&mut self) {
        while let Some(output) = self.gateway.poll_output() {
            match output {
                Output::Sip(transmit) => {
                    self.sockets.send(transmit.clone());
                    self.show(Traffic::SipOut(transmit.flow, &transmit.bytes));
                }
                Output::Media(datagram) => {
                    self.show(Traffic::MediaOut(&datagram));
                    self.media.send(&datagram);
                }
                Output::Codec(job) => {
                    if let Some(skipped) = self.workers.submit(job) {
                        self.gateway.handle_codec(Instant::now(), skipped);
                    }
                }
                Output::Radio(radio, command) => {
                    self.show(Traffic::Command(radio, &command));
                    self.radios.command(radio, command).await;
                }
                Output::Store(batch) => {
                    for change in &batch.changes {
                        if let Change::Journal(entry) = change {
                            self.show(Traffic::Journal(entry));
                        }
                    }
                    self.store.save(batch);
                }
            }
        }
    }

    fn show(&mut self, traffic: Traffic<'_>) {
        if let Some(tap) = &mut self.tap {
            tap(traffic);
        }
    }
}
