//! `[media]`: the ports of calls, the address that SDP names, and the mark on packets.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use super::table::Table;

/// Expedited Forwarding, the class of telephony in RFC 4594.
const EF: u8 = 46;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Media {
    /// `None` for those that the system hands out.
    pub ports: Option<RangeInclusive<u16>>,
    pub advertise: Option<IpAddr>,
    pub dscp: u8,
}

impl Default for Media {
    fn default() -> Self {
        Self { ports: None, advertise: None, dscp: EF }
    }
}

impl Media {
    /// A call leg has RTP on an even port, then RTCP and floor control. One more keeps RTP even.
    pub const PORTS_PER_LEG: usize = 4;

    /// The RTP port of each call leg that fits in `ports`.
    pub fn legs(ports: &RangeInclusive<u16>) -> impl Iterator<Item = u16> + use<> {
        let last = ports.end().saturating_sub(2);
        (*ports.start()..=last).skip_while(|port| port % 2 == 1).step_by(Self::PORTS_PER_LEG)
    }
}

pub fn read(mut table: Table<'_>) -> Media {
    let ports = table.optional::<Vec<u16>>("ports").and_then(|ports| {
        let fault = match ports[..] {
            [low, high] if low > high => "the lower port must come first",
            [low, _] if low < 1024 => "ports below 1024 are the system's",
            [low, high] if Media::legs(&(low..=high)).next().is_some() => return Some(low..=high),
            [_, _] => "no call fits, since each takes 4 ports",
            _ => "it must be the first port and the last",
        };
        table.problem("ports", format!("{fault}; write it like [20000, 20999]"));
        None
    });
    let advertise = table.parsed::<IpAddr>("advertise", "\"203.0.113.5\"");
    if advertise.is_some_and(|ip| ip.is_unspecified() || ip.is_multicast()) {
        table.problem("advertise", "no peer could send there; write the address that peers reach");
    }
    let dscp = table.within("dscp", 0..=63).unwrap_or(EF);
    table.finish();
    Media { ports, advertise: advertise.map(|ip| ip.to_canonical()), dscp }
}
