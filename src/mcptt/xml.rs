//! Reads a small XML body into a tree of the elements in one namespace.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use quick_xml::NsReader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;

const MAX_DEPTH: usize = 32;
const MAX_ELEMENTS: usize = 4096;
const MAX_ATTRIBUTES: usize = 64;

/// Why an XML body was not read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum XmlError {
    #[error("not well-formed XML: {0}")]
    Malformed(String),
    #[error("bytes that are not valid in its encoding")]
    Encoding,
    #[error("a DTD, which is not accepted")]
    Dtd,
    #[error("more than {MAX_DEPTH} levels or {MAX_ELEMENTS} elements")]
    TooLarge,
    #[error("more than {MAX_ATTRIBUTES} attributes in one element")]
    TooManyAttributes,
    #[error("no {0} root element in its namespace")]
    Root(&'static str),
    #[error("an invalid value in {0}")]
    Value(String),
    #[error("two different values for {0}")]
    Contradiction(String),
    #[error("encrypted content in {0}")]
    Encrypted(String),
}

/// An element, without its children of other namespaces.
#[derive(Debug, Default)]
pub(super) struct Element {
    pub name: String,
    pub children: Vec<Element>,
    text: String,
    attributes: Vec<(String, String)>,
    foreign: bool,
}

impl Element {
    /// Reads a document. One that declares no namespace at all is taken to be in `namespace`.
    pub fn parse(bytes: &[u8], namespace: &str, root: &'static str) -> Result<Self, XmlError> {
        Self::parse_mixed(bytes, &[namespace], root)
    }

    /// The same, keeping the elements of several namespaces.
    pub fn parse_mixed(
        bytes: &[u8],
        namespaces: &[&str],
        root: &'static str,
    ) -> Result<Self, XmlError> {
        let text = decode(bytes)?;
        let mut reader = NsReader::from_str(&text);
        reader.config_mut().expand_empty_elements = true;
        let (mut open, mut count) = (Vec::<Element>::new(), 0);
        let (mut document, mut unqualified) = (None, false);
        loop {
            let (resolved, event) = reader.read_resolved_event().map_err(malformed)?;
            match event {
                Event::Start(_) if document.is_some() => return Err(malformed("a second root")),
                Event::Start(start) => {
                    count += 1;
                    if open.len() == MAX_DEPTH || count > MAX_ELEMENTS {
                        return Err(XmlError::TooLarge);
                    }
                    unqualified |= open.is_empty() && resolved == ResolveResult::Unbound;
                    let ours = match resolved {
                        ResolveResult::Bound(bound) => namespaces.contains(&bound.0),
                        ResolveResult::Unbound => unqualified,
                        ResolveResult::Unknown(_) => return Err(malformed("an undeclared prefix")),
                    };
                    open.push(Self::open(&start, !ours)?);
                }
                Event::End(_) => match (open.pop(), open.last_mut()) {
                    (Some(child), Some(parent)) if !child.foreign => parent.children.push(child),
                    (element, None) => document = element,
                    _ => {}
                },
                Event::Text(text) => append(&mut open, &text),
                Event::CData(text) => append(&mut open, &text),
                Event::GeneralRef(name) => match name.resolve_char_ref().map_err(malformed)? {
                    Some(c) => append(&mut open, c.encode_utf8(&mut [0; 4])),
                    None => {
                        let known = resolve_xml_entity(&name);
                        append(&mut open, known.ok_or_else(|| malformed("an unknown entity"))?);
                    }
                },
                Event::DocType(_) => return Err(XmlError::Dtd),
                Event::Eof if open.is_empty() => break,
                Event::Eof => return Err(malformed("it ends inside an element")),
                _ => {}
            }
        }
        document.filter(|e| !e.foreign && e.name == root).ok_or(XmlError::Root(root))
    }

    fn open(start: &BytesStart<'_>, foreign: bool) -> Result<Self, XmlError> {
        let attributes: Vec<_> = start
            .attributes()
            .take(MAX_ATTRIBUTES + 1)
            .map(|a| a.map(|a| (a.key.0.to_owned(), a.value.into_owned())).map_err(malformed))
            .collect::<Result<_, _>>()?;
        if attributes.len() > MAX_ATTRIBUTES {
            return Err(XmlError::TooManyAttributes);
        }
        let name = start.local_name().into_inner().to_owned();
        Ok(Self { name, attributes, foreign, ..Self::default() })
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// The element's value, whether it is bare text or wrapped in one of `wrappers`.
    pub fn value(&self, wrappers: &[&str]) -> Result<&str, XmlError> {
        if self.attribute("type") == Some("Encrypted") {
            return Err(XmlError::Encrypted(self.name.clone()));
        }
        let wrapped = self.children.iter().find(|child| wrappers.contains(&child.name.as_str()));
        Ok(wrapped.unwrap_or(self).text.trim())
    }
}

fn append(open: &mut [Element], text: &str) {
    if let Some(element) = open.last_mut() {
        element.text.push_str(text);
    }
}

fn malformed(why: impl ToString) -> XmlError {
    XmlError::Malformed(why.to_string())
}

/// Decodes by the byte order mark, as UTF-8, or else by the declared encoding.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, XmlError> {
    let (encoding, skip) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let strictly = |e: &'static Encoding| {
        e.decode_without_bom_handling_and_without_replacement(&bytes[skip..])
    };
    strictly(encoding).or_else(|| strictly(declared_encoding(bytes)?)).ok_or(XmlError::Encoding)
}

fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = str::from_utf8(&bytes[..memchr::memchr(b'>', bytes)?]).ok()?;
    let label = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(document: &[u8]) -> Result<String, XmlError> {
        Element::parse(document, "urn:n", "a").and_then(|a| a.value(&[]).map(str::to_owned))
    }

    #[test]
    fn references_and_cdata_are_text() {
        assert_eq!(text(b"<a xmlns='urn:n'>x&amp;&#x41;<![CDATA[<]]></a>").unwrap(), "x&A<");
    }

    #[test]
    fn marked_encodings_are_decoded() {
        let utf16: Vec<u8> = "\u{feff}<a>é</a>".encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(text(&utf16).unwrap(), "é");
        assert_eq!(text("\u{feff}<a>é</a>".as_bytes()).unwrap(), "é");
        assert_eq!(text(b"<?xml version='1.0' encoding='ISO-8859-1'?><a>\xe9</a>").unwrap(), "é");
        assert_eq!(text(b"<a>\xe9</a>"), Err(XmlError::Encoding));
    }

    #[test]
    fn unsafe_or_broken_documents_are_refused() {
        assert_eq!(text(b"<!DOCTYPE a [<!ENTITY x 'y'>]><a>&x;</a>"), Err(XmlError::Dtd));
        assert_eq!(text("<a>".repeat(33).as_bytes()), Err(XmlError::TooLarge));
        assert_eq!(text(b"<a xmlns='urn:other'/>"), Err(XmlError::Root("a")));
        for broken in ["<a><b></b>", "<a></b>", "<a/><a/>", "<a>&x;</a>", "<p:a/>"] {
            assert!(matches!(text(broken.as_bytes()), Err(XmlError::Malformed(_))), "{broken}");
        }
    }
}
