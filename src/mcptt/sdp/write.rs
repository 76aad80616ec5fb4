//! Writes our offer or answer.

use std::fmt::{self, Write};

use super::{Codec, Description, Floor, Format, Line, Speech};

/// The session ID and version of the `o=` line.
#[derive(Debug, Clone, Copy)]
pub struct Origin {
    pub session: u32,
    pub version: u32,
}

impl Description {
    pub fn to_sdp(&self, origin: Origin) -> String {
        let mut out = String::with_capacity(400);
        let _ = self.write(&mut out, origin);
        out
    }

    fn write(&self, out: &mut String, Origin { session, version }: Origin) -> fmt::Result {
        let ip = self.speech.address.ip();
        let family = if ip.is_ipv4() { "IP4" } else { "IP6" };
        write!(out, "v=0\r\no=- {session} {version} IN {family} {ip}\r\ns=-\r\n")?;
        write!(out, "c=IN {family} {ip}\r\nt=0 0\r\n")?;
        self.lines.iter().try_for_each(|line| match (line, &self.floor) {
            (Line::Speech, _) => write_speech(out, &self.speech),
            (Line::Floor, Some(floor)) => write_floor(out, floor),
            (Line::Floor, None) => out.write_str("m=application 0 udp MCPTT\r\n"),
            (Line::Declined(line), _) => write!(out, "{line}\r\n"),
        })
    }
}

fn write_speech(out: &mut String, speech: &Speech) -> fmt::Result {
    write!(out, "m=audio {} RTP/AVP", speech.address.port())?;
    speech.formats.iter().try_for_each(|format| write!(out, " {}", format.payload_type))?;
    out.write_str("\r\ni=speech\r\n")?;
    speech.formats.iter().try_for_each(|format| write_format(out, *format))?;
    out.write_str("a=ptime:20\r\n")?;
    out.write_str(match (speech.sends, speech.receives) {
        (true, true) => "",
        (true, false) => "a=sendonly\r\n",
        (false, true) => "a=recvonly\r\n",
        (false, false) => "a=inactive\r\n",
    })
}

fn write_format(out: &mut String, Format { payload_type, codec }: Format) -> fmt::Result {
    let name = match codec {
        Codec::AmrWb { .. } => "AMR-WB/16000",
        Codec::Pcmu => "PCMU/8000",
        Codec::Pcma => "PCMA/8000",
    };
    write!(out, "a=rtpmap:{payload_type} {name}\r\n")?;
    let Codec::AmrWb { octet_align, modes } = codec else { return Ok(()) };
    let mode_set = (modes != Codec::ALL_MODES).then(|| {
        let allowed = (0..9).filter(|mode| modes & 1 << mode != 0).map(|mode| mode.to_string());
        format!("mode-set={}", allowed.collect::<Vec<_>>().join(","))
    });
    write_fmtp(out, payload_type, [octet_align.then_some("octet-align=1"), mode_set.as_deref()])
}

fn write_floor(out: &mut String, Floor { address, options }: &Floor) -> fmt::Result {
    write!(out, "m=application {} udp MCPTT\r\n", address.port())?;
    let priority = options.priority.map(|priority| format!("mc_priority={priority}"));
    let parameters = [
        options.queueing.then_some("mc_queueing"),
        priority.as_deref(),
        options.granted.then_some("mc_granted"),
        options.implicit_request.then_some("mc_implicit_request"),
    ];
    write_fmtp(out, "MCPTT", parameters)
}

fn write_fmtp<const N: usize>(
    out: &mut String,
    format: impl fmt::Display,
    parameters: [Option<&str>; N],
) -> fmt::Result {
    let mut present = parameters.into_iter().flatten();
    let Some(first) = present.next() else { return Ok(()) };
    write!(out, "a=fmtp:{format} {first}")?;
    present.try_for_each(|parameter| write!(out, ";{parameter}"))?;
    out.write_str("\r\n")
}
