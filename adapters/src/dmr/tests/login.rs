use super::*;
use crate::dmr::master::MAX_REPEATERS;

fn down() -> Event {
    Event::Down { reason: "no repeater is connected".into() }
}

#[test]
fn it_is_up_while_any_repeater_is_and_comes_back_with_one() {
    let mut net = Network::plain(&[]);
    net.connect(A);
    net.connect(B);
    assert_eq!(net.ask(A, &[tagged("RPTO", A), b"TS2=101".into()].concat()), tagged("RPTACK", A));
    assert_eq!(net.ask(B, &tagged("RPTCL", B)), b"");
    for _ in 0..10 {
        net.wait(10_000);
        assert_eq!(net.ask(A, &tagged("RPTPING", A)), tagged("MSTPONG", A));
    }
    assert_eq!(net.events(), [Event::Up]);
    net.wait(35_000);
    assert_eq!(net.ask(A, &tagged("RPTPING", A)), tagged("MSTNAK", A));
    net.connect(A);
    assert_eq!(net.events(), [down(), Event::Up]);
}

#[test]
fn a_repeater_that_leaves_in_mid_call_ends_it() {
    let mut net = Network::plain(&[A]);
    net.hear(A, [header(lc(UNIT, true))]);
    net.receive(A, &tagged("RPTCL", A));
    assert_eq!(net.events(), [start(UNIT, EMERGENCY), END, down()]);
}

#[test]
fn a_stranger_cannot_displace_or_speak_for_a_repeater() {
    let mut net = Network::plain(&[]);
    let key = net.key(A, A, "example");
    // Nor can many of them crowd out a login that has begun.
    (100..2100).for_each(|stranger| _ = net.ask(stranger, &tagged("RPTL", A)));
    assert_eq!(net.ask(A, &key), tagged("RPTACK", A));
    net.connect(A);

    assert_eq!(net.log_in(B, A, "wrong"), tagged("MSTNAK", A));
    assert_eq!(net.ask(B, &key), tagged("MSTNAK", A));
    assert_eq!(
        net.ask(B, &Dmrd { repeater: A.into(), ..alarm(UNIT) }.to_bytes()),
        tagged("MSTNAK", A)
    );
    assert_eq!(net.ask(B, &tagged("DMRC", A)), b"");
    net.receive(B, &tagged("RPTCL", A));
    assert_eq!(net.ask(A, &tagged("RPTPING", A)), tagged("MSTPONG", A));
    assert_eq!(net.events(), [Event::Up]);
    assert_eq!((net.count("refused_logins"), net.count("unknown_senders")), (2, 4));
}

#[test]
fn a_half_done_login_carries_nothing_and_its_key_grows_old() {
    let mut net = Network::plain(&[]);
    let key = net.key(A, A, "example");
    net.ask(A, &key);
    net.hear(A, [alarm(UNIT)]);
    net.wait(30_000);
    assert_eq!(net.ask(A, &key), tagged("MSTNAK", A));
    assert_eq!(net.events(), []);
}

#[test]
fn repeaters_are_bounded_but_one_may_always_move() {
    let mut net = Network::plain(&Vec::from_iter(1..=MAX_REPEATERS as u16));
    assert_eq!(net.log_in(500, 500, "example"), tagged("MSTNAK", 500));
    assert_eq!(net.log_in(500, A, "example"), tagged("RPTACK", A));
    assert_eq!(net.ask(A, &tagged("RPTPING", A)), tagged("MSTNAK", A));
    assert_eq!(net.events(), []);
}

#[test]
fn the_direct_link_needs_no_password_and_allows_no_login() {
    let keys = json!({ "password": null, "direct": ["[::ffff:127.0.0.1]:1"] });
    let mut net = Network::new(keys, &[]);
    assert_eq!(net.ask(B, &tagged("RPTL", B)), tagged("MSTNAK", B));
    assert_eq!(net.ask(A, &[tagged("DMRC", A), vec![b' '; 111]].concat()), b"DMRP");
    net.wait(35_000);
    assert_eq!(net.events(), [Event::Up, down()]);
}

#[test]
fn a_bad_setting_is_refused_by_name() {
    for (key, value) in [
        ("password", json!("")),
        ("password", Value::Null),
        ("colour_code", json!(16)),
        ("timeout_seconds", json!(-1)),
        ("direct", json!(["0.0.0.0:62032"])),
        ("vocoder", json!("ttyUSB0")),
    ] {
        assert_eq!(build(json!({ key: value })).unwrap_err().key, key);
    }
}

#[test]
fn the_password_is_not_in_debug_output() {
    let text = format!("{:?}", build(json!({ "password": "hunter2" })).unwrap());
    assert!(text.contains("password") && !text.contains("hunter2"));
}
