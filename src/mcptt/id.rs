//! MCPTT IDs and group IDs, and the pattern that gives a radio its MCPTT ID.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use lmr_adapters::UnitId;
use serde::{Deserialize, Serialize};

const MAX_LEN: usize = 255;

/// Why a text is no identity.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum IdError {
    #[error("it is not a URI such as sip:name@domain")]
    NotUri,
    #[error("a URI cannot hold the character {0:?}")]
    Character(char),
    #[error("it is longer than {MAX_LEN} bytes")]
    TooLong,
    #[error("it must hold {{unit}} exactly once, as in sip:{{unit}}@iwf.example")]
    Placeholder,
}

/// A URI that names a user, a group or a server. It is safe to write into a header or a log.
///
/// The scheme and a SIP host are kept in lower case, so equal identities compare equal.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Id(Arc<str>);

impl Id {
    /// An identity in a private scheme, for what has only a number.
    pub(crate) fn numbered(scheme: &'static str, number: u64) -> Self {
        Self(format!("{scheme}:{number}").into())
    }

    /// Takes back the text of an earlier [`Id::as_str`].
    pub(crate) fn checked_before(text: &str) -> Self {
        Self(text.into())
    }

    /// The name of the private call between two users. `None` if that would be too long.
    pub fn private(a: &Self, b: &Self) -> Option<Self> {
        format!("private:{},{}", a.min(b), a.max(b)).parse().ok()
    }

    /// Each way to read the name of a private call as two users, in either order.
    pub fn private_parties(&self) -> impl Iterator<Item = (Self, Self)> {
        let both = self.0.strip_prefix("private:").unwrap_or_default();
        let pairs = both.match_indices(',').filter_map(|(at, _)| {
            both[..at].parse::<Self>().ok().zip(both[at + 1..].parse::<Self>().ok())
        });
        pairs.flat_map(|(a, b)| [(a.clone(), b.clone()), (b, a)])
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Id {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        if text.len() > MAX_LEN {
            return Err(IdError::TooLong);
        }
        let forbidden = |c: &char| c.is_control() || c.is_whitespace() || "<>\"\\{}".contains(*c);
        if let Some(c) = text.chars().find(forbidden) {
            return Err(IdError::Character(c));
        }
        let (scheme, rest) = text.split_once(':').ok_or(IdError::NotUri)?;
        let is_scheme = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c));
        if !is_scheme || rest.is_empty() {
            return Err(IdError::NotUri);
        }
        let mut id = text.to_owned();
        id[..scheme.len()].make_ascii_lowercase();
        if id.starts_with("sip:") || id.starts_with("sips:") {
            let host = id.find('@').unwrap_or(scheme.len());
            let end = id[host..].find([';', '?']).map_or(id.len(), |n| host + n);
            id[host..end].make_ascii_lowercase();
        }
        Ok(Self(id.into()))
    }
}

impl TryFrom<String> for Id {
    type Error = IdError;

    fn try_from(text: String) -> Result<Self, IdError> {
        text.parse()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A URI with `{unit}` where a radio's decimal identity goes.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct UserPattern {
    before: String,
    after: String,
}

impl UserPattern {
    /// The MCPTT ID of a radio.
    pub fn user(&self, unit: UnitId) -> Id {
        Id(format!("{}{unit}{}", self.before, self.after).into())
    }

    /// The radio that has this MCPTT ID.
    pub fn unit(&self, user: &Id) -> Option<UnitId> {
        let digits = user.0.strip_prefix(&self.before)?.strip_suffix(&self.after)?;
        digits.parse().ok().filter(|unit: &UnitId| unit.to_string() == digits)
    }

    /// Whether a radio of each pattern could get the same MCPTT ID. It errs toward yes.
    pub fn could_collide(&self, other: &Self) -> bool {
        let digits =
            |rest: Option<&str>| rest.is_some_and(|r| r.bytes().all(|b| b.is_ascii_digit()));
        let (a, b) = (self, other);
        (digits(a.before.strip_prefix(&b.before)) || digits(b.before.strip_prefix(&a.before)))
            && (digits(a.after.strip_suffix(&b.after)) || digits(b.after.strip_suffix(&a.after)))
    }
}

impl FromStr for UserPattern {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        const PLACEHOLDER: &str = "{unit}";
        if text.matches(PLACEHOLDER).count() != 1 {
            return Err(IdError::Placeholder);
        }
        // The longest ID that the pattern can give proves all of them valid.
        let widest = UnitId::MAX.to_string();
        let sample: Id = text.replace(PLACEHOLDER, &widest).parse()?;
        let at = text.find(PLACEHOLDER).ok_or(IdError::Placeholder)?;
        Ok(Self { before: sample.0[..at].into(), after: sample.0[at + widest.len()..].into() })
    }
}

impl TryFrom<String> for UserPattern {
    type Error = IdError;

    fn try_from(text: String) -> Result<Self, IdError> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(text: &str) -> UserPattern {
        text.parse().unwrap()
    }

    #[test]
    fn scheme_and_host_ignore_case_but_the_user_does_not() {
        let id: Id = "SIP:Fire@MC.Example;x=Y".parse().unwrap();
        assert_eq!(id.as_str(), "sip:Fire@mc.example;x=Y");
    }

    #[test]
    fn text_that_could_break_a_header_is_refused() {
        assert_eq!("sip:a\r\nVia:b".parse::<Id>(), Err(IdError::Character('\r')));
        assert_eq!("sip:a>;tag=1".parse::<Id>(), Err(IdError::Character('>')));
        assert_eq!("fire".parse::<Id>(), Err(IdError::NotUri));
    }

    #[test]
    fn a_pattern_maps_one_unit_to_one_id() {
        let pattern = pattern("sip:{unit}@IWF.example");
        assert_eq!(pattern.user(1001).as_str(), "sip:1001@iwf.example");
        assert_eq!(pattern.unit(&pattern.user(1001)), Some(1001));
        assert_eq!(pattern.unit(&"sip:01001@iwf.example".parse().unwrap()), None);
        assert_eq!(pattern.unit(&"sip:+1001@iwf.example".parse().unwrap()), None);
    }

    #[test]
    fn patterns_that_differ_only_in_digits_collide() {
        let plain = pattern("sip:{unit}@a");
        assert!(plain.could_collide(&plain));
        assert!(plain.could_collide(&pattern("sip:1{unit}@a")));
        assert!(pattern("sip:{unit}0@a").could_collide(&pattern("sip:1{unit}@a")));
        assert!(!plain.could_collide(&pattern("sip:dmr-{unit}@a")));
        assert!(!pattern("sip:1{unit}@a").could_collide(&pattern("sip:2{unit}@a")));
        assert!(!plain.could_collide(&pattern("sip:{unit}@b")));
    }
}
