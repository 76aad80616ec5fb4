//! SIP messages, their framing on a stream, header values and multipart bodies.

use mcptt_iwf::daemon::summary;
use mcptt_iwf::mcptt::{self, Id, UserPattern};
use mcptt_iwf::sip::{Challenge, Frame, Framer, MAX_MESSAGE, NameAddr, SipUri, Via};
use mcptt_iwf::sip::{Headers, Message, Response};

use super::wire::{INFO, SDP, info, mime};

pub fn run(input: &[u8]) {
    let piece = 1 + input.len() % 13;
    assert_eq!(frames(input, piece), frames(input, MAX_MESSAGE), "framing depends on the cuts");
    let Ok(message) = Message::parse(input) else { return };
    assert!(!summary::sip(&message).contains(['\r', '\n']), "a trace line stays one line");
    let (headers, body, parts) = match &message {
        Message::Request(request) => {
            value(&request.uri);
            (&request.headers, &request.body, request.parts())
        }
        Message::Response(response) => {
            assert!(!mcptt::describe(response).contains(['\r', '\n']));
            (&response.headers, &response.body, response.parts())
        }
    };
    headers
        .iter()
        .flat_map(|(name, line)| headers.list(name).take(8).chain([line]))
        .for_each(value);
    mcptt::headers::accepts_mcptt(headers);
    mcptt::headers::is_from_focus(headers);

    if let Ok(parts) = parts {
        assert!(parts.iter().map(|part| part.bytes.len()).sum::<usize>() <= body.len());
        if parts.len() > 1 && parts.iter().all(|part| !part.content_type.contains(['\r', '\n'])) {
            let joined = Response::new(200).with_parts(&parts);
            let again = joined.parts().expect("our own multipart body");
            assert!(again.iter().map(|part| part.bytes).eq(parts.iter().map(|part| part.bytes)));
        }
    }

    // Writing adds a length, which may take a message past a limit.
    let written = message.to_bytes();
    if written.len() <= MAX_MESSAGE && headers.iter().count() < 250 {
        let (again, same_body) = match Message::parse(&written).expect("our own message") {
            Message::Request(request) => (request.headers, request.body),
            Message::Response(response) => (response.headers, response.body),
        };
        assert_eq!((names(&again), &same_body), (names(headers), body));
        assert_eq!(frames(&written, piece), [Frame::Message(written)]);
    }
}

fn names(headers: &Headers) -> Vec<&str> {
    let names = headers.iter().map(|(name, _)| name);
    names.filter(|name| !name.eq_ignore_ascii_case("Content-Length")).collect()
}

fn frames(stream: &[u8], piece: usize) -> Vec<Frame> {
    let (mut framer, mut frames) = (Framer::default(), Vec::new());
    for bytes in stream.chunks(piece) {
        framer.push(bytes);
        while let Some(frame) = framer.pop() {
            if matches!(frame, Frame::Broken(_)) {
                return frames;
            }
            frames.push(frame);
        }
    }
    frames
}

fn value(text: &str) {
    let address = NameAddr::parse(text).ok();
    assert!(address.as_ref().and_then(|it| it.param("tag")).is_none_or(|tag| text.contains(tag)));
    let uri = address.map_or(text, |address| address.uri());
    if let Some(uri) = SipUri::parse(uri) {
        assert!(!uri.host.is_empty());
        let _ = (uri.ip(), uri.param("transport"));
    }
    if let Some(via) = Via::parse(text) {
        assert!(!via.host.is_empty());
        let _ = (via.ip(), via.param("branch"));
    }
    if let Some(challenge) = Challenge::parse(text) {
        let _ = (challenge.param("nonce"), challenge.algorithm(), challenge.qop().count());
    }
    if let Ok(id) = uri.parse::<Id>() {
        assert!(!id.as_str().contains(['\r', '\n', '<', '>', '"', ' ']), "{id}");
        assert_eq!(id.as_str().parse().ok(), Some(id));
    }
    if let Ok(pattern) = uri.parse::<UserPattern>() {
        assert_eq!(pattern.unit(&pattern.user(1001)), Some(1001), "{uri}");
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (kind, body) = mime(&[("application/sdp", SDP), (INFO, &info("emergency-ind=true"))]);
    let invite = format!(
        "INVITE sip:iwf@[2001:db8::1]:5060;transport=tcp SIP/2.0\r\n\
         Via: SIP/2.0/TCP 192.0.2.1:5070;branch=z9hG4bK1;rport, SIP/2.0/UDP [::1];branch=2\r\n\
         From: \"A, \\\"B\\\"\" <sip:a%40b@mc.example>;tag=1\r\nTo: sip:{{unit}}@iwf.example\r\n\
         Call-ID: c\r\nCSeq: 1\r\n INVITE\r\nm: <sip:s@192.0.2.1>;+g.3gpp.mcptt;isfocus\r\n\
         {kind}Content-Length: {}\r\n\r\n{body}",
        body.len()
    );
    let refusal = "SIP/2.0 401 Unauthorized\r\nv: SIP/2.0/UDP a.example;received=192.0.2.1\r\n\
        f: <tel:+15550100>;tag=1\r\nt: <sips:b@b.example?x=y>\r\ni: c\r\nCSeq: 2 MESSAGE\r\n\
        WWW-Authenticate: Digest realm=\"r\", nonce=\"n\", qop=\"auth,auth-int\", algorithm=MD5\r\n\
        Warning: 399 mc.example \"149 SIP INFO request pending\"\r\nl: 0\r\n\r\n";
    [format!("{refusal}\r\n\r\n{refusal}"), refusal.into(), invite].map(String::into_bytes).into()
}
