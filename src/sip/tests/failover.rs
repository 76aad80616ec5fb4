//! A peer with two addresses.

use super::*;

const BACKUP: &str = "192.0.2.3:5070";

fn redundant(transport: Transport, keepalive: Option<u64>) -> Rig {
    let (backups, keepalive) = (vec![BACKUP.parse().unwrap()], keepalive.map(Duration::from_secs));
    Rig::with(vec![PeerConfig { backups, transport, keepalive, ..peer(THEM) }])
}

impl Rig {
    fn message(&mut self) -> Out {
        self.sip.send(self.now, PEER, ours(Method::Message));
        let [message] = self.sent(["MESSAGE"]);
        message
    }

    fn answer(&mut self, request: &Out, status: u16) {
        self.hear_from(request.flow, &request.reply(status, ""));
    }

    /// The last message that went out in this time.
    fn last_after(&mut self, milliseconds: u64) -> Out {
        self.wait(milliseconds);
        self.take().pop().unwrap()
    }

    fn refuse_connection(&mut self, flow: Flow) {
        self.input(Input::Failed { flow, connected: false, reason: "refused".into() });
    }
}

#[test]
fn silence_moves_a_request_on_and_the_next_ones_for_a_minute() {
    let mut rig = redundant(Transport::Udp, None);
    let first = rig.message();
    let second = rig.last_after(2000);
    assert_eq!((first.flow, second.flow, second.at), (udp(THEM), udp(BACKUP), 2000));
    assert_ne!(first.get("Via"), second.get("Via"));
    assert_eq!(first.text.replace(first.get("Via"), second.get("Via")), second.text);
    rig.answer(&second, 200);
    rig.events("200");
    for (pause, address) in [(59_000, BACKUP), (1000, THEM)] {
        rig.wait(pause);
        let message = rig.message();
        assert_eq!(message.flow, udp(address));
        rig.answer(&message, 200);
    }
    rig.assert_no_leak();
}

#[test]
fn a_slow_answer_counts_while_nobody_else_has_answered() {
    let mut rig = redundant(Transport::Udp, None);
    let first = rig.message();
    let second = rig.last_after(2500);
    rig.answer(&first, 202);
    rig.answer(&second, 200);
    rig.events("202");
    rig.assert_no_leak();
}

#[test]
fn silent_addresses_take_turns_until_the_usual_time_out() {
    let mut rig = redundant(Transport::Tcp, None);
    let first = rig.message();
    rig.wait(31_999);
    let sent = rig.take();
    let turns = Vec::from_iter(sent.iter().map(|out| (out.at, out.flow == first.flow)));
    assert_eq!(
        turns,
        [
            (2000, false),
            (4000, true),
            (8000, false),
            (12_000, true),
            (20_000, false),
            (28_000, true)
        ]
    );
    assert_eq!(sent[1].text, first.text, "a copy, which a server does not act on twice");
    rig.events("");
    rig.wait(1);
    rig.events("Timeout");
    rig.assert_no_leak();
}

#[test]
fn a_lost_connection_and_a_503_move_on_at_once_and_the_last_is_reported() {
    let mut rig = redundant(Transport::Tcp, None);
    rig.message();
    rig.refuse_connection(tcp(THEM));
    let [second] = rig.sent(["MESSAGE"]);
    rig.answer(&second, 503);
    rig.events("503");

    let (_, invite) = rig.invite();
    assert_eq!(invite.flow, tcp(BACKUP), "it did answer");
    rig.answer(&invite, 503);
    let [again, ack] = rig.sent(["INVITE", "ACK"]);
    assert_eq!((again.flow, ack.flow, ack.get("Via")), (tcp(THEM), invite.flow, invite.get("Via")));
    rig.events("");
    rig.answer(&again, 486);
    rig.events("486 Ended:Refused(486)");
    rig.assert_no_leak();
}

#[test]
fn a_busy_backup_is_asked_again_while_the_primary_is_silent() {
    let mut rig = redundant(Transport::Tcp, None);
    rig.message();
    let second = rig.last_after(2000);
    rig.answer(&second, 503);
    let third = rig.last_after(4000);
    assert_eq!(third.flow, tcp(BACKUP));
    assert_ne!(third.get("Via"), second.get("Via"));
    rig.answer(&third, 200);
    rig.events("200");
    rig.assert_no_leak();
}

#[test]
fn an_abandoned_invite_is_cancelled_and_its_late_2xx_ended() {
    let mut rig = redundant(Transport::Udp, None);
    let (dialog, first) = rig.invite();
    let second = rig.last_after(2000);
    rig.hear_from(second.flow, &second.reply_as("backup", 200, "m: <sip:cf.example>"));
    assert_eq!(rig.sent(["ACK"])[0].flow, udp(BACKUP));
    rig.events("200 Idle");

    rig.answer(&first, 180);
    let [cancel] = rig.sent(["CANCEL"]);
    assert_eq!((cancel.get("Via"), cancel.get("To")), (first.get("Via"), first.get("To")));
    rig.hear(&first.reply(200, "m: <sip:cf.example>"));
    assert_eq!(rig.sent(["ACK", "BYE"]).map(|out| out.flow), [udp(THEM); 2]);
    rig.events("");

    // The primary is back, but the call stays where it is.
    assert_eq!(rig.message().flow, udp(THEM));
    rig.sip.hang_up(rig.now, dialog);
    assert_eq!(rig.sent(["BYE"])[0].flow, udp(BACKUP));
    rig.assert_no_leak();
}

#[test]
fn a_provisional_response_keeps_a_request_where_it_is() {
    let mut rig = redundant(Transport::Udp, None);
    let (_, invite) = rig.invite();
    rig.answer(&invite, 100);
    rig.wait(20_000);
    rig.sent([]);
}

#[test]
fn keepalives_steer_requests_away_and_back() {
    let mut rig = redundant(Transport::Tcp, Some(30));
    rig.wait(0);
    let [_, backup] = rig.sent(["OPTIONS", "OPTIONS"]);
    rig.answer(&backup, 200);
    rig.refuse_connection(tcp(THEM));
    let message = rig.message();
    assert_eq!((message.flow, rig.sip.peer_up(PEER)), (tcp(BACKUP), true));
    rig.answer(&message, 200);

    rig.wait(30_000);
    let [primary, _] = rig.sent(["OPTIONS", "OPTIONS"]);
    rig.answer(&primary, 200);
    let message = rig.message();
    assert_eq!(message.flow, tcp(THEM));
    rig.answer(&message, 200);

    rig.wait(30_000);
    rig.refuse_connection(tcp(THEM));
    assert!(!rig.sip.peer_up(PEER));
    assert_eq!(rig.sip.peer_trouble(PEER), format!("TCP {THEM}: refused; {BACKUP}: no answer"));
}

#[test]
fn a_call_at_a_dead_address_does_not_hold_up_a_reinvite_for_long() {
    let mut rig = redundant(Transport::Udp, None);
    rig.hear_from(udp(BACKUP), &Far::new("ping").request("OPTIONS", 1, ""));
    rig.sent(["200"]);
    let (dialog, _) = rig.call("");
    rig.send_in(dialog, Method::Invite, "emergency");
    rig.wait(4000);
    assert!(rig.take().iter().all(|out| out.flow == udp(THEM)));
    rig.events("Timeout Ended:Failed(Timeout)");
    assert_eq!(rig.invite().1.flow, udp(BACKUP));
}

#[test]
fn new_settings_spare_a_call_and_cut_off_a_retired_peer() {
    let mut rig = Rig::new();
    let (dialog, _) = rig.call("");
    let message = rig.message();
    let settings = |peer| Config::new(address(US), "sip:iwf@iwf.example", vec![peer]);
    rig.sip.reconfigure(rig.now, settings(peer(BACKUP)));
    rig.answer(&message, 200);
    rig.events("200");
    assert!(rig.sip.is_idle(dialog));
    assert_eq!(rig.message().flow, udp(BACKUP));

    rig.sip.reconfigure(rig.now, settings(PeerConfig::retired()));
    rig.sip.send(rig.now, PEER, ours(Method::Message));
    let events = rig.raw_events();
    assert!(matches!(
        events[..],
        [Event::Answer { answer: Err(_), .. }, Event::Answer { answer: Err(_), .. }]
    ));
    rig.hear_from(udp(BACKUP), &Far::new("late").request("MESSAGE", 1, ""));
    rig.wait(60_000);
    rig.sent([]);
}
