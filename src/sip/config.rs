//! The settings of an endpoint and its peers.

use std::collections::HashMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use serde::Deserialize;

use super::Tls;

/// The class of signalling in RFC 4594.
const CS5: u8 = 40;
const NOWHERE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

/// The addresses of the host names that have been resolved.
pub type Names = HashMap<PeerAddress, Vec<SocketAddr>>;

#[derive(Debug, Clone)]
pub struct Config {
    /// Where peers reach us. It goes in Via and Contact.
    pub address: SocketAddr,
    /// What to tell peers instead, behind a NAT. The daemon puts it in `address`.
    pub advertise: Option<Source>,
    pub tls: Option<Tls>,
    pub dscp: u8,
    /// The URI in the From of keepalives.
    pub identity: String,
    /// RFC 3261's estimate of the round-trip time.
    pub t1: Duration,
    /// The session interval that we ask for (RFC 4028).
    pub session_expires: Duration,
    pub peers: Vec<PeerConfig>,
}

impl Config {
    pub fn new(address: SocketAddr, identity: impl Into<String>, peers: Vec<PeerConfig>) -> Self {
        Self {
            address,
            advertise: None,
            tls: None,
            dscp: CS5,
            identity: identity.into(),
            t1: Duration::from_millis(500),
            session_expires: Duration::from_secs(1800),
            peers,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PeerConfig {
    pub address: PeerAddress,
    /// Where it is too, in order of preference.
    pub backups: Vec<PeerAddress>,
    pub transport: Transport,
    /// The name that its certificate must bear, if not the host of an address.
    pub server_name: Option<String>,
    /// Further addresses that it sends from.
    pub accept_from: Vec<Source>,
    /// The time between OPTIONS requests; `None` for none.
    pub keepalive: Option<Duration>,
}

impl PeerConfig {
    pub fn new(address: PeerAddress) -> Self {
        Self {
            address,
            backups: Vec::new(),
            transport: Transport::default(),
            server_name: None,
            accept_from: Vec::new(),
            keepalive: Some(Duration::from_secs(30)),
        }
    }

    /// Holds the place of a peer that is gone. Nothing is accepted from it or sent to it.
    pub fn retired() -> Self {
        Self { keepalive: None, ..Self::new(PeerAddress::Ip(NOWHERE)) }
    }

    pub fn is_retired(&self) -> bool {
        self.address == PeerAddress::Ip(NOWHERE)
    }

    pub fn addresses(&self) -> impl Iterator<Item = &PeerAddress> {
        std::iter::once(&self.address).filter(|_| !self.is_retired()).chain(&self.backups)
    }

    pub fn has(&self, address: &PeerAddress) -> bool {
        self.addresses().any(|own| own == address)
    }

    /// Each place where it listens, once and in order of preference.
    pub fn resolve(&self, names: &Names) -> Vec<(&PeerAddress, SocketAddr)> {
        let mut places = Vec::new();
        for name in self.addresses() {
            let found = names.get(name).into_iter().flatten().copied();
            for address in found.chain(name.literal()) {
                if places.iter().all(|(_, known)| *known != address) {
                    places.push((name, address));
                }
            }
        }
        places
    }

    /// The name that its certificate must bear at one of its addresses.
    pub fn server_name_at(&self, address: &PeerAddress) -> String {
        self.server_name.clone().unwrap_or_else(|| address.host())
    }

    /// The names of which its certificate must bear one when it connects to us.
    pub fn server_names(&self) -> impl Iterator<Item = String> {
        self.addresses().map(|address| self.server_name_at(address))
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    #[default]
    Udp,
    Tcp,
    Tls,
}

impl Transport {
    /// Its name in Via.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
        }
    }

    pub fn is_reliable(self) -> bool {
        self != Self::Udp
    }

    pub fn default_port(self) -> u16 {
        if self == Self::Tls { 5061 } else { 5060 }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error(
        "{0:?} is not the address of a peer: write a host name or IP address and a port, \
         such as \"mc.example:5060\", \"192.0.2.7:5060\" or \"[2001:db8::7]:5060\""
    )]
    Peer(String),
    #[error(
        "{0:?} is not the address of a host: write an IP address with or without \
         a port, such as \"192.0.2.7\" or \"[2001:db8::7]:5062\""
    )]
    Source(String),
}

/// Where a peer listens. Written without a port, it is 5060.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "String")]
pub enum PeerAddress {
    Ip(SocketAddr),
    Name { host: String, port: u16 },
}

impl PeerAddress {
    /// The address, unless it has to be looked up.
    pub fn literal(&self) -> Option<SocketAddr> {
        match self {
            Self::Ip(address) => Some(*address),
            Self::Name { .. } => None,
        }
    }

    pub fn host(&self) -> String {
        match self {
            Self::Ip(address) => address.ip().to_string(),
            Self::Name { host, .. } => host.trim_end_matches('.').into(),
        }
    }

    pub fn port(&self) -> u16 {
        match self {
            Self::Ip(address) => address.port(),
            Self::Name { port, .. } => *port,
        }
    }
}

/// Turns an IPv4-mapped IPv6 address into the IPv4 address that it stands for.
pub fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}

impl From<SocketAddr> for PeerAddress {
    fn from(address: SocketAddr) -> Self {
        Self::Ip(canonical(address))
    }
}

impl FromStr for PeerAddress {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        Self::parse(text, Transport::Udp)
    }
}

impl PeerAddress {
    /// Without a port, it has the usual one of `transport`.
    pub fn parse(text: &str, transport: Transport) -> Result<Self, AddressError> {
        let usual = transport.default_port();
        if let Ok(Source { ip, port }) = text.parse() {
            let with_scope = text.parse::<SocketAddr>();
            return Ok(with_scope.unwrap_or((ip, port.unwrap_or(usual)).into()).into());
        }
        let (host, port) = match text.split_once(':') {
            Some((host, port)) => (host, port.parse().ok().filter(|&port| port != 0)),
            None => (text, Some(usual)),
        };
        match port {
            Some(port) if is_host_name(host) => Ok(Self::Name { host: host.into(), port }),
            _ => Err(AddressError::Peer(text.into())),
        }
    }
}

fn is_host_name(host: &str) -> bool {
    let is_label = |label: &str| {
        !label.is_empty() && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
    };
    // Digits and dots alone are a mistyped IPv4 address.
    host.bytes().any(|b| b.is_ascii_alphabetic())
        && host.strip_suffix('.').unwrap_or(host).split('.').all(is_label)
}

impl TryFrom<String> for PeerAddress {
    type Error = AddressError;

    fn try_from(text: String) -> Result<Self, AddressError> {
        text.parse()
    }
}

impl fmt::Display for PeerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(address) => address.fmt(f),
            Self::Name { host, port } => write!(f, "{host}:{port}"),
        }
    }
}

/// An address that a peer sends from: one port of a host, or all of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct Source {
    pub ip: IpAddr,
    pub port: Option<u16>,
}

impl Source {
    pub fn or_port(self, port: u16) -> SocketAddr {
        SocketAddr::new(self.ip, self.port.unwrap_or(port))
    }
}

impl FromStr for Source {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
        let with_port =
            text.parse().map(|address: SocketAddr| (address.ip(), Some(address.port())));
        match with_port.or_else(|_| bare.parse().map(|ip| (ip, None))) {
            Ok((ip, port)) if !ip.is_unspecified() && port != Some(0) => {
                Ok(Self { ip: ip.to_canonical(), port })
            }
            _ => Err(AddressError::Source(text.into())),
        }
    }
}

impl TryFrom<String> for Source {
    type Error = AddressError;

    fn try_from(text: String) -> Result<Self, AddressError> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peer_addresses() {
        for (text, read) in [
            ("192.0.2.7", "192.0.2.7:5060"),
            ("[2001:db8::7]:5070", "[2001:db8::7]:5070"),
            ("2001:db8::7", "[2001:db8::7]:5060"),
            ("[::ffff:192.0.2.7]:5070", "192.0.2.7:5070"),
            ("mc.example", "mc.example:5060"),
            ("localhost:5070", "localhost:5070"),
        ] {
            assert_eq!(text.parse::<PeerAddress>().unwrap().to_string(), read);
        }
        for text in ["", "sip:mc.example", "mc:0", "mc:70000", "192.0.2.300", "0.0.0.0:5060", "a b"]
        {
            assert_eq!(text.parse::<PeerAddress>(), Err(AddressError::Peer(text.into())));
        }
    }

    #[test]
    fn sources_are_ip_addresses() {
        assert_eq!("[::1]".parse::<Source>().unwrap().port, None);
        assert_eq!("192.0.2.7:5062".parse::<Source>().unwrap().port, Some(5062));
        assert!("mc.example".parse::<Source>().is_err());
    }
}
