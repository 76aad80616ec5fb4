//! Twenty minutes of mixed calls, with speech.

use std::net::UdpSocket;
use std::thread;
use std::time::{Duration, Instant};

use lmr_adapters::Frame;

use crate::Load;
use crate::harness::{Report, free_address, sleep_until, socket};
use crate::site::Site;
use crate::tetra::{EMERGENCY, ROUTINE};

const MINUTES: usize = 20;
const TURNS_PER_MINUTE: u32 = 300;
const FRAMES: u32 = 6;

pub fn soak(report: &mut Report, _: Load) {
    let (audio, listen) = (socket(), free_address());
    audio.connect(listen).unwrap();
    let remote = audio.local_addr().unwrap();
    let keys = format!("audio = {{ kind = 'usrp', listen = '{listen}', remote = '{remote}' }}");
    let site = Site::tetra(100, &keys);
    let (usage, start, mut samples) = (site.gateway.usage(), Instant::now(), Vec::new());

    for turn in 0..MINUTES as u32 * TURNS_PER_MINUTE {
        sleep_until(start + Duration::from_secs(60) * turn / TURNS_PER_MINUTE);
        // Seven kinds of turn and a thousand units, so that each unit comes to do everything.
        let kind = turn % 7;
        if let 3 | 4 = kind {
            site.alarm(turn);
        }
        let (unit, talkgroup) = site.whose(turn);
        site.radio.start_call(unit, talkgroup, if kind >= 4 { EMERGENCY } else { ROUTINE });
        talk(&audio, turn);
        // A cancel inside the call is a re-INVITE. The others are MESSAGEs.
        if let 3..=5 = kind {
            site.cancel(turn);
        }
        site.radio.end_call();
        if turn > 7 && kind == 3 {
            site.cancel(turn - 4);
        }
        if (turn + 1) % TURNS_PER_MINUTE == 0 {
            let tasks = site.gateway.metric("iwf_tasks") as f64;
            let sample = [usage.pss(), usage.sockets() as f64, tasks, usage.threads() as f64];
            samples.push(sample);
            let ([pss, sockets, tasks, threads], minute) = (sample, samples.len());
            let open = site.gateway.metric("iwf_open_emergencies");
            println!(
                "minute {minute:>2}: {pss:.2} MiB, {sockets} sockets, {tasks} tasks, \
                 {threads} threads, {open} emergencies open"
            );
        }
    }

    let log = site.peer.log();
    report.figure("Transactions", log.transactions.into());
    report.figure("Speech packets", log.speech_packets.into());
    // A leg has three sockets, each with a task, and one more call may be up when a sample is taken.
    // Codec threads start when first needed, up to one for each core.
    let spare_cores = thread::available_parallelism().unwrap().get() as f64 - 1.0;
    for (column, (name, slack)) in
        [("PSS (MiB)", 0.25), ("Sockets", 3.0), ("Tasks", 3.0), ("Threads", spare_cores)]
            .into_iter()
            .enumerate()
    {
        let most = |minutes: &[[f64; 4]]| minutes.iter().map(|it| it[column]).fold(0.0, f64::max);
        let (early, late) = (most(&samples[5..10]), most(&samples[15..]));
        report.figure(&format!("{name}, most in minutes 6 to 10"), early);
        report.at_most(&format!("{name}, most in minutes 16 to 20"), late, early + slack);
    }
}

/// A sawtooth in USRP packets, and one more that unkeys.
fn talk(audio: &UdpSocket, turn: u32) {
    for index in 0..=FRAMES {
        let is_keyed = index < FRAMES;
        let header = [turn * (FRAMES + 1) + index, 0, is_keyed.into(), 0, 0, 0, 0];
        let mut packet = b"USRP".to_vec();
        packet.extend(header.into_iter().flat_map(u32::to_be_bytes));
        let samples = (0..160_i16).filter(|_| is_keyed).map(|at| at % 40 * 200 - 4000);
        packet.extend(samples.flat_map(i16::to_le_bytes));
        audio.send(&packet).unwrap();
        thread::sleep(Frame::DURATION);
    }
}
