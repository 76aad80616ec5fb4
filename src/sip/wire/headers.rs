//! The header fields of a message, as rsip's untyped headers.

use std::fmt;

use rsip::Header;
use rsip::headers::UntypedHeader;

use super::syntax::{escape, is_token_byte, one_line, split_outside_quotes};

macro_rules! known_headers {
    ($($variant:ident $name:literal)*) => {
        fn header(name: &str, value: String) -> Header {
            $(if name.len() == $name.len() && name.eq_ignore_ascii_case($name) {
                return Header::$variant(value.into());
            })*
            Header::Other(escape(name, is_token_byte).into_owned(), value)
        }

        #[inline(always)]
        fn name_and_value(header: &Header) -> (&str, &str) {
            match header {
                $(Header::$variant(inner) => ($name, inner.value()),)*
                Header::Other(name, value) => (name, value),
            }
        }
    };
}

known_headers! {
    Via "Via" From "From" To "To" CallId "Call-ID" CSeq "CSeq" MaxForwards "Max-Forwards"
    ContentLength "Content-Length" ContentType "Content-Type" Contact "Contact" Route "Route"
    RecordRoute "Record-Route" Accept "Accept" AcceptEncoding "Accept-Encoding"
    AcceptLanguage "Accept-Language" AlertInfo "Alert-Info" Allow "Allow"
    AuthenticationInfo "Authentication-Info" Authorization "Authorization" CallInfo "Call-Info"
    ContentDisposition "Content-Disposition" ContentEncoding "Content-Encoding"
    ContentLanguage "Content-Language" Date "Date" ErrorInfo "Error-Info" Event "Event"
    Expires "Expires" InReplyTo "In-Reply-To" MimeVersion "MIME-Version" MinExpires "Min-Expires"
    Organization "Organization" Priority "Priority" ProxyAuthenticate "Proxy-Authenticate"
    ProxyAuthorization "Proxy-Authorization" ProxyRequire "Proxy-Require" ReplyTo "Reply-To"
    Require "Require" RetryAfter "Retry-After" Server "Server" Subject "Subject"
    SubscriptionState "Subscription-State" Supported "Supported" Timestamp "Timestamp"
    Unsupported "Unsupported" UserAgent "User-Agent" Warning "Warning"
    WwwAuthenticate "WWW-Authenticate"
}

/// Expands the compact forms in the IANA registry.
pub(super) fn long_name(name: &str) -> &str {
    let [letter] = name.as_bytes() else { return name };
    match letter.to_ascii_lowercase() {
        b'a' => "Accept-Contact",
        b'b' => "Referred-By",
        b'c' => "Content-Type",
        b'd' => "Request-Disposition",
        b'e' => "Content-Encoding",
        b'f' => "From",
        b'i' => "Call-ID",
        b'j' => "Reject-Contact",
        b'k' => "Supported",
        b'l' => "Content-Length",
        b'm' => "Contact",
        b'o' => "Event",
        b'r' => "Refer-To",
        b's' => "Subject",
        b't' => "To",
        b'u' => "Allow-Events",
        b'v' => "Via",
        b'x' => "Session-Expires",
        b'y' => "Identity",
        _ => name,
    }
}

/// Header lines in order. Names are compared in their long form, without regard to case.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Headers(pub(super) Vec<Header>);

impl Headers {
    /// Room for the lines of a usual message.
    pub(in crate::sip) fn roomy() -> Self {
        Self(Vec::with_capacity(16))
    }

    /// The name and value of each line.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(name_and_value)
    }

    /// The first line of that name.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// Each line of that name.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let name = long_name(name);
        self.0.iter().filter_map(move |header| {
            let (own, value) = name_and_value(header);
            (own.len() == name.len() && own.eq_ignore_ascii_case(name)).then_some(value)
        })
    }

    /// Each comma-separated item of each line of that name.
    pub fn list<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.all(name).flat_map(|line| split_outside_quotes(line, b','))
    }

    /// Whether a list such as Supported or Allow holds the token.
    pub fn lists(&self, name: &str, token: &str) -> bool {
        self.list(name).any(|item| item.eq_ignore_ascii_case(token))
    }

    /// Adds a line. Control characters in the value become spaces.
    pub fn push(&mut self, name: &str, value: impl Into<String>) {
        self.0.push(header(long_name(name), one_line(value.into().into()).into_owned()));
    }

    /// Gives the first line of that name a new value, or adds the line.
    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        let first = self.iter().position(|(n, _)| n.eq_ignore_ascii_case(long_name(name)));
        self.push(name, value);
        if let Some(first) = first {
            self.0.swap_remove(first);
        }
    }

    /// Adds a line, unless there is one of that name.
    pub(in crate::sip) fn supply<V: Into<String>>(
        &mut self,
        name: &str,
        value: impl FnOnce() -> V,
    ) {
        if self.get(name).is_none() {
            self.push(name, value());
        }
    }

    /// Adds a line ahead of all others.
    pub(in crate::sip) fn push_front(&mut self, name: &str, value: impl Into<String>) {
        self.push(name, value);
        self.0.rotate_right(1);
    }

    /// Removes each line of that name.
    pub fn remove(&mut self, name: &str) {
        let name = long_name(name);
        self.0.retain(|header| !name_and_value(header).0.eq_ignore_ascii_case(name));
    }

    /// Adds the lines of `other` after these.
    pub fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }

    /// The fields that a response repeats from its request (RFC 3261 8.2.6.2).
    pub(in crate::sip) fn echoed(&self) -> Self {
        Self(self.0.iter().filter(|header| is_echoed(header)).cloned().collect())
    }

    pub(in crate::sip) fn remove_echoed(&mut self) {
        self.0.retain(|header| !is_echoed(header));
    }
}

fn is_echoed(header: &Header) -> bool {
    matches!(
        header,
        Header::Via(_) | Header::From(_) | Header::To(_) | Header::CallId(_) | Header::CSeq(_)
    )
}

impl fmt::Debug for Headers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
