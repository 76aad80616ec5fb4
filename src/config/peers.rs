//! `[[peer]]`: the MCPTT servers.

use std::net::{IpAddr, SocketAddr};

use lmr_adapters::Position;
use tokio_rustls::rustls::pki_types::ServerName;

use super::problem::suggest;
use super::table::Table;
use super::{Affiliation, Peer, ResourcePriority};
use crate::mcptt::Id;
use crate::sip::{PeerAddress, PeerConfig, PeerId, Tls, Transport};

const MAX_ADDRESSES: usize = 8;

/// Every peer of the file, also one with problems, so that a group can still name it.
pub struct Peers(Vec<Entry>);

struct Entry {
    peer: Peer,
    link: Option<PeerConfig>,
    /// Whether `controlling_function` and `participating_function` are set, well or badly.
    controls: bool,
    participates: bool,
}

impl Peers {
    /// The peer that a group names as its controlling function.
    pub fn controlling(&self, group: &mut Table<'_>) -> Option<(PeerId, &Peer)> {
        self.named_by(group, "controlling_function", |entry| entry.controls)
    }

    /// The peer that a member names as its participating function.
    pub fn participating(&self, member: &mut Table<'_>) -> Option<(PeerId, &Peer)> {
        self.named_by(member, "participating_function", |entry| entry.participates)
    }

    /// The place that the gateway's own other role will take.
    pub fn local(&self) -> PeerId {
        PeerId(self.0.len())
    }

    pub fn finish(self) -> Option<(Vec<Peer>, Vec<PeerConfig>)> {
        self.0.into_iter().map(|entry| Some((entry.peer, entry.link?))).collect()
    }

    fn named_by(
        &self,
        table: &mut Table<'_>,
        role: &str,
        has_role: fn(&Entry) -> bool,
    ) -> Option<(PeerId, &Peer)> {
        let name: String = table.required("peer", "\"county\"")?;
        let Some(index) = self.0.iter().position(|entry| entry.peer.name == name) else {
            let remedy = suggest(&name, self.0.iter().map(|entry| &*entry.peer.name));
            table.problem("peer", format!("no [[peer]] is named {name:?}; {remedy}"));
            return None;
        };
        if !has_role(&self.0[index]) {
            let remedy = format!("add {role} = \"sip:...\" to that [[peer]]");
            table.problem("peer", format!("the peer {name:?} has no {role}; {remedy}"));
        }
        Some((PeerId(index), &self.0[index].peer))
    }
}

/// `tls` is `Some(None)` if there is a `[sip.tls]` with problems.
pub fn read(
    tables: Vec<Table<'_>>,
    listen: Option<SocketAddr>,
    tls: Option<Option<&Tls>>,
    site: Option<Position>,
) -> Peers {
    let mut entries: Vec<Entry> = Vec::new();
    for mut table in tables {
        let name = table.name(entries.iter().map(|entry| &*entry.peer.name));
        let link = link(&mut table);
        let secure = link.as_ref().is_some_and(|link| link.transport == Transport::Tls);
        if secure && tls.is_none() {
            table.problem(
                "transport",
                "TLS needs certificates; add [sip.tls] with certificate, key and ca",
            );
        }
        let listen = match secure {
            true => tls.flatten().map(|tls| ("sip.tls.listen", tls.address.ip())),
            false => listen.map(|listen| ("sip.listen", listen.ip())),
        };
        for address in link.iter().flat_map(PeerConfig::addresses) {
            let same = |link: &PeerConfig| link.has(address);
            if let Some(twin) = entries.iter().find(|entry| entry.link.as_ref().is_some_and(same)) {
                let cause = format!("the peer {:?} has the same address", twin.peer.name);
                table.problem("address", format!("{cause}; make them one [[peer]]"));
            }
            if let (Some(listen), Some(address)) = (listen, address.literal()) {
                check_route(&table, listen, address.ip());
            }
        }
        let peer = peer(&mut table, name, site);
        let controls = table.has("controlling_function");
        let participates = table.has("participating_function");
        table.finish();
        entries.push(Entry { peer, link, controls, participates });
    }
    Peers(entries)
}

fn link(table: &mut Table<'_>) -> Option<PeerConfig> {
    let transport = table.optional("transport").unwrap_or_default();
    let addresses = addresses(table, transport);
    let server_name = server_name(table, transport);
    let accept_from = table.optional("accept_from").unwrap_or_default();
    let keepalive = table.seconds("keepalive_seconds");
    let mut addresses = addresses?.into_iter();
    let first = PeerConfig::new(addresses.next()?);
    let mut link =
        PeerConfig { backups: addresses.collect(), transport, server_name, accept_from, ..first };
    if let Some(interval) = keepalive {
        link.keepalive = (!interval.is_zero()).then_some(interval);
    }
    Some(link)
}

fn addresses(table: &mut Table<'_>, transport: Transport) -> Option<Vec<PeerAddress>> {
    table.expect("address", "\"mc.example:5060\"");
    // Text is read as a list of one, or of several with commas between.
    let texts: Vec<String> = table.optional("address")?;
    let parsed = texts.iter().map(|text| PeerAddress::parse(text, transport));
    let fault = match parsed.collect::<Result<Vec<_>, _>>() {
        Err(error) => error.to_string(),
        Ok(all) if all.is_empty() || all.len() > MAX_ADDRESSES => {
            format!("there are {} addresses; write from 1 to {MAX_ADDRESSES}", all.len())
        }
        Ok(all) => match (1..all.len()).find(|&index| all[..index].contains(&all[index])) {
            Some(index) => format!("{} is listed twice; remove one", all[index]),
            None => return Some(all),
        },
    };
    table.problem("address", fault);
    None
}

fn server_name(table: &mut Table<'_>, transport: Transport) -> Option<String> {
    let name: String = table.optional("server_name")?;
    if transport != Transport::Tls {
        table.problem(
            "server_name",
            "only TLS checks a name; add transport = \"tls\", or remove the key",
        );
    } else if ServerName::try_from(name.as_str()).is_err() {
        let remedy = "write the name in the peer's certificate, as in \"mc.example\"";
        table.problem("server_name", format!("{name:?} is no host name or IP address; {remedy}"));
    }
    Some(name)
}

fn check_route(table: &Table<'_>, (key, listen): (&str, IpAddr), peer: IpAddr) {
    let dual_stack = listen.is_ipv6() && listen.is_unspecified();
    if listen.is_ipv4() != peer.is_ipv4() && !dual_stack {
        let remedy = "use IPv4 or IPv6 for both, or listen on \"[::]:5060\"";
        table.problem("address", format!("it cannot be reached from {key}, {listen}; {remedy}"));
    } else if listen.is_loopback() && !peer.is_loopback() {
        let remedy = "listen on an address that the peer can reach";
        table.warn("address", format!("{key} is {listen}, for this machine only; {remedy}"));
    }
}

fn peer(table: &mut Table<'_>, name: String, site: Option<Position>) -> Peer {
    let needs_position = table.optional("needs_position").unwrap_or(false);
    if needs_position && site.is_none() {
        table.problem(
            "needs_position",
            "the site has no position; add position = { latitude = 48.137, longitude = 11.575 } \
             to [gateway]",
        );
    }
    Peer {
        name,
        retired: false,
        controlling_function: table.parsed("controlling_function", "\"sip:cf@mc.example\""),
        participating_function: table.parsed("participating_function", "\"sip:pf@mc.example\""),
        private_function: table.parsed("private_function", "\"sip:private@mc.example\""),
        affiliation: table.optional("affiliation").unwrap_or_default(),
        booleans: table.optional("booleans").unwrap_or_default(),
        asserted_identity: table.optional("asserted_identity").unwrap_or_default(),
        receipts: table.optional("receipts").unwrap_or(true),
        tracks_users: table.optional("tracks_users").unwrap_or(false),
        cancel_needs_call: table.optional("cancel_needs_call").unwrap_or(false),
        fallback_position: site.filter(|_| needs_position),
        resource_priority: resource_priority(table.table("resource_priority")),
    }
}

impl Peer {
    /// The gateway's own other role.
    pub(super) fn local(controlling_function: Id, participating_function: Id) -> Self {
        Self {
            name: "this gateway".into(),
            retired: false,
            controlling_function: Some(controlling_function),
            participating_function: Some(participating_function),
            private_function: None,
            affiliation: Affiliation::Static,
            booleans: Default::default(),
            asserted_identity: Default::default(),
            receipts: true,
            tracks_users: true,
            cancel_needs_call: false,
            fallback_position: None,
            resource_priority: ResourcePriority::default(),
        }
    }
}

fn resource_priority(mut table: Table<'_>) -> ResourcePriority {
    let values: ResourcePriority = table.fields().unwrap_or_default();
    let ResourcePriority { normal, imminent_peril, emergency } = &values;
    for (key, value) in
        [("normal", normal), ("imminent_peril", imminent_peril), ("emergency", emergency)]
    {
        if !value.split(',').all(|item| is_r_value(item.trim_matches(' '))) {
            let remedy = "write a namespace and a priority, as in \"mcpttp.15\"";
            table.problem(key, format!("{value:?} is no Resource-Priority value; {remedy}"));
        }
    }
    table.finish();
    values
}

/// RFC 4412 section 3.1.
fn is_r_value(text: &str) -> bool {
    let is_token = |part: &str| {
        !part.is_empty()
            && part.chars().all(|c| c.is_ascii_alphanumeric() || "-!%*_+`'~".contains(c))
    };
    text.split_once('.').is_some_and(|(namespace, level)| is_token(namespace) && is_token(level))
}
