//! Two endpoints with whimsical users, joined by a link that loses, repeats, reorders and damages.
//! Whatever happens, each request gets one answer, each dialog one end, and nothing is left over.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;

struct Side {
    rig: Rig,
    requests: BTreeSet<RequestId>,
    dialogs: Vec<DialogId>,
    owed: Vec<ServerId>,
    accepted: usize,
}

impl Side {
    fn new(now: Instant, own: &str, other: &str, seed: u8) -> Self {
        let mut config = Config::new(address(own), "sip:a@b", vec![peer(other)]);
        config.session_expires = Duration::from_secs(20);
        let sip = Endpoint::new(now, config, [seed; 32]);
        let rig = Rig { sip, start: now, now, sent: Vec::new() };
        Self { rig, requests: BTreeSet::new(), dialogs: Vec::new(), owed: Vec::new(), accepted: 0 }
    }

    fn listen(&mut self) {
        for event in self.rig.raw_events() {
            match event {
                Event::Request { id, dialog, initial, .. } => {
                    self.owed.push(id);
                    self.dialogs.extend(dialog.filter(|_| initial));
                    assert!(dialog.is_none_or(|dialog| self.dialogs.contains(&dialog)));
                }
                Event::Progress { id, .. } => assert!(self.requests.contains(&id)),
                Event::Answer { id, answer } => {
                    assert!(self.requests.remove(&id));
                    self.accepted += usize::from(answer.is_ok_and(|answer| answer.is_success()));
                }
                Event::Ack { dialog, .. } | Event::Prack { dialog } | Event::Idle { dialog } => {
                    assert!(self.dialogs.contains(&dialog));
                }
                Event::Ended { dialog, .. } => {
                    let at = self.dialogs.iter().position(|d| *d == dialog).expect("ended twice");
                    self.dialogs.remove(at);
                }
                Event::Peer { .. } => {}
            }
        }
    }

    fn act(&mut self, rng: &mut StdRng) {
        let Rig { ref mut sip, now, .. } = self.rig;
        let offer = sdp("v=0");
        let parts = &offer[..rng.random_range(0..=1)];
        match (rng.random_range(0..40), self.dialogs.choose(rng).copied()) {
            (0, _) => {
                let (dialog, id) = sip.invite(now, PEER, ours(Method::Invite).with_parts(parts));
                self.dialogs.push(dialog);
                self.requests.insert(id);
            }
            (1, Some(dialog)) => {
                sip.hang_up(now, dialog);
                self.dialogs.retain(|other| *other != dialog);
            }
            (2..10, Some(dialog)) => {
                let method = *[Method::Invite, Method::Update, Method::Info].choose(rng).unwrap();
                self.requests.insert(sip.send_in(now, dialog, ours(method).with_parts(parts)));
            }
            (10.., _) if !self.owed.is_empty() => {
                let at = rng.random_range(0..self.owed.len());
                let status = *[183, 183, 200, 200, 200, 200, 488].choose(rng).unwrap();
                let response = Response::new(status).with_parts(parts);
                match status {
                    183 => {
                        sip.respond(now, self.owed[at], response.with_header("Require", "100rel"))
                    }
                    _ => sip.respond(now, self.owed.remove(at), response),
                }
            }
            _ => {}
        }
    }
}

fn damage(rng: &mut StdRng, bytes: &mut Vec<u8>) {
    let at = rng.random_range(0..bytes.len());
    match rng.random_range(0..3) {
        0 => bytes.truncate(at),
        1 => _ = bytes.remove(at),
        _ => bytes[at] = *b"\r\n \"<>;:,\\09\xc3\0".choose(rng).unwrap(),
    }
}

#[test]
fn every_request_and_dialog_ends_exactly_once() {
    let mut accepted = 0;
    for seed in 0..20 {
        let (mut rng, now) = (StdRng::seed_from_u64(seed), Instant::now());
        let mut sides = [Side::new(now, US, THEM, 1), Side::new(now, THEM, US, 2)];
        let mut link: Vec<(usize, String)> = Vec::new();
        for _ in 0..600 {
            for (index, side) in sides.iter_mut().enumerate() {
                side.act(&mut rng);
                side.rig.wait(100);
                for (_, text) in
                    link.extract_if(.., |(to, _)| *to == index && rng.random()).collect::<Vec<_>>()
                {
                    let mut bytes = text.into_bytes();
                    if rng.random_ratio(1, 10) {
                        damage(&mut rng, &mut bytes);
                    }
                    side.rig.input(Input::Received { flow: udp([THEM, US][index]), bytes });
                }
                side.listen();
                for out in side.rig.take() {
                    let copies = *[0, 1, 1, 1, 2].choose(&mut rng).unwrap();
                    link.extend(std::iter::repeat_n((1 - index, out.text), copies));
                }
            }
        }
        for side in &mut sides {
            for dialog in side.dialogs.drain(..) {
                side.rig.sip.hang_up(side.rig.now, dialog);
            }
            side.rig.assert_no_leak();
            side.listen();
            assert_eq!(side.requests, BTreeSet::new(), "seed {seed}");
            accepted += side.accepted;
        }
    }
    assert!(accepted > 500, "only {accepted} requests got through");
}
