//! Who takes part, and how each gateway is configured.

use std::net::SocketAddr;

/// Node 0 is the controlling function.
pub const CF: usize = 0;
pub const SITES: [usize; 2] = [1, 2];
pub const NAMES: [&str; 3] = ["cf", "north", "south"];
pub const GROUPS: [&str; 2] = ["sip:fire@cf.example", "sip:rail@cf.example"];

/// A radio on one group.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Caller {
    pub site: usize,
    pub unit: u32,
    pub group: usize,
}

impl Caller {
    pub fn all() -> impl Iterator<Item = Self> {
        let of = |site, unit| (0..GROUPS.len()).map(move |group| Self { site, unit, group });
        SITES.into_iter().flat_map(move |site| (1..=3).flat_map(move |unit| of(site, unit)))
    }

    pub fn user(self) -> String {
        format!("sip:{}@{}.example", self.unit, NAMES[self.site])
    }

    pub fn talkgroup(self) -> Option<u32> {
        Some(self.group as u32 + 1)
    }

    /// Unit 3 may raise but not cancel in the north, and may do neither in the south.
    pub fn may_raise(self) -> bool {
        (self.site, self.unit) != (2, 3)
    }
}

pub fn address(node: usize) -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 10 + node as u8], 5060 + node as u16))
}

/// `rail` is that group's kind.
pub fn configuration(node: usize, tracks_users: bool, rail: &str) -> String {
    let (name, listen) = (NAMES[node], address(node));
    let rest = if node == CF { controlling() } else { site(name, tracks_users) };
    let id = format!("id = '{}'\n", GROUPS[1]);
    let rest = rest.replace(&id, &format!("{id}kind = '{rail}'\n"));
    format!(
        "[gateway]\nidentity = 'sip:iwf@{name}.example'\nstate_dir = 'state'\n\
         [sip]\nlisten = '{listen}'\n{rest}"
    )
}

fn controlling() -> String {
    let peers = SITES.map(|site| {
        let (name, address) = (NAMES[site], address(site));
        format!(
            "[[peer]]\nname = '{name}'\naddress = '{address}'\nkeepalive_seconds = 0\n\
             participating_function = 'sip:iwf@{name}.example'\n"
        )
    });
    let members = [("north", "'alert', 'emergency'"), ("south", "")].map(|(name, may)| {
        format!(
            "[[group.member]]\nid = 'sip:9000@{name}.example'\npeer = '{name}'\naffiliated = true\n\
             units = 'sip:{{unit}}@{name}.example'\n\
             [[group.member]]\nid = 'sip:3@{name}.example'\npeer = '{name}'\nmay = [{may}]\n"
        )
    });
    let groups = GROUPS.map(|id| format!("[[group]]\nid = '{id}'\n{}", members.concat()));
    format!("[controlling]\nidentity = 'sip:cf@cf.example'\n{}{}", peers.concat(), groups.concat())
}

fn site(name: &str, tracks_users: bool) -> String {
    let groups = GROUPS.iter().zip(1..).map(|(id, talkgroup)| {
        format!("[[group]]\nid = '{id}'\npeer = 'cf'\nradio = 'air'\ntalkgroup = {talkgroup}\n")
    });
    format!(
        "[[peer]]\nname = 'cf'\naddress = '{}'\ncontrolling_function = 'sip:cf@cf.example'\n\
         affiliation = 'static'\nkeepalive_seconds = 0\ntracks_users = {tracks_users}\n\
         [[radio]]\nname = 'air'\nprotocol = 'loopback'\nuser_id = 'sip:{{unit}}@{name}.example'\n\
         gateway_unit = 9000\nemergency_group = '{}'\n{}",
        address(CF),
        GROUPS[0],
        groups.collect::<String>()
    )
}
