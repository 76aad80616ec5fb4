//! A radio's alarm (TS 24.379 12.1.1.1).

use crate::support::*;

const NEW_YORK: Position = Position { latitude: 40.7128, longitude: -74.0060 };

#[test]
fn an_alarm_becomes_an_alert_and_is_acknowledged_once_accepted() {
    let mut b = Bench::new();
    b.radio(Event::Alarm { unit: Some(1001), talkgroup: Some(101), position: Some(NEW_YORK) });
    let alert = b.expect(Message);
    assert_eq!((alert.uri.as_str(), alert.indicators()), ("sip:cf@mc.example", ("", "true")));
    assert_eq!((alert.element("mcptt-request-uri"), alert.caller()), (FIRE, &*user(1001)));
    assert_eq!((alert.element("longitude"), alert.element("latitude")), ("13328286", "3794707"));
    assert_eq!(alert.header("P-Asserted-Identity"), "<sip:iwf@iwf.example>");
    assert_eq!(alert.header("P-Asserted-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcptt");
    assert_eq!(b.alerts(), ["confirm-pending/pending"]);
    assert!(b.told().is_empty());
    b.answer(&alert, 200);
    assert_eq!(b.alerts(), ["initiated/confirmed"]);
    assert_eq!(
        b.commands(),
        [serde_json::json!({"type": "alarm_ack", "unit": 1001, "talkgroup": 101})]
    );
    assert_eq!(b.meg(), "no-emergency");
}

#[test]
fn repeats_are_one_alert_and_each_copy_is_acknowledged() {
    let mut b = Bench::new();
    (0..3).for_each(|_| b.alarm(1001));
    b.serve(Message, 200);
    for _ in 0..3 {
        b.wait(29.0);
        b.alarm(1001);
    }
    b.expect_nothing();
    assert_eq!(b.told(), ["alarm_ack"; 6]);
}

#[test]
fn a_later_alarm_is_sent_afresh_and_its_refusal_does_not_end_the_first() {
    let mut b = Bench::new();
    b.alerted(1001).wait(31.0);
    b.alarm(1001);
    b.serve(Message, 403);
    assert_eq!(b.alerts(), ["initiated/refused"]);
    assert!(b.told().is_empty());
}

#[test]
fn every_failure_but_403_is_retried_with_backoff_without_end() {
    let mut b = Bench::new();
    b.alarm(1001);
    for (status, delay) in [(500, 1.0), (404, 2.0), (603, 4.0), (302, 8.0), (480, 8.0)] {
        b.serve(Message, status);
        b.wait(delay - 0.1);
        b.expect_nothing();
        b.wait(0.1);
    }
    b.wait(3600.0);
    assert_eq!(b.alerts(), ["confirm-pending/pending"]);
    assert!(b.told().is_empty());
    b.requests.clear();
    while b.requests.is_empty() {
        b.wait(1.0);
    }
    b.serve(Message, 200);
    assert_eq!(b.told(), ["alarm_ack"]);
}

#[test]
fn a_403_is_final_and_stays_on_show() {
    let mut b = Bench::new();
    b.alarm(1001);
    let alert = b.expect(Message);
    b.answer_with(&alert, 403, "Warning: 399 cf \"120 not affiliated\"\r\n", "alert-ind=false");
    b.wait(100.0);
    b.expect_nothing();
    assert_eq!(b.alerts(), ["no-alert/refused"]);
    assert_eq!(
        b.status().alerts[0].standing.reason.as_deref(),
        Some("403 Scripted (120 not affiliated)")
    );
    assert!(b.told().is_empty() && b.is_in_mes(1001));
}

#[test]
fn the_receipt_may_overtake_the_200() {
    let mut b = Bench::new();
    b.alarm(1001);
    let alert = b.expect(Message);
    b.receipt(&alert, "alert-ind=true alert-ind-rcvd=true");
    assert!(b.told().is_empty(), "it could be an earlier alert's");
    b.answer(&alert, 200);
    assert_eq!(b.alerts(), ["initiated/confirmed"]);
    assert_eq!(b.told(), ["alarm_ack"]);
}

#[test]
fn the_alert_goes_at_once_and_the_acknowledgement_waits_for_the_store() {
    let mut b = Bench::new();
    b.node.disk = Disk::Slow;
    b.alarm(1001);
    b.serve(Message, 200);
    assert!(b.told().is_empty());
    b.node.disk = Disk::Healthy;
    b.drain();
    assert_eq!(b.told(), ["alarm_ack"]);
}

#[test]
fn a_full_or_hung_disk_degrades_the_gateway_but_loses_no_alarm() {
    for disk in [Disk::Full, Disk::Slow] {
        let mut b = Bench::new();
        b.node.disk = disk;
        b.alarm(1001);
        b.serve(Message, 200);
        b.wait(3.0);
        assert_eq!(b.told(), ["alarm_ack"]);
        assert!(b.status().degraded);
    }
}

#[test]
fn an_alarm_with_no_mapped_talkgroup_goes_to_the_emergency_group() {
    let mut b = Setup { groups: RAIL, ..Setup::default() }.bench();
    for (unit, talkgroup, group) in
        [(1, None, FIRE), (2, Some(7), FIRE), (3, Some(102), "sip:rail@mc.example")]
    {
        b.radio(Event::Alarm { unit: Some(unit), talkgroup, position: None });
        assert_eq!(b.expect(Message).element("mcptt-request-uri"), group);
    }
}

#[test]
fn the_sites_position_is_sent_only_to_a_peer_that_needs_one() {
    let gateway = "position = { latitude = 40.7128, longitude = -74.0060 }";
    for (peer, latitude) in [("", ""), ("needs_position = true", "3794707")] {
        let mut b = Setup { gateway, peer, ..Setup::default() }.bench();
        b.alarm(1001);
        let alert = b.expect(Message);
        assert!(alert.text().contains("ReportType=\"Emergency\"><CurrentLocation>"));
        assert_eq!(alert.element("latitude"), latitude);
        assert_eq!(b.status().alerts[0].position, None);
    }
}

#[test]
fn a_recent_location_report_serves_an_alarm_and_an_old_one_does_not() {
    for (age, latitude) in [(60.0, "3794707"), (301.0, "")] {
        let mut b = Bench::new();
        b.radio(Event::Location { unit: 1001, position: NEW_YORK });
        b.wait(age);
        b.alarm(1001);
        assert_eq!(b.expect(Message).element("latitude"), latitude);
    }
}

#[test]
fn peer_settings_shape_the_request() {
    let mut b = Bench::with_peer(
        "booleans = 'bare'\nasserted_identity = 'user'\nresource_priority = { emergency = 'mcptt.0' }",
    );
    b.alarm(1001);
    let alert = b.expect(Message);
    assert!(alert.text().contains("<alert-ind>true</alert-ind>"));
    assert_eq!(alert.header("P-Asserted-Identity"), "<sip:1001@iwf.example>");
    b.talk(1001, Priority::Emergency);
    assert_eq!(b.expect(Invite).header("Resource-Priority"), "mcptt.0");
}

#[test]
fn an_alarm_after_an_unconfirmed_cancel_is_no_repeat() {
    let mut b = Bench::new();
    b.alerted(1001).cancel(1001);
    for _ in 0..3 {
        b.serve(Message, 200);
        b.wait(5.0);
    }
    assert_eq!(b.told(), ["cancel_refused"]);
    b.alarm(1001);
    assert!(b.told().is_empty(), "the peer may have ended the earlier alert");
    assert_eq!(b.expect(Message).indicators(), ("", "true"));
}

#[test]
fn one_groups_receipt_does_not_acknowledge_anothers_alarm() {
    for overtakes in [false, true] {
        let mut b = Setup { groups: RAIL, ..Setup::default() }.bench();
        b.alarm(1001);
        b.radio(Event::Alarm { unit: Some(1001), talkgroup: Some(102), position: None });
        let (fire, rail) = (b.expect(Message), b.expect(Message));
        if !overtakes {
            b.answer(&fire, 200);
        }
        b.receipt(&fire, "alert-ind=true alert-ind-rcvd=true");
        b.answer(&fire, 200);
        b.answer(&rail, 403);
        assert_eq!(b.alerts(), ["initiated/confirmed", "no-alert/refused"]);
        assert_eq!(b.told(), ["alarm_ack"]);
    }
}

#[test]
fn a_failed_call_raises_an_alert_even_while_the_cancel_of_the_last_one_awaits_its_receipt() {
    let mut b = Bench::new();
    b.alerted(1001).cancel(1001);
    let cancel = b.serve(Message, 200);
    b.talk(1001, Priority::Emergency);
    b.serve(Invite, 503);
    b.receipt(&cancel, "alert-ind=false alert-ind-rcvd=true");
    assert_eq!(b.serve(Message, 200).indicators(), ("", "true"));
    assert_eq!(b.alerts(), ["initiated/confirmed"]);
}
