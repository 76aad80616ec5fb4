//! The limits of docs/limits.md: what is at one is served, and what is past it is told why.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use mcptt_iwf::sip::{Method, Request};

use crate::harness::{PATIENCE, Rig, TOKEN};

fn alert(rig: &Rig) -> Request {
    rig.peer.news(Method::Message, &[("alert-ind", true)])
}

fn with_xml(mut request: Request, more: &str) -> Request {
    let body = String::from_utf8(request.body).unwrap();
    request.body = body.replace("</mcpttinfo>", &format!("{more}</mcpttinfo>")).into();
    request
}

/// Puts the body into a multipart, after some empty parts.
fn wrapped(mut request: Request, boundary: usize, others: usize) -> Request {
    let (kind, body) = (request.headers.get("Content-Type").unwrap(), &request.body);
    let other = format!("--b{boundary}x\r\nContent-Type: text/plain\r\n\r\n.\r\n").repeat(others);
    let head = format!("{other}--b{boundary}x\r\nContent-Type: {kind}\r\n\r\n");
    request.body = [head.as_bytes(), body, format!("\r\n--b{boundary}x--").as_bytes()].concat();
    request.headers.set("Content-Type", format!("multipart/mixed;boundary=b{boundary}x"));
    request
}

#[test]
fn an_alert_at_each_limit_is_taken_and_one_past_it_is_told_why_not() {
    type Grow = fn(Request, usize) -> Request;
    let cases: [(Grow, usize, u16, &str); 7] = [
        (|it, n| with_xml(it, &("<a>".repeat(n) + &"</a>".repeat(n))), 31, 400, "32 levels"),
        // The alert has 11 of its own.
        (|it, n| with_xml(it, &"<a/>".repeat(n - 11)), 4096, 400, "4096 elements"),
        (
            |it, n| {
                let attributes = String::from_iter((0..n).map(|n| format!(" a{n}=''")));
                with_xml(it, &format!("<a{attributes}/>"))
            },
            64,
            400,
            "64 attributes",
        ),
        (|it, n| wrapped(it, 0, n - 1), 16, 400, "16 body parts"),
        (|it, n| (0..n).fold(it, |it, n| wrapped(it, n, 0)), 3, 400, "3 deep"),
        (
            |it, n| {
                let text = String::from_utf8(it.to_bytes()).unwrap();
                let lines = text.lines().skip(1).take_while(|line| !line.is_empty()).count();
                (lines..n).fold(it, |it, _| it.with_header("Pad", "y"))
            },
            256,
            400,
            "256 header lines",
        ),
        (
            |it, n| {
                let head = it.to_bytes().len() - it.body.len() + "Pad: \r\n".len();
                it.with_header("Pad", "y".repeat(n - head))
            },
            16_384,
            513,
            "16384 bytes",
        ),
    ];
    let rig = Rig::start();
    for (grow, limit, status, words) in cases {
        rig.peer.send(&grow(alert(&rig), limit).to_bytes());
        rig.peer.expect_status(200);
        rig.peer.send(&grow(alert(&rig), limit + 1).to_bytes());
        let reason = rig.peer.expect_status(status).reason;
        assert!(reason.contains(words), "{reason}");
    }
}

#[test]
fn a_dtd_is_refused_and_a_refusal_quotes_little() {
    let rig = Rig::start();
    let mut request = alert(&rig);
    request.body.splice(..0, *b"<!DOCTYPE mcpttinfo [<!ENTITY a 'b'>]>");
    rig.peer.send(&request.to_bytes());
    assert!(rig.peer.expect_status(400).reason.contains("DTD"));
    rig.peer.send(&with_xml(alert(&rig), &format!("<{}></b>", "a".repeat(50_000))).to_bytes());
    assert!(rig.peer.expect_status(400).reason.len() < 300);
    rig.gateway.await_all_clear();
}

#[test]
fn too_large_a_message_is_refused_before_its_body_comes() {
    let rig = Rig::start();
    let text = String::from_utf8(alert(&rig).to_bytes()).unwrap();
    let (head, _) = text.split_once("Content-Length").unwrap();
    let mut stream = TcpStream::connect(rig.gateway.sip).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(stream, "{head}Content-Length: 65536\r\n\r\n").unwrap();
    let answer = std::io::read_to_string(stream).unwrap();
    assert!(answer.starts_with("SIP/2.0 513 Message larger than 65535 bytes"), "{answer}");
}

/// Each response echoes the Via, so a sender can have the gateway keep what it sent.
fn bulky(rig: &Rig, method: Method, bytes: usize) -> Vec<u8> {
    let mut request = rig.peer.news(method, &[]);
    let via = format!("{};x={}", request.headers.get("Via").unwrap(), "y".repeat(bytes));
    request.headers.set("Via", via);
    request.body.clear();
    request.to_bytes()
}

#[test]
fn bulky_refusals_that_nobody_acknowledges_take_little_memory() {
    let rig = Rig::start();
    let (before, mut stream) = (rig.gateway.peak_memory(), connect(&rig));
    // Answers are read as they come. Unread ones have a limit of their own, which is not the subject.
    let (mut lines, mut answered) = (BufReader::new(stream.try_clone().unwrap()).lines(), 0);
    let is_final = |line: &String| line.starts_with("SIP/2.0 ") && !line.starts_with("SIP/2.0 1");
    for _ in 0..60 {
        (0..50).for_each(|_| stream.write_all(&bulky(&rig, Method::Invite, 15_000)).unwrap());
        let read = lines.by_ref().map(Result::unwrap).inspect(|line| answered += line.len());
        assert_eq!(read.filter(is_final).take(50).count(), 50);
    }
    assert!(answered > 45_000_000);
    let grown = rig.gateway.peak_memory() - before;
    assert!(grown < 32, "{grown} MiB");
}

fn connect(rig: &Rig) -> TcpStream {
    TcpStream::connect(rig.gateway.sip).unwrap()
}

#[test]
fn the_console_refuses_too_large_a_head_or_body() {
    let rig = Rig::start();
    assert_eq!(rig.gateway.http("POST", "/api/v1/cancel", &" ".repeat(16 * 1024 + 1)).0, 413);
    let mut stream = TcpStream::connect(rig.gateway.console.0).unwrap();
    stream
        .write_all(format!("GET /healthz HTTP/1.1\r\nX: {}", "y".repeat(33_000)).as_bytes())
        .unwrap();
    let mut status = [0; 12];
    stream.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 431");
}

#[test]
fn a_crowd_at_the_console_displaces_itself_and_not_an_operator() {
    let rig = Rig::start();
    let open = |text: &str| {
        let mut stream = TcpStream::connect(rig.gateway.console.0).unwrap();
        // Less than the time after which the console closes an idle connection by itself.
        stream.set_read_timeout(Some(PATIENCE / 4)).unwrap();
        stream.write_all(text.as_bytes()).unwrap();
        stream
    };
    let mut trace = open(&format!(
        "GET /api/v1/trace HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n\r\n"
    ));
    trace.read_exact(&mut [0; 12]).unwrap();
    let mut crowd = Vec::from_iter((0..300).map(|n| open(["", "GET /healthz HT"][n % 2])));
    assert_eq!(crowd[0].read(&mut [0]).unwrap(), 0);
    rig.raise_alert();
    assert_eq!(rig.gateway.state()["alerts"][0]["unit"], 1001);
    let mut lines = std::io::BufRead::lines(std::io::BufReader::new(trace));
    assert!(lines.any(|line| line.unwrap().contains("alarm_ack")));
}
