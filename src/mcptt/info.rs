//! The mcptt-info body (TS 24.379 F.1).

use std::fmt::{self, Write};

use quick_xml::escape::partial_escape;
use serde::Deserialize;

use super::Id;
use super::xml::{Element, XmlError};

const NAMESPACE: &str = "urn:3gpp:ns:mcpttInfo:1.0";
const MAX_TEXT: usize = 255;

/// How indicators are written. Some servers read only `<alert-ind>true</alert-ind>`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Booleans {
    #[default]
    Schema,
    Bare,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SessionType {
    Prearranged,
    Chat,
    Private,
    Other(String),
}

impl SessionType {
    pub fn name(&self) -> &str {
        match self {
            Self::Prearranged => "prearranged",
            Self::Chat => "chat",
            Self::Private => "private",
            Self::Other(name) => name,
        }
    }

    fn from_name(name: String) -> Self {
        let known = [Self::Prearranged, Self::Chat, Self::Private];
        known.into_iter().find(|kind| kind.name() == name).unwrap_or(Self::Other(name))
    }
}

/// The elements of `mcptt-Params` that the gateway uses. An absent indicator is not a false one.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Info {
    pub session_type: Option<SessionType>,
    /// Toward the controlling function, the group. From it, the user addressed.
    pub request_uri: Option<Id>,
    pub calling_user: Option<Id>,
    pub called_party: Option<Id>,
    pub calling_group: Option<Id>,
    pub emergency: Option<bool>,
    pub alert: Option<bool>,
    pub imminent_peril: Option<bool>,
    /// The constituent group of a temporary group.
    pub associated_group: Option<Id>,
    /// Whose alert is cancelled, when it is not the sender's.
    pub originated_by: Option<Id>,
    pub client_id: Option<String>,
    pub alert_rcvd: Option<bool>,
    pub emergency_rcvd: Option<bool>,
    /// The sender's own emergency is over, but other users' stand (12.1.3.2).
    pub outstanding_emergency: Option<bool>,
    /// The `request-type` or `response-type` that marks another kind of MESSAGE (6.3.1.3).
    pub other_kind: Option<String>,
}

impl Info {
    pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-info+xml";

    /// Reads the elements in any order, wrapped or bare, in `anyExt` or beside it.
    pub fn parse(bytes: &[u8]) -> Result<Self, XmlError> {
        let root = Element::parse(bytes, NAMESPACE, "mcpttinfo")?;
        let mut info = Self::default();
        let params = root.children.iter().filter(|child| child.name == "mcptt-Params");
        for element in params.flat_map(|params| &params.children) {
            match element.name.as_str() {
                "anyExt" => element.children.iter().try_for_each(|child| info.read(child))?,
                _ => info.read(element)?,
            }
        }
        Ok(info)
    }

    fn read(&mut self, e: &Element) -> Result<(), XmlError> {
        match e.name.as_str() {
            "session-type" => {
                set(&mut self.session_type, e, |v| text(v).map(SessionType::from_name))
            }
            "mcptt-request-uri" => set(&mut self.request_uri, e, id),
            "mcptt-calling-user-id" => set(&mut self.calling_user, e, id),
            "mcptt-called-party-id" => set(&mut self.called_party, e, id),
            "mcptt-calling-group-id" => set(&mut self.calling_group, e, id),
            "emergency-ind" => set(&mut self.emergency, e, boolean),
            "alert-ind" => set(&mut self.alert, e, boolean),
            "imminentperil-ind" => set(&mut self.imminent_peril, e, boolean),
            "associated-group-id" => set(&mut self.associated_group, e, id),
            "originated-by" => set(&mut self.originated_by, e, id),
            "mcptt-client-id" => set(&mut self.client_id, e, text),
            "alert-ind-rcvd" => set(&mut self.alert_rcvd, e, boolean),
            "emergency-ind-rcvd" => set(&mut self.emergency_rcvd, e, boolean),
            "outstanding-emergency-ind" => set(&mut self.outstanding_emergency, e, boolean),
            "request-type" | "response-type" => set(&mut self.other_kind, e, text),
            _ => Ok(()),
        }
    }

    /// Whether it confirms a request of ours (6.3.3.1.20). Test this before the indicators.
    pub fn is_receipt(&self) -> bool {
        self.alert_rcvd == Some(true) || self.emergency_rcvd == Some(true)
    }

    /// Whether it starts, ends or refuses anything.
    pub fn has_indicator(&self) -> bool {
        self.emergency.or(self.alert).or(self.imminent_peril).is_some()
    }

    /// Whether it ends an alert. Beside a true `emergency-ind`, false only means "no new alert".
    pub fn ends_alert(&self) -> bool {
        self.alert == Some(false) && self.emergency != Some(true)
    }

    /// Writes the body, in the order of the schema.
    pub fn to_xml(&self, booleans: Booleans) -> String {
        let mut xml = Writer { out: String::with_capacity(768), booleans };
        xml.out.push_str("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<mcpttinfo xmlns=\"");
        xml.out.push_str(NAMESPACE);
        xml.out.push_str("\"><mcptt-Params>");
        xml.plain("session-type", self.session_type.as_ref().map(SessionType::name));
        xml.uri("mcptt-request-uri", &self.request_uri);
        xml.uri("mcptt-calling-user-id", &self.calling_user);
        xml.uri("mcptt-called-party-id", &self.called_party);
        xml.uri("mcptt-calling-group-id", &self.calling_group);
        xml.boolean("emergency-ind", self.emergency);
        xml.boolean("alert-ind", self.alert);
        xml.boolean("imminentperil-ind", self.imminent_peril);
        xml.uri("associated-group-id", &self.associated_group);
        xml.uri("originated-by", &self.originated_by);
        xml.wrapped("mcptt-client-id", "mcpttString", self.client_id.as_deref());
        xml.boolean("alert-ind-rcvd", self.alert_rcvd);
        if self.emergency_rcvd.or(self.outstanding_emergency).is_some() {
            xml.out.push_str("<anyExt>");
            xml.boolean("emergency-ind-rcvd", self.emergency_rcvd);
            xml.boolean("outstanding-emergency-ind", self.outstanding_emergency);
            xml.out.push_str("</anyExt>");
        }
        xml.out.push_str("</mcptt-Params></mcpttinfo>");
        xml.out
    }
}

/// The indicators on one line, such as `emergency=false alert=false`.
impl fmt::Display for Info {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let indicators = [
            ("emergency", self.emergency),
            ("alert", self.alert),
            ("imminent-peril", self.imminent_peril),
            ("outstanding", self.outstanding_emergency),
        ];
        let set =
            indicators.iter().filter_map(|(name, value)| Some(format!("{name}={}", (*value)?)));
        let receipt = self.is_receipt().then(|| "receipt".to_owned());
        f.pad(&receipt.into_iter().chain(set).collect::<Vec<_>>().join(" "))
    }
}

/// Fills a field from its element. An empty element counts as absent.
fn set<T: PartialEq>(
    field: &mut Option<T>,
    element: &Element,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<(), XmlError> {
    let text = element.value(&["mcpttURI", "mcpttString", "mcpttBoolean"])?;
    if text.is_empty() {
        return Ok(());
    }
    let value = parse(text).ok_or_else(|| XmlError::Value(element.name.clone()))?;
    if field.as_ref().is_some_and(|earlier| *earlier != value) {
        return Err(XmlError::Contradiction(element.name.clone()));
    }
    *field = Some(value);
    Ok(())
}

fn boolean(text: &str) -> Option<bool> {
    match text {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

fn id(text: &str) -> Option<Id> {
    text.parse().ok()
}

fn text(text: &str) -> Option<String> {
    (text.len() <= MAX_TEXT && !text.contains(char::is_control)).then(|| text.to_owned())
}

struct Writer {
    out: String,
    booleans: Booleans,
}

impl Writer {
    fn plain(&mut self, name: &str, value: Option<&str>) {
        if let Some(value) = value.map(partial_escape) {
            let _ = write!(self.out, "<{name}>{value}</{name}>");
        }
    }

    fn wrapped(&mut self, name: &str, inner: &str, value: Option<&str>) {
        if let Some(value) = value.map(partial_escape) {
            let _ = write!(self.out, "<{name} type=\"Normal\"><{inner}>{value}</{inner}></{name}>");
        }
    }

    fn uri(&mut self, name: &str, value: &Option<Id>) {
        self.wrapped(name, "mcpttURI", value.as_ref().map(Id::as_str));
    }

    fn boolean(&mut self, name: &str, value: Option<bool>) {
        let value = value.map(|on| if on { "true" } else { "false" });
        match self.booleans {
            Booleans::Schema => self.wrapped(name, "mcpttBoolean", value),
            Booleans::Bare => self.plain(name, value),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn params(inner: &str) -> Result<Info, XmlError> {
        let xml = format!(
            "<mcpttinfo xmlns='{NAMESPACE}'><mcptt-Params>{inner}</mcptt-Params></mcpttinfo>"
        );
        Info::parse(xml.as_bytes())
    }

    #[test]
    fn every_form_of_an_indicator_is_read() {
        for form in [
            "<alert-ind type='Normal'><mcpttBoolean>true</mcpttBoolean></alert-ind>",
            "<alert-ind>\n <mcpttBoolean> 1 </mcpttBoolean>\n</alert-ind>",
            "<alert-ind>true</alert-ind>",
            "<m:alert-ind xmlns:m='urn:3gpp:ns:mcpttInfo:1.0'>true</m:alert-ind>",
            "<broadcast-ind><mcpttBoolean>0</mcpttBoolean></broadcast-ind><alert-ind>1</alert-ind>",
        ] {
            assert_eq!(params(form).unwrap(), Info { alert: Some(true), ..Info::default() });
        }
    }

    #[test]
    fn bare_uris_and_any_order_are_read() {
        let info = params(
            "<mcptt-request-uri>tel:g006</mcptt-request-uri><session-type>chat</session-type>",
        );
        let info = info.unwrap();
        assert_eq!(info.request_uri.unwrap().as_str(), "tel:g006");
        assert_eq!(info.session_type, Some(SessionType::Chat));
    }

    #[test]
    fn a_receipt_marker_is_no_indicator() {
        for form in [
            "<alert-ind-rcvd>true</alert-ind-rcvd>",
            "<emergency-ind-rcvd>true</emergency-ind-rcvd>",
            "<anyExt><emergency-ind-rcvd><mcpttBoolean>1</mcpttBoolean></emergency-ind-rcvd></anyExt>",
        ] {
            let info = params(form).unwrap();
            assert!(info.is_receipt() && !info.has_indicator(), "{form}");
        }
    }

    #[test]
    fn foreign_and_nested_lookalikes_are_skipped() {
        let info = params(
            "<x:emergency-ind xmlns:x='urn:x'>false</x:emergency-ind>\
             <emergency-ind xmlns=''>false</emergency-ind>\
             <x:box xmlns:x='urn:x'><emergency-ind>false</emergency-ind></x:box>\
             <anyExt><later><emergency-ind>false</emergency-ind></later></anyExt>",
        );
        assert_eq!(info.unwrap(), Info::default());
    }

    #[test]
    fn a_value_that_cannot_be_trusted_is_an_error_and_never_false() {
        let name = || "emergency-ind".to_owned();
        assert_eq!(params("<emergency-ind>no</emergency-ind>"), Err(XmlError::Value(name())));
        assert_eq!(params("<emergency-ind type='Encrypted'/>"), Err(XmlError::Encrypted(name())));
        assert_eq!(
            params("<emergency-ind>1</emergency-ind><emergency-ind>0</emergency-ind>"),
            Err(XmlError::Contradiction(name()))
        );
    }

    #[test]
    fn it_writes_either_form_and_escapes_text() {
        let info = Info {
            calling_user: "sip:a&b@x".parse().ok(),
            emergency: Some(false),
            client_id: Some("</x>".into()),
            ..Info::default()
        };
        let schema = info.to_xml(Booleans::Schema);
        assert!(schema.contains("<mcpttURI>sip:a&amp;b@x</mcpttURI>"));
        assert!(schema.contains("<mcpttString>&lt;/x&gt;</mcpttString>"));
        assert!(schema.contains("<emergency-ind type=\"Normal\"><mcpttBoolean>false<"));
        assert!(info.to_xml(Booleans::Bare).contains("<emergency-ind>false</emergency-ind>"));
    }
}
