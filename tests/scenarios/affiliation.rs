//! The participating role affiliates at a scripted controlling function.

use mcptt_iwf::sip::Method::{Notify, Publish, Subscribe};
use mcptt_iwf::sip::Request;

use crate::support::*;

pub const PIDF: &str = "application/pidf+xml";
const PUBLISH: &str = "affiliation = 'publish'\nkeepalive_seconds = 86400";
const PER_UNIT: &str = "affiliation = 'per-unit'\nkeepalive_seconds = 86400";
const ACTIVE: &str = "active;expires=4294967295";

pub fn pidf(group: &str, user: &str, status: &str) -> String {
    format!(
        "<p:presence xmlns:p='urn:ietf:params:xml:ns:pidf' xmlns='urn:3gpp:ns:mcpttPresInfo:1.0' \
         entity='{group}'><p:tuple id='{user}'><p:status>{status}</p:status></p:tuple></p:presence>"
    )
}

fn start(setup: Setup<'_>) -> Bench {
    let mut b = setup.bench();
    b.wait(0.0);
    b
}

fn with_peer(peer: &str) -> Bench {
    start(Setup { peer, ..Setup::default() })
}

fn notify(b: &mut Bench, subscribe: &Request, state: &str, status: &str) -> u16 {
    let body = pidf(subscribe.element("mcptt-request-uri"), subscribe.caller(), status);
    let lines = format!(
        "Event: presence\r\nSubscription-State: {state}\r\nContact: <sip:n@10.0.0.1>\r\n\
         Record-Route: <sip:p1.example;lr>, <sip:p2.example;lr>\r\n"
    );
    b.try_request(Notify, Some(Dialog::of(subscribe)), &lines, &[(PIDF, &body)]).unwrap().status
}

fn entry(publish: &Request, more: &str) -> String {
    let client = publish.text().split_once("client=\"").unwrap().1.split('"').next().unwrap();
    format!("<affiliation client='{client}' {more}/>")
}

/// Serves a whole round, and gives its SUBSCRIBE.
#[track_caller]
fn confirm(b: &mut Bench, more: &str) -> Request {
    let (publish, subscribe) = (b.serve(Publish, 200), b.serve(Subscribe, 200));
    assert_eq!(notify(b, &subscribe, ACTIVE, &entry(&publish, more)), 200);
    subscribe
}

/// A thousand more groups.
fn many_groups() -> String {
    let keys = "peer = 'county'\nradio = 'bench'";
    let group = |n| format!("[[group]]\nid = 'sip:{n}@mc.example'\n{keys}\ntalkgroup = {n}\n");
    (1000..2000).map(group).collect()
}

fn shown(b: &Bench) -> String {
    let shown = b.group().affiliation.unwrap();
    [shown.state.name().into()].into_iter().chain(shown.reason).collect::<Vec<_>>().join(": ")
}

#[test]
fn only_a_notify_confirms() {
    let mut b = with_peer(PUBLISH);
    let publish = b.serve(Publish, 200);
    assert_eq!((&*publish.uri, publish.caller()), ("sip:cf@mc.example", GATEWAY_USER));
    assert_eq!((publish.header("Event"), publish.header("Expires")), ("presence", "4294967295"));
    assert!(publish.text().contains(&format!("entity=\"{FIRE}\"><tuple id=\"{GATEWAY_USER}\">")));
    let subscribe = b.serve(Subscribe, 200);
    assert_eq!(
        subscribe.element("include"),
        "//pidf:presence/pidf:tuple[@id=\"sip:9000@iwf.example\"]"
    );
    assert_eq!(notify(&mut b, &subscribe, "pending", ""), 200);
    assert_eq!(shown(&b), "affiliating");
    notify(&mut b, &subscribe, ACTIVE, "<affiliation client='urn:uuid:another'/>");
    assert_eq!(shown(&b), "not affiliated: the NOTIFY does not list it");
    notify(&mut b, &subscribe, ACTIVE, &entry(&publish, ""));
    assert_eq!(shown(&b), "affiliated");
    assert_eq!(b.node.journal.last().unwrap().what, "affiliated");
    b.wait(3000.0);
    b.expect_nothing();
}

#[test]
fn a_notify_may_overtake_the_200_and_a_stranger_gets_481() {
    let mut b = with_peer(PUBLISH);
    let (publish, subscribe) = (b.serve(Publish, 200), b.expect(Subscribe));
    assert_eq!(notify(&mut b, &subscribe, ACTIVE, &entry(&publish, "")), 200);
    b.answer(&subscribe, 200);
    assert_eq!(shown(&b), "affiliated");
    assert_eq!(notify(&mut b, &publish, ACTIVE, ""), 481);
    assert_eq!(shown(&b), "affiliated");
}

#[test]
fn it_is_renewed_halfway_in_the_dialog_and_along_its_route() {
    let mut b = with_peer(PUBLISH);
    // The bench starts at 2004-11-03T19:53:47.776Z.
    let first = confirm(&mut b, "expires='2004-11-03T21:03:48+01:00'");
    b.wait(299.0);
    b.expect_nothing();
    b.wait(2.0);
    b.serve(Publish, 200);
    let refresh = b.serve(Subscribe, 481);
    assert_eq!(
        (&*refresh.uri, refresh.header("Call-ID")),
        ("sip:n@10.0.0.1", first.header("Call-ID"))
    );
    assert_eq!(
        Vec::from_iter(refresh.headers.list("Route")),
        ["<sip:p1.example;lr>", "<sip:p2.example;lr>"]
    );
    assert!(!b.serve(Subscribe, 200).is_in_dialog());
    b.wait(32.0);
    assert_eq!(shown(&b), "not affiliated: no NOTIFY came");
}

#[test]
fn it_is_restored_when_the_peer_drops_it_ends_the_subscription_or_warns_120() {
    let mut b = with_peer(PUBLISH);
    for state in [ACTIVE, "terminated;reason=deactivated"] {
        let subscribe = confirm(&mut b, "");
        notify(&mut b, &subscribe, state, "");
        assert!(shown(&b).starts_with("not affiliated"));
        b.wait(2.0);
    }
    confirm(&mut b, "");
    b.talk(1001, Priority::Normal);
    let invite = b.expect(Invite);
    b.answer_with(&invite, 403, "Warning: 399 mc \"120 user is not affiliated\"\r\n", "");
    b.wait(0.0);
    b.expect(Publish);
}

#[test]
fn one_lost_subscription_shows_a_restart_and_all_groups_are_restored() {
    let peer = "affiliation = 'publish'\nkeepalive_seconds = 10";
    let mut b = start(Setup { peer, groups: RAIL, ..Setup::default() });
    let rail = b.requests.pop_back().unwrap();
    confirm(&mut b, "");
    b.requests.push_back(rail);
    confirm(&mut b, "");
    b.wait(10.0);
    assert!(b.serve(Subscribe, 481).is_in_dialog());
    assert_eq!(shown(&b), "affiliating: the peer has lost its subscriptions");
    assert_eq!(Vec::from_iter(b.requests.iter().map(|r| r.method)), [Publish, Publish]);
}

#[test]
fn an_emergency_does_not_wait_and_a_refusal_is_retried_ever_more_slowly() {
    let mut b = with_peer(PUBLISH);
    let publish = b.expect(Publish);
    b.alerted(1001);
    b.answer(&publish, 403);
    assert_eq!(shown(&b), "not affiliated: PUBLISH: 403 Scripted");
    let mut attempts = 0;
    for _ in 0..1000 {
        b.wait(1.0);
        attempts += b.requests.pop_front().map_or(0, |publish| {
            b.answer(&publish, 403);
            1
        });
    }
    assert!((8..=12).contains(&attempts), "{attempts}");
}

#[test]
fn many_groups_are_paced_and_a_peer_that_refuses_or_ignores_them_costs_little() {
    let groups = &many_groups();
    for refuses in [true, false] {
        let (mut b, mut sent) = (start(Setup { peer: PUBLISH, groups, ..Setup::default() }), 0);
        assert_eq!(b.requests.len(), 32);
        for _ in 0..100 {
            while let Some(publish) = b.requests.pop_front() {
                sent += 1;
                if refuses {
                    b.answer(&publish, 403);
                }
            }
            b.wait(1.0);
        }
        assert!((33..200).contains(&sent), "{sent}");
    }
}

#[test]
fn a_willing_peer_gets_two_hundred_a_second() {
    let mut b = start(Setup { peer: PUBLISH, groups: &many_groups(), ..Setup::default() });
    let mut serve_for = |seconds: u32| {
        for _ in 0..seconds * 10 {
            b.wait(0.1);
            while let Some(request) = b.requests.pop_front() {
                b.answer(&request, 200);
                if request.method == Subscribe {
                    notify(&mut b, &request, ACTIVE, "<affiliation/>");
                }
            }
        }
        let affiliations = b.status().groups.into_iter().filter_map(|group| group.affiliation);
        affiliations.filter(|shown| shown.state.name() == "affiliated").count()
    };
    assert!((200..=260).contains(&serve_for(1)));
    assert_eq!(serve_for(5), 1001);
}

#[test]
fn an_outage_is_shown_and_all_is_published_again_after_it() {
    let mut b = with_peer(PUBLISH);
    confirm(&mut b, "");
    b.alarm(1001);
    b.wait(40.0);
    assert_eq!(shown(&b), "affiliating: the peer does not answer");
    let alert = b.requests.pop_back().unwrap();
    b.requests.clear();
    b.answer(&alert, 200);
    b.wait(0.0);
    assert!(confirm(&mut b, "").is_in_dialog());
    assert_eq!(shown(&b), "affiliated");
}

#[test]
fn a_unit_is_affiliated_once_heard_also_after_a_restart_and_leaves_after_a_silent_day() {
    let mut b = with_peer(PER_UNIT);
    confirm(&mut b, "");
    b.alarm(1001);
    b.serve(Message, 403);
    assert_eq!(confirm(&mut b, "").caller(), user(1001));
    b.restart();
    b.wait(0.0);
    assert_eq!(Vec::from_iter(b.requests.iter().map(|r| r.caller())), [GATEWAY_USER, &user(1001)]);
    b.requests.clear();
    let is_stored =
        |b: &Bench| b.node.records.keys().any(|key| key.kind == mcptt_iwf::record::Kind::Heard);
    b.wait(23.0 * 3600.0);
    assert!(b.requests.drain(..).all(|r| r.header("Expires") != "0") && is_stored(&b));
    while is_stored(&b) {
        b.wait(10.0);
        if let Some(leave) =
            std::mem::take(&mut b.requests).iter().find(|r| r.header("Expires") == "0")
        {
            assert_eq!(leave.caller(), user(1001));
            b.answer(leave, 200);
            return assert!(!is_stored(&b));
        }
    }
    panic!("the unit was forgotten without leaving");
}

#[test]
fn a_static_peer_is_sent_nothing() {
    let mut b = Bench::new();
    b.wait(100.0);
    b.expect_nothing();
    assert_eq!(b.group().affiliation, None);
}
