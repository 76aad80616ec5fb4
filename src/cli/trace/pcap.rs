//! A pcap file of Wireshark's exported PDUs. That link type carries a whole message with its
//! addresses, so no IP or TCP header is made up, and SIP that went over TLS can be read.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::{Failure, Item, Kind};

const MAGIC: u32 = 0xa1b2_c3d4;
const VERSION: u32 = 2 << 16 | 4;
const SNAP_LENGTH: u32 = 262_144;
const LINKTYPE_WIRESHARK_UPPER_PDU: u32 = 252;

// From Wireshark's wsutil/exported_pdu_tlvs.h. Each source tag is followed by its destination's.
const END_OF_OPTIONS: u16 = 0;
const DISSECTOR_NAME: u16 = 12;
const IPV4_SOURCE: u16 = 20;
const IPV6_SOURCE: u16 = 22;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const PORT_TCP: u32 = 2;
const PORT_UDP: u32 = 3;

/// Facility daemon, severity informational.
const SYSLOG_PRIORITY: u8 = 3 << 3 | 6;

/// Each packet is written at once, so the file is whole however the trace ends.
pub struct Capture {
    path: PathBuf,
    file: File,
}

impl Capture {
    pub fn create(path: &Path) -> Result<Self, Failure> {
        // It will say who was in danger, and where.
        let file =
            OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path);
        let mut capture = Self { file: file.map_err(|it| failure(path, &it))?, path: path.into() };
        capture.put(&[MAGIC, VERSION, 0, 0, SNAP_LENGTH, LINKTYPE_WIRESHARK_UPPER_PDU], &[])?;
        Ok(capture)
    }

    pub fn write(&mut self, item: &Item) -> Result<(), Failure> {
        let pdu = pdu(item);
        let (seconds, micros) = ((item.at_us / 1_000_000) as u32, (item.at_us % 1_000_000) as u32);
        self.put(&[seconds, micros, pdu.len() as u32, pdu.len() as u32], &pdu)
    }

    fn put(&mut self, header: &[u32], rest: &[u8]) -> Result<(), Failure> {
        let mut bytes = Vec::from_iter(header.iter().flat_map(|word| word.to_be_bytes()));
        bytes.extend(rest);
        self.file.write_all(&bytes).map_err(|error| failure(&self.path, &error))
    }
}

fn failure(path: &Path, error: &io::Error) -> Failure {
    Failure::failed(format!("cannot write {}: {error}", path.display()))
}

fn pdu(item: &Item) -> Vec<u8> {
    let (dissector, payload) = match item.kind {
        Kind::Sip => ("sip", item.bytes.clone()),
        Kind::Floor => ("rtcp", item.bytes.clone()),
        _ => ("syslog", format!("<{SYSLOG_PRIORITY}>{}", item.text()).into()),
    };
    let mut pdu = Vec::new();
    tag(&mut pdu, DISSECTOR_NAME, dissector.as_bytes());
    if let Some((local, remote)) = item.local.zip(item.remote) {
        let is_udp = item.transport.as_deref() == Some("udp");
        tag(&mut pdu, PORT_TYPE, &if is_udp { PORT_UDP } else { PORT_TCP }.to_be_bytes());
        let ends = if item.is_incoming() { [remote, local] } else { [local, remote] };
        ends.into_iter().zip(0..).for_each(|(address, end)| address_tags(&mut pdu, address, end));
    }
    tag(&mut pdu, END_OF_OPTIONS, &[]);
    pdu.extend(payload);
    pdu
}

/// `end` is 0 for the source and 1 for the destination.
fn address_tags(pdu: &mut Vec<u8>, address: SocketAddr, end: u16) {
    match address.ip() {
        IpAddr::V4(ip) => tag(pdu, IPV4_SOURCE + end, &ip.octets()),
        IpAddr::V6(ip) => tag(pdu, IPV6_SOURCE + end, &ip.octets()),
    }
    tag(pdu, SOURCE_PORT + end, &u32::from(address.port()).to_be_bytes());
}

fn tag(pdu: &mut Vec<u8>, tag: u16, value: &[u8]) {
    let padded = value.len().next_multiple_of(4);
    pdu.extend([tag, padded as u16].map(u16::to_be_bytes).as_flattened());
    pdu.extend(value);
    pdu.resize(pdu.len() + padded - value.len(), 0);
}
