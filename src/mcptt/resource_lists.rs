//! The list that names whom a private call is for (RFC 4826, TS 24.379 11.1.1).

use quick_xml::escape::{escape, unescape};

use super::Id;
use super::xml::{Element, XmlError};

pub const CONTENT_TYPE: &str = "application/resource-lists+xml";

const NAMESPACE: &str = "urn:ietf:params:xml:ns:resource-lists";

pub fn to_xml(callee: &Id) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<resource-lists xmlns=\"{NAMESPACE}\">\
         <list><entry uri=\"{}\"/></list></resource-lists>",
        escape(callee.as_str())
    )
}

/// The entries of all lists, nested or not.
pub fn parse(bytes: &[u8]) -> Result<Vec<Id>, XmlError> {
    let root = Element::parse(bytes, NAMESPACE, "resource-lists")?;
    let (mut open, mut entries) = (vec![&root], Vec::new());
    while let Some(element) = open.pop() {
        open.extend(element.children.iter().rev());
        if element.name == "entry" {
            let uri =
                element.attribute("uri").and_then(|uri| unescape(uri).ok()?.trim().parse().ok());
            entries.push(uri.ok_or_else(|| XmlError::Value("entry".into()))?);
        }
    }
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_found_and_unescaped() {
        let xml = format!(
            "<r:resource-lists xmlns:r='{NAMESPACE}'><r:list><r:entry uri='sip:a&amp;b@x'/>\
             <r:list><r:entry uri='tel:1'/></r:list></r:list></r:resource-lists>"
        );
        let entries = parse(xml.as_bytes()).unwrap();
        assert_eq!(entries.iter().map(Id::as_str).collect::<Vec<_>>(), ["sip:a&b@x", "tel:1"]);
        assert!(to_xml(&entries[0]).contains("<entry uri=\"sip:a&amp;b@x\"/>"));
    }
}
