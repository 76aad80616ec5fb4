//! 24 analog channels talk at once, while a TETRA radio raises alarms. See docs/performance.md.
#![expect(clippy::unwrap_used, reason = "a benchmark that cannot run should stop")]

#[expect(dead_code, unused_imports, reason = "each benchmark uses a part")]
#[path = "../harness/mod.rs"]
mod harness;
mod speech;

use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::process::ExitCode;
use std::thread;
use std::time::{Duration, Instant};

use harness::{ControllingFunction, Gateway, Latencies, Radio, Report, sleep_until};
use lmr_adapters::Frame;
use speech::{FRAMES, PASSAGE};

const CHANNELS: u64 = 24;
/// Out of step with the frames, so that alarms meet every part of their 20 ms cycle.
const ALARM_INTERVAL: Duration = Duration::from_micros(47_300);
const ALARMS: u32 = 400;

struct Channel {
    name: String,
    socket: UdpSocket,
    gateway: SocketAddr,
    frames: Vec<Frame>,
    sent: Vec<Instant>,
}

impl Channel {
    fn new(number: u64) -> Self {
        Self {
            name: format!("channel{number}"),
            socket: harness::socket(),
            gateway: harness::free_address(),
            frames: speech::transmission(number),
            sent: Vec::new(),
        }
    }

    fn tables(&self) -> String {
        let (listen, remote) = (self.gateway, self.socket.local_addr().unwrap());
        let audio = format!("{{ kind = 'usrp', listen = '{listen}', remote = '{remote}' }}");
        tables(&self.name, &format!("protocol = 'analog'\naudio = {audio}"), "")
    }

    /// One USRP packet. Past the last frame, it unkeys.
    fn send(&mut self, index: usize) {
        let frame = self.frames.get(index);
        let header = [index as u32, 0, frame.is_some().into(), 0, 0, 0, 0];
        let mut packet = b"USRP".to_vec();
        packet.extend(header.into_iter().flat_map(u32::to_be_bytes));
        packet.extend(frame.into_iter().flat_map(|frame| frame.map(i16::to_le_bytes)).flatten());
        self.sent.push(Instant::now());
        self.socket.send_to(&packet, self.gateway).unwrap();
    }
}

/// A radio system with one group of the same name.
fn tables(name: &str, radio_keys: &str, group_keys: &str) -> String {
    format!(
        "[[radio]]\nname = '{name}'\nuser_id = 'sip:{{unit}}@{name}.example'\n\
         gateway_unit = 9000\n{radio_keys}\n\
         [[group]]\nid = 'sip:{name}@mc.example'\npeer = 'county'\nradio = '{name}'\n{group_keys}\n"
    )
}

/// From each unit's emergency status on the serial line to its alert at the peer.
fn raise_alarms(radio: &Radio, peer: &ControllingFunction, units: Range<u32>) -> Latencies {
    let start = Instant::now();
    let alarm = |(unit, count)| {
        sleep_until(start + ALARM_INTERVAL * count);
        let status = format!("+CTSDSR: 13,{unit},0,101,0,16\r\n0000");
        let raised = Instant::now();
        radio.say(&status);
        peer.await_message(&format!("sip:{unit}@tetra.example")) - raised
    };
    units.zip(0..).map(alarm).collect()
}

/// All channels send at the same moment, which is the worst case for the encoders.
fn talk(channels: &mut [Channel], start: Instant) {
    for index in 0..=FRAMES {
        sleep_until(start + Frame::DURATION * index as u32);
        channels.iter_mut().for_each(|channel| channel.send(index));
    }
}

fn main() -> ExitCode {
    if !harness::is_benchmark_run() {
        return ExitCode::SUCCESS;
    }
    let dir = tempfile::tempdir().unwrap();
    let (peer, radio) = (ControllingFunction::start(), Radio::new(dir.path().join("pei")));
    let mut channels = Vec::from_iter((0..CHANNELS).map(Channel::new));
    let mut site = tables("tetra", &radio.keys(), "talkgroup = 101");
    site.extend(channels.iter().map(Channel::tables));
    let gateway = Gateway::start(dir.path(), peer.address, &site);
    gateway.await_radio("tetra");

    // Half before the speech and half after, since each alarm leaves one more alert open.
    let idle = raise_alarms(&radio, &peer, 1000..1000 + ALARMS / 2);
    let (start, cpu_before) = (Instant::now(), gateway.usage().cpu_time());
    let loaded = thread::scope(|scope| {
        scope.spawn(|| talk(&mut channels, start));
        sleep_until(start + Frame::DURATION * PASSAGE.start as u32);
        raise_alarms(&radio, &peer, 2000..2000 + ALARMS)
    });
    let cores = (gateway.usage().cpu_time() - cpu_before).div_duration_f64(start.elapsed());
    thread::sleep(Duration::from_secs(1));
    let idle = idle.and(raise_alarms(&radio, &peer, 3000..3000 + ALARMS / 2));

    let (mut missing, mut voice) = (0, Vec::new());
    for channel in &channels {
        let packets = peer.rtp(&format!("sip:{}@", channel.name));
        let passage = speech::find_passage(&packets);
        missing += PASSAGE.len().abs_diff(passage.len());
        let times = passage.iter().zip(&channel.sent[PASSAGE]);
        voice.extend(times.map(|((arrived, _), sent)| *arrived - *sent));
    }
    let voice = Latencies::from_iter(voice);
    let dropped = gateway.metric("iwf_media_dropped_frames_total");

    let mut report = Report::default();
    report.figure("Channels", CHANNELS as f64);
    report.figure("Frames measured", (channels.len() * PASSAGE.len()) as f64);
    report.at_most("Frames missing at the peer", missing as f64, 0.0);
    report.at_most("Frames dropped, by the gateway's count", dropped as f64, 0.0);
    report.figure("Radio to RTP, p50 (ms)", voice.percentile(50));
    report.at_most("Radio to RTP, p99 (ms)", voice.percentile(99), 60.0);
    report.figure("Alarm to SIP, idle, p50 (ms)", idle.percentile(50));
    report.figure("Alarm to SIP, under load, p50 (ms)", loaded.percentile(50));
    report.figure("Alarm to SIP, under load, p99 (ms)", loaded.percentile(99));
    report.at_most("Under load / idle, p50", loaded.percentile(50) / idle.percentile(50), 2.0);
    report.figure("Gateway CPU under load (cores)", cores);
    report.exit_code()
}
