//! The value of WWW-Authenticate and Proxy-Authenticate (RFC 3261 22.4, RFC 8760).

use super::syntax::{is_token, named, split_outside_quotes};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Challenge<'a> {
    pub scheme: &'a str,
    params: &'a str,
}

impl<'a> Challenge<'a> {
    /// Reads one header line: challenges are never joined by commas (RFC 3261 7.3.1).
    pub fn parse(line: &'a str) -> Option<Self> {
        let (scheme, params) = line.trim_ascii().split_once([' ', '\t'])?;
        is_token(scheme).then_some(Self { scheme, params })
    }

    /// A parameter without its quotes.
    pub fn param(&self, name: &str) -> Option<&'a str> {
        named(split_outside_quotes(self.params, b','), name)
    }

    pub fn algorithm(&self) -> &'a str {
        self.param("algorithm").unwrap_or("MD5")
    }

    /// The qualities of protection on offer.
    pub fn qop(&self) -> impl Iterator<Item = &'a str> {
        split_outside_quotes(self.param("qop").unwrap_or_default(), b',')
    }
}
