//! Requests and responses, and how they are written.

use std::fmt;
use std::io::Write;

use super::syntax::{escape, one_line};
use super::{BodyError, Headers, ParseError, Part, multipart, status};

macro_rules! methods {
    ($($variant:ident $rsip:ident $name:literal)*) => {
        /// A request method.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Method {
            $($variant,)*
        }

        impl Method {
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl From<rsip::Method> for Method {
            fn from(method: rsip::Method) -> Self {
                match method {
                    $(rsip::Method::$rsip => Self::$variant,)*
                }
            }
        }
    };
}

methods! {
    Invite Invite "INVITE" Ack Ack "ACK" Cancel Cancel "CANCEL" Bye Bye "BYE"
    Message Message "MESSAGE" Info Info "INFO" Update Update "UPDATE" Prack PRack "PRACK"
    Options Options "OPTIONS" Publish Publish "PUBLISH" Subscribe Subscribe "SUBSCRIBE"
    Notify Notify "NOTIFY" Refer Refer "REFER" Register Register "REGISTER"
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pub method: Method,
    pub uri: String,
    pub headers: Headers,
    pub body: Vec<u8>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Response {
    pub status: u16,
    pub reason: String,
    pub headers: Headers,
    pub body: Vec<u8>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    Request(Request),
    Response(Response),
}

impl Message {
    /// Reads one whole message: a datagram, or a frame of a stream.
    pub fn parse(bytes: &[u8]) -> Result<Self, ParseError> {
        super::read(bytes).map_err(|malformed| malformed.error)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Request(request) => request.to_bytes(),
            Self::Response(response) => response.to_bytes(),
        }
    }

    /// Unwraps what the reader built, where the Request-URI and the phrase are raw text.
    pub(super) fn from_rsip(message: rsip::SipMessage) -> Self {
        match message {
            rsip::SipMessage::Request(request) => Self::Request(Request {
                method: request.method.into(),
                uri: request.uri.host_with_port.host.to_string(),
                headers: Headers(request.headers.into()),
                body: request.body,
            }),
            rsip::SipMessage::Response(response) => Self::Response(Response {
                status: response.status_code.code(),
                reason: match response.status_code {
                    rsip::StatusCode::Other(_, reason) => reason,
                    known => status::phrase(known.code()).into(),
                },
                headers: Headers(response.headers.into()),
                body: response.body,
            }),
        }
    }
}

impl Request {
    pub fn new(method: Method, uri: impl Into<String>) -> Self {
        Self { method, uri: uri.into(), headers: Headers::roomy(), body: Vec::new() }
    }

    /// A response with this request's Via, From, To, Call-ID and CSeq.
    pub fn response(&self, status: u16) -> Response {
        Response { headers: self.headers.echoed(), ..Response::new(status) }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let uri = escape(&self.uri, |byte| byte.is_ascii_graphic());
        write(format_args!("{} {uri} SIP/2.0", self.method), &[&self.headers], &self.body)
    }
}

impl Response {
    /// A response with the standard reason phrase.
    pub fn new(status: u16) -> Self {
        let reason = status::phrase(status).into();
        Self { status, reason, headers: Headers::default(), body: Vec::new() }
    }

    #[must_use]
    pub fn with_reason(self, reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), ..self }
    }

    /// Whether the status is 2xx.
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.to_bytes_after(&Headers::default())
    }

    /// Writes the response with `echoed` ahead of its own header fields.
    pub(in crate::sip) fn to_bytes_after(&self, echoed: &Headers) -> Vec<u8> {
        let reason = one_line(self.reason.as_str().into());
        let headers = [echoed, &self.headers];
        write(format_args!("SIP/2.0 {} {reason}", self.status), &headers, &self.body)
    }

    /// Whether the status code alone tells everything about it.
    pub(in crate::sip) fn is_plain(&self) -> bool {
        self.headers.0.is_empty()
            && self.body.is_empty()
            && self.reason == status::phrase(self.status)
    }
}

macro_rules! headers_and_body {
    ($($message:ty)*) => {$(
        impl $message {
            #[must_use]
            pub fn with_header(mut self, name: &str, value: impl Into<String>) -> Self {
                self.headers.push(name, value);
                self
            }

            /// Sets the body and its Content-Type: none, a plain one, or multipart/mixed.
            #[must_use]
            pub fn with_parts(mut self, parts: &[Part<'_>]) -> Self {
                self.body = multipart::join(parts, &mut self.headers);
                self
            }

            /// The parts of the body. A body that is not multipart is one part.
            pub fn parts(&self) -> Result<Vec<Part<'_>>, BodyError> {
                multipart::split(&self.headers, &self.body)
            }
        }
    )*};
}

headers_and_body!(Request Response);

/// Content-Length is always counted from the body, whatever the headers say.
fn write(start: fmt::Arguments<'_>, headers: &[&Headers], body: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(1024 + body.len());
    // Writing to a vector cannot fail.
    _ = write!(bytes, "{start}\r\n");
    for (name, value) in headers.iter().flat_map(|headers| headers.iter()) {
        if name != "Content-Length" {
            for piece in [name, ": ", value, "\r\n"] {
                bytes.extend_from_slice(piece.as_bytes());
            }
        }
    }
    _ = write!(bytes, "Content-Length: {}\r\n\r\n", body.len());
    bytes.extend_from_slice(body);
    bytes
}
