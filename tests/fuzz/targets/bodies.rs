//! SDP, and each XML body that the gateway reads. What is read must survive being written.

use lmr_adapters::Position;
use mcptt_iwf::mcptt::affiliation::{self, Entry, Presence};
use mcptt_iwf::mcptt::sdp::{Description, Origin};
use mcptt_iwf::mcptt::{Booleans, Id, Info, location, resource_lists};
use mcptt_iwf::sip::{Method, Part, Request};

use super::assert_on_earth;
use super::wire::{SDP, info};

pub fn run(input: &[u8]) {
    if let Ok(info) = Info::parse(input) {
        let written = info.to_xml(Booleans::default());
        let again = Info::parse(written.as_bytes()).expect("our own mcptt-info");
        let meaning = |it: Info| {
            let receipts = (it.alert_rcvd, it.emergency_rcvd, it.outstanding_emergency);
            let who = (it.request_uri, it.calling_user, it.calling_group, it.originated_by);
            (it.emergency, it.alert, it.imminent_peril, receipts, who)
        };
        assert_eq!(meaning(again), meaning(info));
    }
    if let Ok(Some(position)) = location::parse(input) {
        assert_on_earth(position);
        let again = location::parse(location::to_xml(Some(position)).as_bytes());
        let again = again.expect("our own location").expect("a position");
        let east = (again.longitude - position.longitude).abs();
        assert!((again.latitude - position.latitude).abs() < 1e-4 && east.min(360.0 - east) < 1e-4);
    }
    for callee in resource_lists::parse(input).unwrap_or_default() {
        let again = resource_lists::parse(resource_lists::to_xml(&callee).as_bytes());
        assert_eq!(again.expect("our own list"), [callee]);
    }
    if let Some(entries) = affiliations(input) {
        let again = affiliations(presence(&entries).as_bytes()).expect("our own presence");
        assert_eq!(again.len(), entries.len());
    }
    if let Ok(description) = Description::parse(input) {
        let written = description.to_sdp(Origin { session: 1, version: 1 });
        let again = Description::parse(written.as_bytes()).expect("our own SDP");
        assert_eq!(again.lines.len(), description.lines.len(), "{written}");
        assert_eq!(again.speech.formats, description.speech.formats, "{written}");
    }
}

fn parties() -> [Id; 2] {
    ["sip:fire@mc.example", "sip:1001@iwf.example"].map(|id| id.parse().expect("an ID"))
}

fn presence(entries: &[Entry]) -> String {
    let [group, user] = &parties();
    Presence { group, user }.to_xml(entries, Some(1))
}

fn affiliations(bytes: &[u8]) -> Option<Vec<Entry>> {
    let [group, user] = &parties();
    let part = Part { content_type: affiliation::CONTENT_TYPE, bytes };
    let request = Request::new(Method::Notify, "sip:iwf@iwf.example").with_parts(&[part]);
    Presence { group, user }.read(&request).ok()?
}

pub fn seeds() -> Vec<Vec<u8>> {
    let news = info(
        "session-type=prearranged mcptt-request-uri=sip:9000@iwf.example emergency-ind=true \
         mcptt-calling-user-id=sip:a&amp;b@mc.example alert-ind=false originated-by=sip:c@d \
         mcptt-client-id=urn:uuid:1 alert-ind-rcvd=true imminentperil-ind=false",
    );
    let prefixed = "<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?><!-- c -->\
        <m:mcpttinfo xmlns:m=\"urn:3gpp:ns:mcpttInfo:1.0\"><m:mcptt-Params>\
        <m:alert-ind><![CDATA[tr]]>&#117;e</m:alert-ind></m:mcptt-Params></m:mcpttinfo>";
    let offer = "v=0\r\no=- 1 1 IN IP6 ::1\r\ns=-\r\nt=0 0\r\nm=video 9 RTP/AVP 31\r\n\
        m=audio 4000 RTP/AVP 96 0 8\r\nc=IN IP6 ::1\r\na=rtpmap:96 AMR-WB/16000/1\r\n\
        a=fmtp:96 octet-align=1; mode-set=0,1,2\r\na=sendonly\r\nm=application 4002 udp MCPTT\r\n\
        c=IN IP6 ::1\r\na=fmtp:MCPTT mc_granted;mc_implicit_request;mc_ssrc=7\r\n";
    let entry = Entry { client: Some("urn:uuid:1".into()), expires_ms: Some(1 << 40) };
    let texts = [
        location::to_xml(Some(Position { latitude: -33.9, longitude: 151.2 })),
        resource_lists::to_xml(&parties()[1]),
        presence(&[entry]),
        news,
        prefixed.into(),
        offer.into(),
        SDP.into(),
    ];
    texts.map(String::into_bytes).into()
}
