//! Speech through the gateway, both ways, compared with what was sent.

use std::thread;
use std::time::Duration;

use lmr_adapters::Frame;
use mcptt_iwf::cli::compare::Comparison;
use mcptt_iwf::cli::sound::sentence;
use mcptt_iwf::sip::Method;

use crate::harness::audio::{AudioBox, Media, from_pcmu, to_pcmu};
use crate::harness::{LOCALHOST, Peer, speech};

const SET_UP_MS: u32 = 500;
/// What a transmitter loses if the gateway does not wait for it, less a margin for late timers.
const DEAF_FRAMES: usize = 20;

#[track_caller]
fn assert_whole(sent: &[Frame], heard: &[Frame]) {
    let comparison = Comparison::of(sent, heard);
    println!("{} frames sent, {} heard: {comparison}", sent.len(), heard.len());
    assert!(comparison.is_whole(), "{comparison}");
}

/// Gives the RTP payloads of a radio's `talk`, whose call is slow to be answered.
fn call_from_radio(peer: &Peer, talk: impl FnOnce() + Send) -> Vec<Vec<u8>> {
    let media = Media::of(peer);
    thread::scope(|scope| {
        scope.spawn(talk);
        let invite = peer.expect(Method::Invite);
        thread::sleep(Duration::from_millis(SET_UP_MS.into()));
        peer.answer_invite(&invite);
        media.listen(&invite.body)
    })
}

/// Calls the group, and talks as soon as the gateway has answered.
fn call_to_radio(peer: &Peer, payload_type: u8, samples: u32, payloads: &[Vec<u8>]) {
    let media = Media::of(peer);
    peer.send(&peer.news(Method::Invite, &[]).to_bytes());
    let answer = peer.expect_status(200);
    peer.send(&peer.in_dialog(Method::Ack, 1, &answer).to_bytes());
    media.talk(&answer.body, payload_type, samples, payloads);
}

fn heard_in_pcmu(peer: &Peer, talk: impl FnOnce() + Send) -> Vec<Frame> {
    call_from_radio(peer, talk).iter().map(|payload| from_pcmu(payload)).collect()
}

fn talk_in_pcmu(peer: &Peer, speech: &[Frame]) {
    call_to_radio(peer, 0, 160, &Vec::from_iter(speech.iter().map(to_pcmu)));
}

#[test]
fn a_tetra_talker_is_heard_whole() {
    let (peer, audio, sent) = (Peer::udp(LOCALHOST).with_pcmu(), AudioBox::new("usrp"), sentence());
    let (_gateway, radio) = peer.site().start_with(&audio.key(0));
    let heard = heard_in_pcmu(&peer, || {
        radio.emergency_call();
        audio.talk(sent.frames());
        thread::sleep(Duration::from_millis(200));
        radio.end_call();
    });
    assert_whole(sent.frames(), &heard);
}

#[test]
fn tetra_radios_hear_all_of_an_mcptt_talker_and_get_the_floor_back() {
    let (peer, audio, sent) = (Peer::udp(LOCALHOST).with_pcmu(), AudioBox::new("usrp"), sentence());
    let (_gateway, radio) = peer.site().start_with(&audio.key(0));
    talk_in_pcmu(&peer, sent.frames());
    assert_whole(sent.frames(), &audio.listen(0));
    radio.await_command("ATD101");
    radio.await_command("AT+CUTXC=2");
}

#[test]
fn a_talker_on_an_rtp_leg_is_heard_whole() {
    let (peer, audio, sent) = (Peer::udp(LOCALHOST).with_pcmu(), AudioBox::new("rtp"), sentence());
    let _gateway = peer.site().start_analog(&audio.key(0));
    assert_whole(sent.frames(), &heard_in_pcmu(&peer, || audio.talk(sent.frames())));
}

#[test]
fn an_rtp_leg_that_is_slow_to_key_hears_all_of_an_mcptt_talker() {
    let (peer, audio, sent) = (Peer::udp(LOCALHOST).with_pcmu(), AudioBox::new("rtp"), sentence());
    let _gateway = peer.site().start_analog(&audio.key(SET_UP_MS));
    talk_in_pcmu(&peer, sent.frames());
    assert_whole(sent.frames(), &audio.listen(DEAF_FRAMES));
}

/// Speech from espeak-ng, whose first and last words are short.
struct Report {
    frames: Vec<Frame>,
    word_frames: [usize; 2],
}

impl Report {
    fn new() -> Self {
        let parts = ["Go", "to the north gate, engine seven is trapped", "now"].map(speech::say);
        let word_frames = [parts[0].len(), parts[2].len()];
        Self { frames: parts.join(&vec![Frame::silence(); 5][..]), word_frames }
    }

    /// Also shows that the comparison would notice the loss of either word, or of 100 ms of it.
    fn assert_heard(&self, heard: &[Frame]) {
        assert_whole(&self.frames, heard);
        let is_loud = |frame: &Frame| frame.level() > 200.0;
        let start = heard.iter().position(is_loud).unwrap();
        let end = heard.iter().rposition(is_loud).unwrap() + 1;
        let [first, last] = self.word_frames;
        for cut in [start + first..end, start..end - last, start + 5..end, start..end - 5] {
            let comparison = Comparison::of(&self.frames, &heard[cut.clone()]);
            println!("frames {cut:?}: {comparison}");
            assert!(!comparison.is_whole(), "{cut:?} of {start}..{end}: {comparison}");
        }
    }
}

#[test]
#[ignore = "interop: needs espeak-ng and ffmpeg"]
fn speech_enters_by_usrp_and_ffmpeg_decodes_all_of_it() {
    let (peer, audio, report) = (Peer::udp(LOCALHOST), AudioBox::new("usrp"), Report::new());
    let _gateway = peer.site().start_analog(&audio.key(0));
    report.assert_heard(&speech::decode(&call_from_radio(&peer, || audio.talk(&report.frames))));
}

#[test]
#[ignore = "interop: needs espeak-ng, and ffmpeg with libvo_amrwbenc"]
fn speech_that_ffmpeg_encoded_leaves_whole_by_usrp() {
    let (peer, audio, report) = (Peer::udp(LOCALHOST), AudioBox::new("usrp"), Report::new());
    let _gateway = peer.site().start_analog(&audio.key(SET_UP_MS));
    let payloads = speech::encode(&report.frames);
    let heard = thread::scope(|scope| {
        let listener = scope.spawn(|| audio.listen(DEAF_FRAMES));
        call_to_radio(&peer, 99, 320, &payloads);
        listener.join().unwrap()
    });
    report.assert_heard(&heard);
}
