//! The header values that say who and where: name-addr, SIP URI and Via.

use std::net::IpAddr;

use super::ParseError;
use super::syntax::{find_outside_quotes, is_token, is_uri, number, param};

/// One value of From, To, Contact, Route, P-Asserted-Identity and their like.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NameAddr<'a> {
    uri: &'a str,
    params: &'a str,
}

impl<'a> NameAddr<'a> {
    /// Reads the first value of `text`. The wildcard Contact has the URI `*`.
    pub fn parse(text: &'a str) -> Result<Self, ParseError> {
        let (uri, rest) = match find_outside_quotes(text, b'<') {
            // A colon in an unquoted display name shows it to be an earlier, bare URI.
            Some(open) if find_outside_quotes(&text[..open], b':').is_none() => {
                text[open + 1..].split_once('>').ok_or(ParseError::Address)?
            }
            // RFC 3261 20.10: without brackets, the parameters are those of the header.
            _ => text.split_at(text.find([';', ',']).unwrap_or(text.len())),
        };
        let uri = uri.trim_ascii();
        let params = rest[..find_outside_quotes(rest, b',').unwrap_or(rest.len())].trim_ascii();
        if (is_uri(uri) || text == "*") && (params.is_empty() || params.starts_with(';')) {
            Ok(Self { uri, params })
        } else {
            Err(ParseError::Address)
        }
    }

    pub fn uri(&self) -> &'a str {
        self.uri
    }

    /// A header parameter without its quotes; `""` for a flag.
    pub fn param(&self, name: &str) -> Option<&'a str> {
        param(self.params, name)
    }
}

/// A `sip:` or `sips:` URI.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SipUri<'a> {
    pub user: Option<&'a str>,
    /// An IPv6 address comes without its brackets.
    pub host: &'a str,
    pub port: Option<u16>,
    params: &'a str,
}

impl<'a> SipUri<'a> {
    /// `None` for another scheme or a malformed host.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (scheme, rest) = text.split_once(':')?;
        if !scheme.eq_ignore_ascii_case("sip") && !scheme.eq_ignore_ascii_case("sips") {
            return None;
        }
        let (user, rest) = rest.split_once('@').map_or((None, rest), |(u, rest)| (Some(u), rest));
        let rest = rest.split_once('?').map_or(rest, |(rest, _headers)| rest);
        let (address, params) = rest.split_once(';').unwrap_or((rest, ""));
        let (host, port) = host_and_port(address)?;
        Some(Self { user, host, port, params })
    }

    /// The host, if it is an IP literal.
    pub fn ip(&self) -> Option<IpAddr> {
        ip(self.host)
    }

    pub fn param(&self, name: &str) -> Option<&'a str> {
        param(self.params, name)
    }
}

/// One value of Via.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Via<'a> {
    pub transport: &'a str,
    /// An IPv6 address comes without its brackets.
    pub host: &'a str,
    pub port: Option<u16>,
    params: &'a str,
}

impl<'a> Via<'a> {
    /// Reads one item of the Via list.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (sent, params) = text.split_once(';').unwrap_or((text, ""));
        let mut protocol = sent.splitn(3, '/').map(str::trim_ascii);
        let (name, version, rest) = (protocol.next()?, protocol.next()?, protocol.next()?);
        let (transport, sent_by) = rest.split_once([' ', '\t'])?;
        let (host, port) = host_and_port(sent_by.trim_ascii())?;
        let via = Self { transport, host, port, params };
        [name, version, transport].into_iter().all(is_token).then_some(via)
    }

    /// The host, if it is an IP literal.
    pub fn ip(&self) -> Option<IpAddr> {
        ip(self.host)
    }

    pub fn param(&self, name: &str) -> Option<&'a str> {
        param(self.params, name)
    }
}

fn ip(host: &str) -> Option<IpAddr> {
    host.parse().ok().as_ref().map(IpAddr::to_canonical)
}

fn host_and_port(text: &str) -> Option<(&str, Option<u16>)> {
    let (host, rest) = match text.strip_prefix('[') {
        Some(rest) => rest.split_once(']').filter(|(host, _)| ip(host).is_some())?,
        None => {
            let (host, rest) = text.split_at(text.find(':').unwrap_or(text.len()));
            (Some(host.trim_ascii()).filter(|host| is_token(host))?, rest)
        }
    };
    let port = match rest.trim_ascii() {
        "" => None,
        rest => Some(number(rest.strip_prefix(':')?.trim_ascii()).filter(|&port| port != 0)?),
    };
    Some((host, port))
}
