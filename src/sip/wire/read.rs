//! Reads a message (RFC 3261 section 7).

use std::borrow::Cow;

use memchr::{memchr, memchr_iter};

use super::headers::long_name;
use super::syntax::{is_token, is_uri, number, one_line};
use super::{Headers, MAX_HEAD, MAX_HEADERS, MAX_MESSAGE, Message};

/// Why a message cannot be used. The text serves as a reason phrase, and never quotes the input.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("Malformed start line")]
    StartLine,
    #[error("Malformed Request-URI")]
    RequestUri,
    #[error("Method Not Implemented")]
    UnknownMethod,
    #[error("Version Not Supported")]
    Version,
    #[error("Malformed header line")]
    HeaderLine,
    #[error("More than {MAX_HEADERS} header lines")]
    TooManyHeaders,
    #[error("No empty line after the headers")]
    Unterminated,
    #[error("Body shorter than Content-Length")]
    Truncated,
    #[error("Message larger than {MAX_MESSAGE} bytes")]
    TooLarge,
    #[error("Headers larger than {MAX_HEAD} bytes")]
    HeadTooLarge,
    #[error("Missing {0} header")]
    Missing(&'static str),
    #[error("Malformed {0} header")]
    Invalid(&'static str),
    #[error("More than one {0} header")]
    Repeated(&'static str),
    #[error("CSeq names another method")]
    CSeqMethod,
    #[error("Malformed address")]
    Address,
}

impl ParseError {
    /// The status with which to refuse a request that has this fault.
    pub fn status(self) -> u16 {
        match self {
            Self::UnknownMethod => 501,
            Self::Version => 505,
            Self::TooLarge | Self::HeadTooLarge => 513,
            _ => 400,
        }
    }
}

/// A message that could not be read, with enough of it for an answer.
#[derive(Debug)]
pub struct Malformed {
    pub error: ParseError,
    pub headers: Headers,
    /// It is neither a response nor an ACK.
    pub wants_answer: bool,
}

pub fn read(bytes: &[u8]) -> Result<Message, Malformed> {
    let bytes = bytes.trim_ascii_start();
    let end = end_of_head(bytes);
    let (head, rest) = bytes.split_at(end.unwrap_or(bytes.len()));
    // A display name in a legacy character set is no reason to lose the message.
    let head = str::from_utf8(head).map_or_else(|_| String::from_utf8_lossy(head), Cow::from);
    let (start, fields) = head.split_once('\n').unwrap_or((&head, ""));

    let mut headers = Headers::roomy();
    let mut fault = end.is_none().then_some(ParseError::Unterminated);
    for (count, line) in logical_lines(fields).enumerate() {
        if count == MAX_HEADERS {
            fault = Some(ParseError::TooManyHeaders);
            break;
        }
        match field(line) {
            Some((name, value)) => headers.push(name, unfold(value)),
            None => fault = fault.or(Some(ParseError::HeaderLine)),
        }
    }

    let checked = start_line(start).and_then(|message| {
        fault.map_or(Ok(()), Err)?;
        let length = content_length(headers.all("Content-Length"))?.unwrap_or(rest.len());
        if length.saturating_add(bytes.len() - rest.len()) > MAX_MESSAGE {
            return Err(ParseError::TooLarge);
        }
        if bytes.len() - rest.len() > MAX_HEAD {
            return Err(ParseError::HeadTooLarge);
        }
        // RFC 3261 18.3: surplus bytes are dropped, missing ones are an error.
        Ok((message, rest.get(..length).ok_or(ParseError::Truncated)?))
    });
    match checked {
        Ok((mut message, body)) => {
            *rsip::message::HasHeaders::headers_mut(&mut message) = headers.0.into();
            *message.body_mut() = body.to_vec();
            Ok(Message::from_rsip(message))
        }
        Err(error) => {
            let first = start.split_ascii_whitespace().next().unwrap_or_default();
            let wants_answer = !is_version(first) && !first.eq_ignore_ascii_case("ACK");
            Err(Malformed { error, headers, wants_answer })
        }
    }
}

fn is_version(word: &str) -> bool {
    word.get(..4).is_some_and(|prefix| prefix.eq_ignore_ascii_case("SIP/"))
}

/// The message that the line begins, as yet without headers and body.
fn start_line(line: &str) -> Result<rsip::SipMessage, ParseError> {
    let check_version = |word: &str| match word {
        _ if word.eq_ignore_ascii_case("SIP/2.0") => Ok(()),
        _ if is_version(word) => Err(ParseError::Version),
        _ => Err(ParseError::StartLine),
    };
    let (first, rest) = line.trim_ascii().split_once(' ').ok_or(ParseError::StartLine)?;
    if is_version(first) {
        check_version(first)?;
        let (code, reason) = rest.split_once(' ').unwrap_or((rest, ""));
        let code = number(code).filter(|c| (100..700).contains(c)).ok_or(ParseError::StartLine)?;
        let status_code = rsip::StatusCode::Other(code, one_line(reason.into()).into_owned());
        return Ok(rsip::Response { status_code, ..Default::default() }.into());
    }
    let (uri, version) = rest.rsplit_once(' ').ok_or(ParseError::StartLine)?;
    check_version(version)?;
    let uri = uri.trim_ascii();
    if !is_token(first) {
        return Err(ParseError::StartLine);
    }
    if !is_uri(uri) {
        return Err(ParseError::RequestUri);
    }
    let request = rsip::Request {
        method: first.parse().map_err(|_| ParseError::UnknownMethod)?,
        // As a domain with no scheme, any URI survives untouched.
        uri: rsip::HostWithPort::from(rsip::Domain::from(uri)).into(),
        version: rsip::Version::V2,
        headers: rsip::Headers::default(),
        body: Vec::new(),
    };
    Ok(request.into())
}

/// The offset just after the first empty line. A bare LF ends a line too.
pub(super) fn end_of_head(bytes: &[u8]) -> Option<usize> {
    memchr_iter(b'\n', bytes).find_map(|at| match bytes[at + 1..] {
        [b'\r', b'\n', ..] => Some(at + 3),
        [b'\n', ..] => Some(at + 2),
        _ => None,
    })
}

/// The non-empty lines, each together with its continuation lines.
fn logical_lines(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let bytes = text.as_bytes();
        let end = memchr_iter(b'\n', bytes)
            .map(|at| at + 1)
            .find(|&next| !matches!(bytes.get(next), Some(b' ' | b'\t')));
        let line;
        (line, text) = text.split_at(end.unwrap_or(text.len()));
        (!line.is_empty()).then_some(line.trim_ascii_end())
    })
    .filter(|line| !line.is_empty())
}

fn field(line: &str) -> Option<(&str, &str)> {
    let (name, value) = line.split_once(':')?;
    let name = name.trim_ascii_end();
    is_token(name).then_some((name, value.trim_ascii()))
}

/// The values, still folded, of the fields called `name` in a block of header lines.
pub(super) fn values<'a>(block: &'a str, name: &str) -> impl Iterator<Item = &'a str> {
    let fields = logical_lines(block).filter_map(field);
    fields.filter(move |(n, _)| long_name(n).eq_ignore_ascii_case(name)).map(|(_, value)| value)
}

fn unfold(value: &str) -> String {
    match memchr(b'\n', value.as_bytes()) {
        None => value.to_owned(),
        Some(_) => value.lines().map(str::trim_ascii).collect::<Vec<_>>().join(" "),
    }
}

pub(super) fn content_length<'a>(
    values: impl Iterator<Item = &'a str>,
) -> Result<Option<usize>, ParseError> {
    let mut found = None;
    for value in values {
        let length = number(value).ok_or(ParseError::Invalid("Content-Length"))?;
        if found.replace(length).is_some_and(|other| other != length) {
            return Err(ParseError::Repeated("Content-Length"));
        }
    }
    Ok(found)
}
