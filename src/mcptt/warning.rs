//! MCPTT warning codes (TS 24.379 4.4).

use crate::sip::Response;

/// A warning that the gateway sends or acts on. The discriminant is its code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Warning {
    NotAllowed = 100,
    IsFocusNotAssigned = 104,
    MayNotCallPrivately = 107,
    ProceededWithoutRequired = 111,
    Abandoned = 112,
    NotAMember = 116,
    GroupIsPrearranged = 117,
    GroupIsChat = 118,
    MayNotInitiate = 119,
    NotAffiliated = 120,
    MayNotJoin = 121,
    TooManyParticipants = 122,
    SessionExists = 123,
    NoSuchCall = 137,
    CannotDecrypt = 140,
    UserUnknown = 141,
    NoCalledParty = 145,
    InfoPending = 149,
    InvalidCombination = 150,
    NoSuchGroup = 163,
}

impl Warning {
    fn text(self) -> &'static str {
        match self {
            Self::NotAllowed => "function not allowed due to interworking",
            Self::IsFocusNotAssigned => "isfocus not assigned",
            Self::ProceededWithoutRequired => {
                "group call proceeded without all required group members"
            }
            Self::Abandoned => {
                "group call abandoned due to required group members not part of the group session"
            }
            Self::NotAMember => "user is not part of the MCPTT group",
            Self::GroupIsPrearranged => "the group identity indicated is a prearranged group",
            Self::GroupIsChat => "the group identity indicated is a chat group",
            Self::MayNotInitiate => "user is not authorised to initiate the group call",
            Self::NotAffiliated => "user is not affiliated to this group",
            Self::MayNotJoin => "user is not authorised to join the group call",
            Self::TooManyParticipants => "too many participants",
            Self::SessionExists => "MCPTT session already exists",
            Self::NoSuchCall => "the indicated group call does not exist",
            Self::CannotDecrypt => "unable to decrypt XML content",
            Self::UserUnknown => "user unknown to the participating function",
            Self::MayNotCallPrivately => "user not authorised to make private calls",
            Self::NoCalledParty => "unable to determine called party",
            Self::InfoPending => "SIP INFO request pending",
            Self::InvalidCombination => "invalid combinations of data received in MIME body",
            Self::NoSuchGroup => "the group identity indicated does not exist",
        }
    }

    /// Adds this warning to a response.
    pub fn on(self, response: Response) -> Response {
        response.with_header("Warning", format!("399 iwf \"{} {}\"", self as u16, self.text()))
    }

    /// A response with this warning.
    pub fn with_status(self, status: u16) -> Response {
        self.on(Response::new(status))
    }

    /// Whether a response has this warning. Texts vary between releases, so only the code counts.
    pub fn is_in(self, response: &Response) -> bool {
        texts(response).any(|text| {
            let digits = text.split(|c: char| !c.is_ascii_digit()).next();
            digits.and_then(|code| code.parse().ok()) == Some(self as u16)
        })
    }
}

fn texts(response: &Response) -> impl Iterator<Item = &str> {
    let values = response.headers.list("Warning");
    values.filter_map(|value| Some(value.split_once('"')?.1.trim_end_matches('"').trim()))
}

/// A response in a few safe words for an operator: `403 Forbidden (120 user is not ...)`.
pub fn describe(response: &Response) -> String {
    let status = format!("{} {}", response.status, response.reason);
    let line = match texts(response).next() {
        Some(warning) => format!("{status} ({warning})"),
        None => status,
    };
    line.chars().filter(|c| !c.is_control()).take(160).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_code_is_the_number_inside_the_quotes() {
        let has = |value: &str| {
            Warning::InfoPending.is_in(&Response::new(200).with_header("Warning", value))
        };
        assert!(has("399 cf \"149 SIP-INFO request pending\""));
        assert!(has("399 cf \"123 exists, really\", 399 cf \"149\""));
        assert!(!has("149 cf \"123 see 149\""));
        assert!(!has("399 cf \"1490 other\""));
    }
}
