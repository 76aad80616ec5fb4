//! The headers that mark SIP as MCPTT between two servers (TS 24.379 6.3.2.1.3 and 6.3.3.1.2).

use super::Id;
use crate::sip::{Headers, Method, NameAddr, Request};

pub const INFO_PACKAGE: &str = "g.3gpp.mcptt-info";

const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";
const MCPTT_TAG: &str = "+g.3gpp.mcptt";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

/// A request outside a dialog, to another server's public service identity.
pub fn request(method: Method, to: &Id, asserted: &Id) -> Request {
    Request::new(method, to.as_str())
        .with_header("From", address(asserted))
        .with_header("To", address(to))
        .with_header("P-Asserted-Identity", address(asserted))
        .with_header("P-Asserted-Service", ICSI)
        .with_header("Accept-Contact", required(MCPTT_TAG))
        .with_header("Accept-Contact", required(ICSI_TAG))
}

fn address(id: &Id) -> String {
    ["<", id.as_str(), ">"].concat()
}

fn required(feature: &str) -> String {
    ["*;", feature, ";require;explicit"].concat()
}

/// A request in a dialog, which supplies the rest.
pub fn in_dialog(method: Method, asserted: &Id) -> Request {
    Request::new(method, "").with_header("P-Asserted-Identity", address(asserted))
}

/// The Contact of a participating function.
pub fn contact(uri: &str) -> String {
    ["<", uri, ">;", MCPTT_TAG, ";", ICSI_TAG].concat()
}

/// The Contact of a controlling function: the session identity.
pub fn focus_contact(uri: &str) -> String {
    contact(uri) + ";isfocus"
}

pub fn is_from_focus(headers: &Headers) -> bool {
    let mut contacts = headers.list("Contact").filter_map(|value| NameAddr::parse(value).ok());
    contacts.any(|contact| contact.param("isfocus").or(contact.param("+isfocus")).is_some())
}

/// Whether Accept-Contact has the MCPTT feature tag.
pub fn accepts_mcptt(headers: &Headers) -> bool {
    accepted_features(headers).any(|(name, _)| name.eq_ignore_ascii_case("g.3gpp.mcptt"))
}

/// Whether Accept-Contact names the MCPTT service.
pub fn accepts_icsi(headers: &Headers) -> bool {
    accepted_features(headers).any(|(name, value)| {
        name.eq_ignore_ascii_case("g.3gpp.icsi-ref")
            && value.split(',').any(|v| v.trim().to_ascii_lowercase().replace("%3a", ":") == ICSI)
    })
}

/// Some senders leave out the `+`, and some put both tags in one header.
fn accepted_features(headers: &Headers) -> impl Iterator<Item = (&str, &str)> {
    headers.list("Accept-Contact").flat_map(|value| value.split(';')).map(|feature| {
        let (name, value) = feature.split_once('=').unwrap_or((feature, ""));
        (name.trim().trim_start_matches('+'), value.trim().trim_matches('"'))
    })
}

/// Whether Resource-Priority has this value.
pub fn has_resource_priority(headers: &Headers, value: &str) -> bool {
    headers.list("Resource-Priority").any(|found| found.eq_ignore_ascii_case(value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn feature_tags_are_matched_whole_in_every_form() {
        let found = |value: &str| {
            let request =
                Request::new(Method::Invite, "sip:a").with_header("Accept-Contact", value);
            (accepts_mcptt(&request.headers), accepts_icsi(&request.headers))
        };
        assert_eq!(found(&format!("*;{MCPTT_TAG};{ICSI_TAG};require")), (true, true));
        assert_eq!(found(&format!("*; g.3gpp.mcptt, *;g.3gpp.icsi-ref=\"{ICSI}\"")), (true, true));
        assert_eq!(found(&format!("*;{ICSI_TAG}")), (false, true));
        assert_eq!(
            found(&format!("*;+g.3gpp.mcptt2;+g.3gpp.icsi-ref=\"{ICSI}x\"")),
            (false, false)
        );
    }
}
