//! The endpoint on real sockets, against the call scenarios that are built into SIPp.

use std::process::{Child, Command, Stdio};

use super::tests::{peer, soon, udp_only};
use super::*;
use crate::sip::{Config, EndCause, Endpoint, Event, Method, Part, PeerId, Request, Response};

const CALLS: usize = 5;
const SDP: [Part<'_>; 1] = [Part {
    content_type: "application/sdp",
    bytes: b"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 0 RTP/AVP 0\r\n",
}];

struct Sipp(Child);

impl Drop for Sipp {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// Plays the other side of the scenario until SIPp exits. Returns how many calls went right.
async fn play(scenario: &str, transport: Transport) -> usize {
    let remote = udp_only().await.0.local_addr().unwrap();
    let peers = vec![PeerConfig { transport, ..peer(&remote.to_string()) }];
    let mut sockets = SipSockets::bind("127.0.0.1:0".parse().unwrap(), &peers).await.unwrap();
    let now = || Instant::now().into_std();
    let config = Config::new(sockets.local_addr(), "sip:iwf@iwf.example", peers);
    let mut sip = Endpoint::new(now(), config, [3; 32]);
    let mut sipp = Command::new("sipp")
        .args(["-sn", scenario, "-t", if transport == Transport::Tcp { "t1" } else { "u1" }])
        .args(["-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-nostdin"])
        .args(["-p", &remote.port().to_string(), "-m", &CALLS.to_string()])
        .arg(sockets.local_addr().to_string())
        .stdout(Stdio::null())
        .spawn()
        .map(Sipp)
        .expect("sipp is needed (Debian: sip-tester)");
    let mut tick = tokio::time::interval(Duration::from_millis(50));
    let (mut good, mut calling) = (0, false);
    loop {
        tokio::select! {
            input = sockets.recv() => sip.handle_input(now(), input),
            _ = tick.tick() => {
                sip.handle_timeout(now());
                if let Some(status) = sipp.0.try_wait().unwrap() {
                    assert!(status.success(), "SIPp {scenario} over {transport}: {status}");
                    return good;
                }
                if scenario == "uas" && good < CALLS && !std::mem::replace(&mut calling, true) {
                    let invite = Request::new(Method::Invite, format!("sip:uas@{remote}"));
                    sip.invite(now(), PeerId(0), invite.with_parts(&SDP));
                }
            }
        }
        while let Some(event) = sip.poll_event() {
            match event {
                Event::Request { id, .. } => {
                    sip.respond(now(), id, Response::new(200).with_parts(&SDP))
                }
                Event::Idle { dialog } if scenario == "uas" => {
                    sip.hang_up(now(), dialog);
                    (good, calling) = (good + 1, false);
                }
                Event::Ended { cause: EndCause::Bye, .. } => good += 1,
                // SIPp was not listening yet.
                Event::Ended { .. } => calling = false,
                _ => {}
            }
        }
        while let Some(transmit) = sip.poll_transmit() {
            sockets.send(transmit);
        }
    }
}

#[tokio::test]
#[ignore = "interop: needs sipp"]
async fn calls_with_sipp_both_ways_over_udp_and_tcp() {
    for scenario in ["uac", "uas"] {
        for transport in [Transport::Udp, Transport::Tcp] {
            assert_eq!(soon(play(scenario, transport)).await, CALLS, "{scenario} {transport}");
        }
    }
}
