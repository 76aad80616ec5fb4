//! The bodies of one SIP message, read and written together (TS 24.379 6.5).

use lmr_adapters::Position;

use super::sdp::{self, Description, SdpError};
use super::{Booleans, Id, Info, Warning, XmlError, location, resource_lists};
use crate::sip::{self, Part, Request, Response};

/// Why the bodies of a message cannot be acted on.
#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("{0}")]
    Mime(#[from] sip::BodyError),
    #[error("mcptt-info has {0}")]
    Info(#[from] XmlError),
    #[error("two different mcptt-info bodies")]
    TwoInfos,
}

impl BodyError {
    /// The answer to a request with this fault.
    pub fn response(&self) -> Response {
        match self {
            Self::Info(XmlError::Encrypted(_)) => Warning::CannotDecrypt.with_status(403),
            // The fault may quote the body, and the answer is kept for retransmissions.
            _ => Response::new(400).with_reason(format!("Bad body: {:.160}", self.to_string())),
        }
    }
}

/// What a received message carries.
#[derive(Debug, Default)]
pub struct Bodies {
    pub info: Option<Info>,
    /// Kept even when unusable, so that the indicators beside it are still heard.
    pub sdp: Option<Result<Description, SdpError>>,
    /// `None` also for a broken report: that must not cost the alert.
    pub position: Option<Position>,
    pub has_location: bool,
    /// Whom a private call is for. Empty also for a list that cannot be read.
    pub callees: Vec<Id>,
}

impl Bodies {
    /// A response cannot be refused, so bodies that cannot be read count as absent.
    pub fn of_response(response: &Response) -> Self {
        Self::read(response.parts()).unwrap_or_else(|error| {
            tracing::warn!(error = ?error.to_string(), "the body of a response was not read");
            Self::default()
        })
    }

    pub fn read(parts: Result<Vec<Part<'_>>, sip::BodyError>) -> Result<Self, BodyError> {
        let mut bodies = Self::default();
        for part in parts? {
            if part.is(Info::CONTENT_TYPE) {
                let info = Info::parse(part.bytes)?;
                if bodies.info.as_ref().is_some_and(|earlier| *earlier != info) {
                    return Err(BodyError::TwoInfos);
                }
                bodies.info = Some(info);
            } else if part.is(sdp::CONTENT_TYPE) {
                bodies.sdp = Some(Description::parse(part.bytes));
            } else if part.is(resource_lists::CONTENT_TYPE) {
                bodies.callees = resource_lists::parse(part.bytes).unwrap_or_default();
            } else if part.is(location::CONTENT_TYPE) {
                bodies.has_location = true;
                bodies.position = location::parse(part.bytes).unwrap_or_else(|error| {
                    tracing::warn!(error = ?error.to_string(), "a location report was not read");
                    None
                });
            }
        }
        Ok(bodies)
    }
}

/// What a message that we send carries.
#[derive(Debug, Default)]
pub struct Content {
    sdp: Option<String>,
    info: Option<String>,
    location: Option<String>,
    callee: Option<String>,
}

impl Content {
    pub fn info(info: &Info, booleans: Booleans) -> Self {
        Self { info: Some(info.to_xml(booleans)), ..Self::default() }
    }

    pub fn with_sdp(self, sdp: impl Into<Option<String>>) -> Self {
        Self { sdp: sdp.into(), ..self }
    }

    pub fn with_location(self, position: Option<Position>) -> Self {
        Self { location: Some(location::to_xml(position)), ..self }
    }

    pub fn with_callee(self, callee: &Id) -> Self {
        Self { callee: Some(resource_lists::to_xml(callee)), ..self }
    }

    pub fn on_request(&self, request: Request) -> Request {
        request.with_parts(&self.parts())
    }

    pub fn on_response(&self, response: Response) -> Response {
        response.with_parts(&self.parts())
    }

    fn parts(&self) -> Vec<Part<'_>> {
        let all = [
            (sdp::CONTENT_TYPE, &self.sdp),
            (Info::CONTENT_TYPE, &self.info),
            (resource_lists::CONTENT_TYPE, &self.callee),
            (location::CONTENT_TYPE, &self.location),
        ];
        let present = all.into_iter().filter_map(|(content_type, text)| {
            Some(Part { content_type, bytes: text.as_ref()?.as_bytes() })
        });
        present.collect()
    }
}
