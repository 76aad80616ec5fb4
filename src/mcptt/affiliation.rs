//! The bodies of affiliation between servers (TS 24.379 9.3.1 and 9.3.2).

use std::fmt::Write;

use jiff::Timestamp;
use quick_xml::escape::{escape, unescape};

use super::Id;
use super::xml::{Element, XmlError};
use crate::sip::Request;

pub const PACKAGE: &str = "presence";
pub const CONTENT_TYPE: &str = "application/pidf+xml";
pub const FILTER_CONTENT_TYPE: &str = "application/simple-filter+xml";
/// The only Expires, but for zero, that a server accepts (9.2.2.3.3).
pub const FOREVER: u32 = u32::MAX;

const PIDF: &str = "urn:ietf:params:xml:ns:pidf";
const MCPTT: &str = "urn:3gpp:ns:mcpttPresInfo:1.0";
const PROLOGUE: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n";

/// What a presence document says of one user in one group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Presence<'a> {
    pub group: &'a Id,
    pub user: &'a Id,
}

/// One of the user's clients that is affiliated.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Entry {
    pub client: Option<String>,
    /// Milliseconds since 1970, UTC.
    pub expires_ms: Option<u64>,
}

impl Presence<'_> {
    /// `p_id` tells one PUBLISH from another.
    pub fn to_xml(&self, entries: &[Entry], p_id: Option<u64>) -> String {
        let (group, user) = (escape(self.group.as_str()), escape(self.user.as_str()));
        let mut xml = format!(
            "{PROLOGUE}<presence xmlns=\"{PIDF}\" xmlns:m=\"{MCPTT}\" entity=\"{group}\">\
             <tuple id=\"{user}\"><status>"
        );
        // Writing to a string cannot fail.
        for Entry { client, expires_ms } in entries {
            xml.push_str("<m:affiliation");
            if let Some(client) = client {
                _ = write!(xml, " client=\"{}\"", escape(client));
            }
            if let Some(at) = expires_ms.and_then(timestamp) {
                _ = write!(xml, " expires=\"{at}\"");
            }
            xml.push_str("/>");
        }
        xml.push_str("</status></tuple>");
        if let Some(p_id) = p_id {
            _ = write!(xml, "<m:p-id>{p_id:016x}</m:p-id>");
        }
        xml + "</presence>"
    }

    /// The entries in a request. `None` if it has no presence document.
    pub fn read(&self, request: &Request) -> Result<Option<Vec<Entry>>, XmlError> {
        let parts = request.parts().map_err(|error| XmlError::Malformed(error.to_string()))?;
        let part = parts.iter().find(|part| part.is(CONTENT_TYPE));
        part.map(|part| self.parse(part.bytes)).transpose()
    }

    fn parse(&self, bytes: &[u8]) -> Result<Vec<Entry>, XmlError> {
        let root = Element::parse_mixed(bytes, &[PIDF, MCPTT], "presence")?;
        let id = |element: &Element, name| attribute(element, name)?.parse::<Id>().ok();
        if id(&root, "entity").as_ref() != Some(self.group) {
            return Err(XmlError::Value("entity".into()));
        }
        let is_user = |e: &&Element| id(e, "id").as_ref() == Some(self.user) && e.name == "tuple";
        let statuses = root.children.iter().filter(is_user).filter_map(|e| e.child("status"));
        let affiliations = statuses.flat_map(|status| &status.children).filter(|e| {
            e.name == "affiliation" && e.attribute("status").is_none_or(|s| s == "affiliated")
        });
        let entries = affiliations.map(|e| Entry {
            client: attribute(e, "client"),
            expires_ms: e.attribute("expires").and_then(milliseconds),
        });
        Ok(entries.collect())
    }

    /// The filter of a SUBSCRIBE that asks about this user alone (RFC 4661).
    pub fn filter(&self) -> String {
        let user = self.user.as_str().replace('"', "%22");
        format!(
            "{PROLOGUE}<filter-set xmlns=\"urn:ietf:params:xml:ns:simple-filter\"><ns-bindings>\
             <ns-binding prefix=\"pidf\" urn=\"{PIDF}\"/></ns-bindings><filter id=\"user\"><what>\
             <include>//pidf:presence/pidf:tuple[@id=\"{}\"]</include></what></filter></filter-set>",
            escape(&user)
        )
    }
}

fn attribute(element: &Element, name: &str) -> Option<String> {
    Some(unescape(element.attribute(name)?).ok()?.trim().into())
}

fn timestamp(ms: u64) -> Option<Timestamp> {
    Timestamp::from_second((ms / 1000).try_into().ok()?).ok()
}

/// Reads an `xs:dateTime`. One without a zone is taken for UTC.
fn milliseconds(text: &str) -> Option<u64> {
    let at: Timestamp = text.parse().or_else(|_| format!("{text}Z").parse()).ok()?;
    at.as_millisecond().try_into().ok()
}
