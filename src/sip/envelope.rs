//! The header fields that place a message in its transaction and dialog.

use std::net::SocketAddr;

use super::wire::{number, split_outside_quotes};
use super::{Flow, Headers, NameAddr, ParseError, Response, Transmit, Transport, Via};

#[derive(Debug, Clone, Copy)]
pub struct Envelope<'a> {
    pub via: Via<'a>,
    pub call_id: &'a str,
    /// Empty from an RFC 2543 client.
    pub from_tag: &'a str,
    pub to_tag: Option<&'a str>,
    pub cseq: u32,
    pub method: &'a str,
}

impl<'a> Envelope<'a> {
    pub fn read(headers: &'a Headers) -> Result<Self, ParseError> {
        let only = |name| {
            let mut lines = headers.all(name);
            let line = lines.next().filter(|line| !line.is_empty());
            let line = line.ok_or(ParseError::Missing(name))?;
            lines.all(|other| other == line).then_some(line).ok_or(ParseError::Repeated(name))
        };
        let tag = |name| match NameAddr::parse(only(name)?) {
            Ok(address) => Ok(address.param("tag")),
            Err(_) => Err(ParseError::Invalid(name)),
        };
        let (cseq, method) = only("CSeq")?
            .split_once([' ', '\t'])
            .and_then(|(cseq, method)| Some((number(cseq)?, method.trim_ascii())))
            .ok_or(ParseError::Invalid("CSeq"))?;
        Ok(Self {
            via: top_via(headers).ok_or(ParseError::Invalid("Via"))?,
            call_id: only("Call-ID")?,
            from_tag: tag("From")?.unwrap_or_default(),
            to_tag: tag("To")?,
            cseq,
            method,
        })
    }
}

pub fn top_via(headers: &Headers) -> Option<Via<'_>> {
    Via::parse(headers.list("Via").next()?)
}

pub fn to_tag(headers: &Headers) -> Option<&str> {
    NameAddr::parse(headers.get("To")?).ok()?.param("tag")
}

/// Reads a tag, or the end of a branch, that we made.
pub fn own_token(text: &str) -> Option<u64> {
    u64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16)
}

/// Adds our tag to the value of From or To.
pub fn tagged(address: &str, tag: u64) -> String {
    format!("{address};tag={tag:016x}")
}

/// All that it takes to answer a request.
#[derive(Debug)]
pub struct Reply {
    flow: Flow,
    reconnect_port: Option<u16>,
    echoed: Headers,
}

impl Reply {
    /// Follows RFC 3261 18.2 and RFC 3581, but never leaves the host that the request came from.
    /// `usual_port` stands in for a Via without a port, and `tag` for a To without one.
    pub fn new(source: Flow, request: &Headers, usual_port: u16, tag: u64) -> Self {
        let mut reply = Self { flow: source, reconnect_port: None, echoed: request.echoed() };
        if let Some(to) = request.get("To").filter(|_| to_tag(request).is_none()) {
            reply.echoed.set("To", tagged(to, tag));
        }
        let Some(via) = top_via(request) else { return reply };
        let rport = via.param("rport").is_some();
        let port = via.port.unwrap_or(usual_port);
        match source.transport {
            Transport::Tcp | Transport::Tls => reply.reconnect_port = Some(port),
            Transport::Udp if rport => {}
            Transport::Udp => reply.flow.remote.set_port(port),
        }
        if rport || via.ip() != Some(source.remote.ip()) {
            let line = request.get("Via").unwrap_or_default();
            reply.echoed.set("Via", stamp(line, source, rport));
        }
        reply
    }

    pub fn is_reliable(&self) -> bool {
        self.flow.transport.is_reliable()
    }

    /// Where the sender listens.
    pub fn sender(&self) -> SocketAddr {
        let remote = self.flow.remote;
        SocketAddr::new(remote.ip(), self.reconnect_port.unwrap_or(remote.port()))
    }

    pub fn transmit(&self, response: &Response) -> Transmit {
        let bytes = response.to_bytes_after(&self.echoed).into();
        Transmit { flow: self.flow, bytes, reconnect_port: self.reconnect_port }
    }
}

/// Writes `rport` and `received` into the first value of a Via line.
fn stamp(line: &str, source: Flow, rport: bool) -> String {
    let mut values = split_outside_quotes(line, b',');
    let mut stamped = String::with_capacity(line.len() + 48);
    for piece in split_outside_quotes(values.next().unwrap_or_default(), b';') {
        let name = piece.split('=').next().unwrap_or_default().trim_ascii();
        if !name.eq_ignore_ascii_case("rport") && !name.eq_ignore_ascii_case("received") {
            stamped.extend([piece, ";"]);
        }
    }
    if rport {
        stamped.extend(["rport=", &source.remote.port().to_string(), ";"]);
    }
    stamped.extend(["received=", &source.remote.ip().to_string()]);
    stamped.extend(values.flat_map(|value| [", ", value]));
    stamped
}
