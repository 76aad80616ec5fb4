//! Above all, the legal SIP that rsip 0.4 refuses or corrupts.

use proptest::prelude::*;

use super::*;

fn request(text: impl AsRef<[u8]>) -> Request {
    match Message::parse(text.as_ref()) {
        Ok(Message::Request(request)) => request,
        other => panic!("{other:?}"),
    }
}

fn headers(lines: &str) -> Headers {
    request(format!("OPTIONS sip:a@b SIP/2.0\r\n{lines}\r\n\r\n")).headers
}

fn with_body(content_type: &str, body: &[u8]) -> Request {
    let request = Request::new(Method::Message, "sip:a@b");
    Request { body: body.into(), ..request.with_header("Content-Type", content_type) }
}

#[test]
fn folded_line_space_before_colon_and_leading_crlf() {
    let read =
        request("\r\n\r\nINFO sip:a@b SIP/2.0\r\nSubject : one\r\n \t two\r\nTO\t:\r\n x\r\n\r\n");
    assert_eq!(read.headers.get("subject"), Some("one two"));
    assert_eq!(read.headers.get("To"), Some("x"));
}

#[test]
fn bare_line_feeds_and_latin_1() {
    let read = request(b"INFO sip:a@b SIP/2.0\nFrom: \"J\xfcrg\" <sip:j@b>\nl: 2\n\nhi");
    assert_eq!(NameAddr::parse(read.headers.get("From").unwrap()).unwrap().uri(), "sip:j@b");
    assert_eq!(read.body, b"hi");
}

#[test]
fn any_request_uri_survives() {
    for uri in [
        "sip:a@[2001:db8::1]:5070",
        "tel:+15550100",
        "urn:service:sos",
        "sip:a@b;gr=urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6",
        "sip:a%40b@192.0.2.1",
    ] {
        let text = format!("PRACK {uri} SIP/2.0\r\nContent-Length: 0\r\n\r\n");
        assert_eq!((request(&text).method, request(&text).uri.as_str()), (Method::Prack, uri));
        assert_eq!(request(&text).to_bytes(), text.as_bytes());
    }
}

#[test]
fn an_unknown_method_leaves_enough_for_a_501() {
    let malformed = read(b"FROB sip:a@b SIP/2.0\r\ni: 7\r\n\r\n").unwrap_err();
    assert_eq!((malformed.error.status(), malformed.wants_answer), (501, true));
    assert_eq!(malformed.headers.get("Call-ID"), Some("7"));
}

#[test]
fn compact_names() {
    let read = headers("v: 1\r\nf: 2\r\nt: 3\r\nI: 4\r\nm: 5\r\nc: 6\r\nk: 7\r\nx: 8\r\na: 9");
    let names: Vec<_> = read.iter().map(|(name, _)| name).collect();
    let expected =
        "Via From To Call-ID Contact Content-Type Supported Session-Expires Accept-Contact";
    assert_eq!(names.join(" "), expected);
    assert_eq!(read.get("i"), Some("4"));
}

#[test]
fn content_length_decides_the_body() {
    let parse =
        |line| Message::parse(format!("INFO sip:a SIP/2.0\r\n{line}\r\n\r\nabcd").as_bytes());
    assert_eq!(request("INFO sip:a SIP/2.0\r\nl: 2\r\n\r\nabcd").body, b"ab");
    assert_eq!(request("INFO sip:a SIP/2.0\r\ns: none\r\n\r\nabcd").body, b"abcd");
    assert_eq!(parse("l: 5"), Err(ParseError::Truncated));
    assert_eq!(parse("l: -1"), Err(ParseError::Invalid("Content-Length")));
    assert_eq!(parse("l: 1\r\nl: 2"), Err(ParseError::Repeated("Content-Length")));
    assert_eq!(parse("l: 18446744073709551615"), Err(ParseError::TooLarge));
    assert_eq!(parse(&["a: b"; MAX_HEADERS + 1].join("\r\n")), Err(ParseError::TooManyHeaders));
}

#[test]
fn a_binary_body_and_a_reason_phrase_are_written_as_they_were_read() {
    let bytes = b"SIP/2.0 486 Busy Here (talking)\r\nContent-Length: 3\r\n\r\n\xff\x00\xfe";
    assert_eq!(Message::parse(bytes).unwrap().to_bytes(), bytes);
    assert!(Response::new(486).to_bytes().starts_with(b"SIP/2.0 486 Busy Here\r\n"));
}

#[test]
fn outside_text_cannot_start_a_line() {
    let written =
        Request::new(Method::Info, "sip:a b\r\nX: 1").with_header("S\r\nY", "a\r\nZ: 1\0");
    let expected =
        "INFO sip:a%20b%0D%0AX:%201 SIP/2.0\r\nS%0D%0AY: a  Z: 1 \r\nContent-Length: 0\r\n\r\n";
    assert_eq!(String::from_utf8(written.to_bytes()).unwrap(), expected);
    assert!(
        Response::new(400).with_reason("a\r\nb").to_bytes().starts_with(b"SIP/2.0 400 a  b\r\n")
    );
}

#[test]
fn the_usual_mcptt_contact() {
    let contact = NameAddr::parse(
        "<sip:u@192.0.2.1:5060>;+g.3gpp.mcptt;+sip.instance=\"<urn:uuid:1;2,3>\";\
         +g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";isfocus",
    )
    .unwrap();
    assert_eq!(contact.uri(), "sip:u@192.0.2.1:5060");
    assert_eq!(contact.param("+sip.instance"), Some("<urn:uuid:1;2,3>"));
    assert_eq!(
        contact.param("+g.3gpp.icsi-ref"),
        Some("urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt")
    );
    assert_eq!((contact.param("isFocus"), contact.param("tag")), (Some(""), None));
}

#[test]
fn contact_list_and_wildcard() {
    let read = headers("m: \"A, B\" <sip:a,1@x>;q=1, sip:b@y;q=0.5 ,<sip:c@z>\r\nm: *");
    let uris: Vec<_> = read.list("Contact").map(|c| NameAddr::parse(c).unwrap().uri()).collect();
    assert_eq!(uris, ["sip:a,1@x", "sip:b@y", "sip:c@z", "*"]);
    assert_eq!(NameAddr::parse("sip:b@y, <sip:c@z>").unwrap().uri(), "sip:b@y");
}

#[test]
fn addresses() {
    for (text, uri) in [
        ("<sip:a@[2001:db8::1]:5070;lr>;tag=7", "sip:a@[2001:db8::1]:5070;lr"),
        ("<sip:a@b;gr=urn:uuid:1;ob>;tag=7", "sip:a@b;gr=urn:uuid:1;ob"),
        ("<tel:+15550100>;tag=7", "tel:+15550100"),
        ("<tel:7042;phone-context=mc.example>;tag=7", "tel:7042;phone-context=mc.example"),
        ("\"Smith, J <Fire>\" <sip:j@b>;tag=7", "sip:j@b"),
        (r#""a \"b;tag=1\\" <sip:j@b>;tag=7"#, "sip:j@b"),
        ("Engine 7<sip:j@b> ;tag=7", "sip:j@b"),
        ("sip:j@b ;  TAG = 7", "sip:j@b"),
    ] {
        let address = NameAddr::parse(text).unwrap();
        assert_eq!((address.uri(), address.param("tag")), (uri, Some("7")), "{text}");
    }
    for text in ["", "Smith", "<sip:a@b", "\"open <sip:a@b>", "<sip:a@b> junk", "<>"] {
        assert_eq!(NameAddr::parse(text), Err(ParseError::Address), "{text}");
    }
}

#[test]
fn uris() {
    let uri = SipUri::parse("sip:a;x=1@[2001:db8::1]:5070;gr=urn:uuid:1;lr?h=v").unwrap();
    assert_eq!(
        (uri.user, uri.ip(), uri.port),
        (Some("a;x=1"), "2001:db8::1".parse().ok(), Some(5070))
    );
    assert_eq!((uri.param("gr"), uri.param("lr")), (Some("urn:uuid:1"), Some("")));
    assert_eq!(SipUri::parse("tel:7042;phone-context=mc.example"), None);
}

#[test]
fn joined_spaced_and_ipv6_vias() {
    let read = headers(
        "Via: SIP/2.0/UDP [2001:db8::9]:5070;received=2001:db8::1;branch=one,\r\n \
         SIP / 2.0 / TCP  proxy.example : 5080 ; branch = two",
    );
    let [first, second] = read.list("Via").map(|v| Via::parse(v).unwrap()).collect::<Vec<_>>()[..]
    else {
        panic!("not two");
    };
    assert_eq!((first.host, first.port), ("2001:db8::9", Some(5070)));
    assert_eq!(
        (first.param("received"), first.param("branch")),
        (Some("2001:db8::1"), Some("one"))
    );
    assert_eq!((second.transport, second.host, second.port), ("TCP", "proxy.example", Some(5080)));
    assert_eq!(second.param("branch"), Some("two"));
}

#[test]
fn challenges() {
    for algorithm in ["AKAv1-MD5", "SHA-256"] {
        let line = format!(
            r#"Digest realm="a, b",qop="auth,auth-int", algorithm={algorithm}, nonce="bg==""#
        );
        let challenge = Challenge::parse(&line).unwrap();
        assert_eq!((challenge.scheme, challenge.algorithm()), ("Digest", algorithm));
        assert_eq!(
            (challenge.param("realm"), challenge.param("nonce")),
            (Some("a, b"), Some("bg=="))
        );
        assert_eq!(challenge.qop().collect::<Vec<_>>(), ["auth", "auth-int"]);
    }
}

#[test]
fn a_quoted_boundary_and_a_binary_part() {
    let content_type = "Multipart/Mixed; boundary=\"a b;c\"";
    let body =
        b"preamble\r\n--a b;c \r\nContent-ID: <1>\r\ncontent-type:\r\n application/x;v=1\r\n\r\n\
        \xff\r\n--a b;cd\r\n\x00\r\n\r\n--a b;c\r\n\r\nplain\r\n--a b;c--\r\nepilogue";
    let read = request(with_body(content_type, body).to_bytes());
    assert_eq!(read.headers.get("Content-Type"), Some(content_type));
    let binary = Part { content_type: "application/x", bytes: b"\xff\r\n--a b;cd\r\n\x00\r\n" };
    assert_eq!(
        read.parts().unwrap(),
        [binary, Part { content_type: "text/plain", bytes: b"plain" }]
    );
}

#[test]
fn nested_multiparts_are_flattened() {
    let body =
        b"--o\nc: multipart/related;boundary=i\n\n--i\nc: a/b\n\n1\n--i--\n--o\nc: c/d\n\n2\n--o--";
    let read = with_body("multipart/mixed;boundary=o", body);
    let parts =
        [Part { content_type: "a/b", bytes: b"1" }, Part { content_type: "c/d", bytes: b"2" }];
    assert_eq!(read.parts().unwrap(), parts);
}

#[test]
fn bad_bodies_name_their_fault() {
    let fault = |content_type, body: &str| with_body(content_type, body.as_bytes()).parts().err();
    let mixed = "multipart/mixed;boundary=b";
    assert_eq!(fault("multipart/mixed", "x"), Some(BodyError::NoBoundary));
    assert_eq!(fault(mixed, "--b\r\n\r\ncut"), Some(BodyError::Unterminated));
    let parts = |count| "--b\r\n\r\nx\r\n".repeat(count) + "--b--";
    assert_eq!(fault(mixed, &parts(MAX_PARTS)), None);
    assert_eq!(fault(mixed, &parts(MAX_PARTS + 1)), Some(BodyError::TooManyParts));
    let nest =
        |inner, n| format!("--{n}\nc: multipart/mixed;boundary={}\n\n{inner}\n--{n}--", n + 1);
    let deep = (0..4).rev().fold(String::new(), nest);
    assert_eq!(fault("multipart/mixed;boundary=0", &deep), Some(BodyError::TooDeep));
    assert_eq!(request("INFO sip:a SIP/2.0\r\n\r\nx").parts(), Err(BodyError::NoContentType));
}

#[test]
fn the_boundary_avoids_the_content() {
    let parts = [("a/b", "\r\n--boundary\r\n"), ("c/d", "2")];
    let parts = parts.map(|(content_type, text)| Part { content_type, bytes: text.as_bytes() });
    let written = Response::new(200).with_parts(&parts);
    assert_eq!(written.headers.get("c"), Some("multipart/mixed;boundary=boundary1"));
    let expected = "--boundary1\r\nContent-Type: a/b\r\n\r\n\r\n--boundary\r\n\r\n\
        --boundary1\r\nContent-Type: c/d\r\n\r\n2\r\n--boundary1--\r\n";
    assert_eq!(written.body, expected.as_bytes());
}

fn frames<'a>(chunks: impl IntoIterator<Item = &'a [u8]>) -> Vec<Frame> {
    let mut framer = Framer::default();
    let mut frames = Vec::new();
    for chunk in chunks {
        framer.push(chunk);
        frames.extend(std::iter::from_fn(|| framer.pop()));
    }
    frames
}

#[test]
fn a_stream_is_framed_wherever_it_is_cut() {
    let first: &[u8] = b"INFO sip:a SIP/2.0\r\nContent-Length :\r\n 6\r\n\r\n\r\n\r\n\xff\x00";
    let second: &[u8] = b"SIP/2.0 200 OK\nL: 0\n\n";
    let stream = [b"\r\n", first, b"\r\n\r\n", second].concat();
    for size in 1..=stream.len() {
        let expected = [Frame::Message(first.into()), Frame::Ping, Frame::Message(second.into())];
        assert_eq!(frames(stream.chunks(size)), expected, "{size}");
    }
}

#[test]
fn a_stream_without_a_usable_length_is_broken() {
    for line in ["s: none", "l: x", "l: 65535"] {
        let head = format!("INFO sip:a SIP/2.0\r\n{line}\r\n\r\n");
        assert_eq!(frames([head.as_bytes()]), [Frame::Broken(head.clone().into())]);
    }
    assert!(matches!(frames([&[b'x'; MAX_MESSAGE + 1][..]])[..], [Frame::Broken(_)]));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn parts_come_back_as_they_went_in(contents in prop::collection::vec("(--boundary|--|\r|\n|x){0,8}", 2..5)) {
        let parts: Vec<_> = contents.iter().map(|c| Part { content_type: "a/b", bytes: c.as_bytes() }).collect();
        let read = request(Request::new(Method::Info, "sip:a").with_parts(&parts).to_bytes());
        prop_assert_eq!(read.parts().unwrap(), parts);
    }

    #[test]
    fn an_address_that_is_read_has_a_uri_from_the_text(text in "(sip:|[<>\"\\\\;,=:@ é\\[\\]a]){0,12}") {
        if let Ok(address) = NameAddr::parse(&text) {
            prop_assert!(address.uri().contains(':') && text.contains(address.uri()));
        }
    }
}
