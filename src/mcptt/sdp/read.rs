//! Reads a peer's offer or answer, with the deviations that real servers show.

use std::mem;
use std::net::{IpAddr, SocketAddr};

use sdp_types::{Attribute, Media, Session};

use super::{Codec, Description, Floor, FloorOptions, Format, Line, SdpError, Speech};

const MAX_LINES: usize = 16;

impl Description {
    pub fn parse(bytes: &[u8]) -> Result<Self, SdpError> {
        let session = Session::parse(bytes).map_err(|_| SdpError::Malformed)?;
        if session.medias.len() > MAX_LINES {
            return Err(SdpError::Malformed);
        }
        let (mut speech, mut floor, mut lines) = (None, None, Vec::new());
        for media in &session.medias {
            let formats = formats(media);
            lines.push(if speech.is_none() && !formats.is_empty() {
                let (sends, receives) = direction(&session, media);
                speech =
                    Some(Speech { address: address(&session, media)?, formats, sends, receives });
                Line::Speech
            } else if floor.is_none() && is_floor(media) {
                floor = Some(Floor { address: address(&session, media)?, options: options(media) });
                Line::Floor
            } else {
                let line = format!("m={} 0 {} {}", media.media, media.proto, media.fmt);
                Line::Declined(line.replace(char::is_control, ""))
            });
        }
        Ok(Self { speech: speech.ok_or(SdpError::NoCodec)?, floor, lines })
    }
}

fn address(session: &Session, media: &Media) -> Result<SocketAddr, SdpError> {
    let connection = media.connections.first().or(session.connection.as_ref());
    let ip = connection.and_then(|c| c.connection_address.trim().parse::<IpAddr>().ok());
    let ip = ip.filter(|ip| !ip.is_multicast()).ok_or(SdpError::Address)?;
    Ok(SocketAddr::new(ip.to_canonical(), media.port))
}

fn direction(session: &Session, media: &Media) -> (bool, bool) {
    let stated = |attribute: &Attribute| match attribute.attribute.as_str() {
        "sendrecv" => Some((true, true)),
        "sendonly" => Some((true, false)),
        "recvonly" => Some((false, true)),
        "inactive" => Some((false, false)),
        _ => None,
    };
    media.attributes.iter().chain(&session.attributes).find_map(stated).unwrap_or((true, true))
}

/// The value of `a=<name>:<format> <value>`.
fn attribute<'a>(media: &'a Media, name: &str, format: &str) -> Option<&'a str> {
    let mut named = media.attributes.iter().filter(|a| a.attribute == name);
    named.find_map(|attribute| {
        let (subject, value) = attribute.value.as_deref()?.trim().split_once(' ')?;
        subject.eq_ignore_ascii_case(format).then(|| value.trim())
    })
}

fn parameter(text: &str) -> (&str, &str) {
    let (name, value) = text.split_once('=').unwrap_or((text, ""));
    (name.trim(), value.trim())
}

fn formats(media: &Media) -> Vec<Format> {
    if media.media != "audio" || media.port == 0 || !media.proto.eq_ignore_ascii_case("RTP/AVP") {
        return Vec::new();
    }
    let mut is_listed = [false; 128];
    let is_new =
        |n: &u8| is_listed.get_mut(usize::from(*n)).is_some_and(|it| !mem::replace(it, true));
    let payload_types =
        media.fmt.split(' ').filter_map(|number| number.parse().ok()).filter(is_new);
    let mut formats: Vec<_> = payload_types.filter_map(|it| format(media, it)).collect();
    formats.sort_by_key(|format| !format.codec.is_amr_wb());
    formats
}

fn format(media: &Media, payload_type: u8) -> Option<Format> {
    let number = &payload_type.to_string();
    let name = attribute(media, "rtpmap", number).map(str::to_ascii_uppercase);
    let codec = match (name.as_deref().map(|n| n.trim_end_matches("/1")), payload_type) {
        (Some("PCMU/8000"), _) | (None, 0) => Codec::Pcmu,
        (Some("PCMA/8000"), _) | (None, 8) => Codec::Pcma,
        // Some servers answer with a dynamic type and no rtpmap.
        (Some("AMR-WB/16000"), _) | (None, 96..) => {
            amr_wb(attribute(media, "fmtp", number).unwrap_or_default())?
        }
        _ => return None,
    };
    Some(Format { payload_type, codec })
}

/// RFC 4867 8.1. Frame CRCs, robust sorting and interleaving are not supported.
fn amr_wb(parameters: &str) -> Option<Codec> {
    let (mut octet_align, mut modes) = (false, Codec::ALL_MODES);
    for parameter in parameters.to_ascii_lowercase().split(';').map(parameter) {
        match parameter {
            ("octet-align", value) => octet_align = value == "1",
            ("mode-set", list) => {
                let listed = list.split(',').filter_map(|mode| mode.trim().parse::<u8>().ok());
                modes = listed.filter(|mode| *mode < 9).fold(0, |set, mode| set | 1 << mode);
            }
            ("crc" | "robust-sorting", "1") | ("interleaving", _) => return None,
            _ => {}
        }
    }
    (modes != 0).then_some(Codec::AmrWb { octet_align, modes })
}

fn is_floor(media: &Media) -> bool {
    media.media == "application"
        && media.port != 0
        && media.proto.eq_ignore_ascii_case("udp")
        && media.fmt.trim().eq_ignore_ascii_case("MCPTT")
}

fn options(media: &Media) -> FloorOptions {
    let mut options = FloorOptions::default();
    let parameters = attribute(media, "fmtp", "MCPTT").unwrap_or_default();
    for parameter in parameters.split([';', ' ']).map(parameter) {
        match parameter {
            ("mc_queueing" | "mc_queing", _) => options.queueing = true,
            ("mc_priority", value) => options.priority = value.parse().ok(),
            ("mc_granted", _) => options.granted = true,
            ("mc_implicit_request", _) => options.implicit_request = true,
            ("mc_floor_ssrc", value) => options.ssrc = value.parse().ok(),
            _ => {}
        }
    }
    options
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(media: &str) -> Result<Description, SdpError> {
        let head = "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nc=IN IP4 192.0.2.1\nt=0 0\n";
        Description::parse(format!("{head}{media}").replace('\n', "\r\n").as_bytes())
    }

    #[test]
    fn amr_wb_is_preferred_and_unusable_variants_are_skipped() {
        let description = parse(
            "m=video 9 RTP/AVP 31\nm=audio 4000 RTP/AVP 8 96 97 101\nc=IN IP6 2001:db8::1\n\
             a=rtpmap:96 AMR-WB/16000\na=fmtp:96 octet-align=1;crc=1\n\
             a=rtpmap:97 amr-wb/16000/1\na=fmtp:97 mode-set=0,2; octet-align=1\n\
             a=rtpmap:101 telephone-event/16000",
        );
        let Description { speech, floor, lines } = description.unwrap();
        let codecs: Vec<_> = speech.formats.iter().map(|f| (f.payload_type, f.codec)).collect();
        assert_eq!(codecs, [(97, Codec::AmrWb { octet_align: true, modes: 5 }), (8, Codec::Pcma)]);
        assert_eq!(speech.address, "[2001:db8::1]:4000".parse().unwrap());
        assert_eq!(lines, [Line::Declined("m=video 0 RTP/AVP 31".into()), Line::Speech]);
        assert_eq!(floor, None);
    }

    #[test]
    fn deviations_of_real_servers_are_read() {
        let description = parse(
            "m=audio 4000 RTP/AVP 99\nm=application 4002 UDP MCPTT\na=floorid:1\n\
             a=fmtp:MCPTT MCPTT mc_queing;mc_priority=0;mc_floor_ssrc=7\n",
        );
        let Description { speech, floor, .. } = description.unwrap();
        assert!(speech.formats[0].codec.is_amr_wb());
        let options =
            FloorOptions { queueing: true, priority: Some(0), ssrc: Some(7), ..Default::default() };
        assert_eq!(floor.unwrap().options, options);
    }

    #[test]
    fn a_payload_type_has_one_meaning_however_it_is_written() {
        let description = parse("m=audio 4000 RTP/AVP 096 96 +96 200\na=fmtp:96 octet-align=1\n");
        let codec = Codec::AmrWb { octet_align: true, modes: Codec::ALL_MODES };
        assert_eq!(description.unwrap().speech.formats, [Format { payload_type: 96, codec }]);
    }

    #[test]
    fn an_offer_with_no_usable_speech_is_an_error() {
        assert_eq!(parse("m=audio 4000 RTP/AVP 18\n"), Err(SdpError::NoCodec));
        assert_eq!(parse("m=audio 4000 RTP/SAVP 0\n"), Err(SdpError::NoCodec));
        assert_eq!(parse("m=audio 0 RTP/AVP 0\n"), Err(SdpError::NoCodec));
        assert_eq!(Description::parse(b"hello"), Err(SdpError::Malformed));
    }
}
