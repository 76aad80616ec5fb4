//! Bodies written and read by hand, so that the gateway is not checked against its own codec.

use mcptt_iwf::sip::{Headers, Request, Response};

pub const INFO: &str = "application/vnd.3gpp.mcptt-info+xml";
pub const SDP: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
    m=audio 40000 RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\n\
    m=application 40002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=5\r\n";

/// An mcptt-info body from `name=value` words, such as `emergency-ind=false`.
pub fn info(elements: &str) -> String {
    let elements = elements.split_whitespace().map(|word| {
        let (name, value) = word.split_once('=').unwrap();
        let wrapper = match value {
            "true" | "false" => "mcpttBoolean",
            _ if value.starts_with("sip:") => "mcpttURI",
            _ if value.starts_with("urn:") => "mcpttString",
            _ => return format!("<{name}>{value}</{name}>"),
        };
        format!("<{name} type=\"Normal\"><{wrapper}>{value}</{wrapper}></{name}>")
    });
    let elements: String = elements.collect();
    format!(
        "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>{elements}</mcptt-Params></mcpttinfo>"
    )
}

/// The Content-Type line and the body for these parts.
pub fn mime(parts: &[(&str, &str)]) -> (String, String) {
    match parts {
        [] => Default::default(),
        [(kind, text)] => (format!("Content-Type: {kind}\r\n"), (*text).into()),
        _ => {
            let part = |(kind, text): &(&str, &str)| {
                format!("--b\r\nContent-Type: {kind}\r\n\r\n{text}\r\n")
            };
            let body = parts.iter().map(part).collect::<String>() + "--b--\r\n";
            ("Content-Type: multipart/mixed;boundary=b\r\n".into(), body)
        }
    }
}

/// Looks into a message from the gateway.
pub trait Inspect {
    fn head(&self) -> &Headers;
    fn text(&self) -> &str;

    fn header(&self, name: &str) -> &str {
        self.head().get(name).unwrap_or_default()
    }

    /// The text of an XML element, or "" when there is none.
    fn element(&self, name: &str) -> &str {
        let opened = |end| self.text().split_once(&format!("<{name}{end}")).map(|(_, rest)| rest);
        let rest = opened(" type=\"Normal\">").or_else(|| opened(">")).unwrap_or_default();
        let inner = rest.strip_prefix('<').and_then(|r| r.split_once('>')).map_or(rest, |(_, r)| r);
        inner.split('<').next().unwrap_or_default()
    }

    /// `emergency-ind` and `alert-ind`.
    fn indicators(&self) -> (&str, &str) {
        (self.element("emergency-ind"), self.element("alert-ind"))
    }

    fn caller(&self) -> &str {
        self.element("mcptt-calling-user-id")
    }

    fn is_in_dialog(&self) -> bool {
        self.header("To").contains("tag=")
    }
}

macro_rules! inspect {
    ($($message:ty),*) => {$(
        impl Inspect for $message {
            fn head(&self) -> &Headers {
                &self.headers
            }

            fn text(&self) -> &str {
                str::from_utf8(&self.body).unwrap()
            }
        }
    )*};
}

inspect!(Request, Response);
