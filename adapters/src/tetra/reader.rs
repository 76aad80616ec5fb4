//! Cuts the bytes from the radio into lines, and tells lines from noise.

use std::mem;
use std::time::{Duration, Instant};

use super::report::{DataHeader, Report};

/// Twice the longest line, which is 2,047 bits of short data in hex.
const MAX_LINE: usize = 1024;
/// How long a `+CTSDSR` waits for its data.
const DATA_TIMEOUT: Duration = Duration::from_secs(2);
/// Ends the data of `AT+CMGS`.
pub(super) const END_OF_DATA: char = '\x1a';

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Line {
    Ok,
    Report(Report),
    /// A `+CTSDSR` with its data.
    Message(Message),
    /// Starts like one of our commands.
    Echo(String),
    /// Noise, or the banner of a radio that has just started.
    Unknown,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Message {
    pub header: DataHeader,
    pub hex: String,
    /// False if noise came after the header, so that the data may be from someone else's message.
    pub intact: bool,
}

#[derive(Debug, Default)]
pub(super) struct Reader {
    line: Vec<u8>,
    /// The `+CTSDSR` that lacks its data, when it came, and the noise count at that time.
    header: Option<(DataHeader, Instant, u64)>,
    /// Lines that were skipped, in whole or in part.
    pub noise: u64,
}

impl Reader {
    /// Forgets what was half read.
    pub fn reset(&mut self) {
        *self = Self { noise: self.noise, ..Self::default() };
    }

    pub fn push(&mut self, now: Instant, byte: u8) -> Option<Line> {
        if !matches!(byte, b'\r' | b'\n') {
            if self.line.len() == MAX_LINE {
                // The end may yet be a good line. The zero marks the start as noise.
                self.line.splice(..MAX_LINE / 4, [0]);
            }
            self.line.push(byte);
            return None;
        }
        let mut bytes = mem::take(&mut self.line);
        let line = match bytes.trim_ascii() {
            // Nothing, the prompt for the data of `AT+CMGS`, or the echo of that data.
            b"" | b">" => None,
            [_, _, _, _, end] if char::from(*end) == END_OF_DATA => None,
            line => self.read(now, line),
        };
        bytes.clear();
        self.line = bytes;
        line
    }

    fn read(&mut self, now: Instant, bytes: &[u8]) -> Option<Line> {
        let start = bytes.iter().rposition(|byte| !matches!(byte, b' '..=b'~'));
        let garbled = start.is_some();
        let text = str::from_utf8(&bytes[start.map_or(0, |at| at + 1)..]).unwrap_or_default();
        if let Some((before, name, values)) = split_report(text) {
            let report = Report::parse(name, values);
            self.noise += u64::from(garbled || !before.is_empty() || report.is_err());
            if name == "CTSDSR" {
                self.drop_header();
            }
            return match report {
                Ok(Report::Data(header)) => {
                    self.header = Some((header, now, self.noise));
                    None
                }
                Ok(report) => Some(Line::Report(report)),
                Err(_) => Some(Line::Unknown),
            };
        }
        let is = |word| text == word || garbled && text.ends_with(word);
        self.noise += u64::from(garbled);
        Some(if is("OK") {
            Line::Ok
        } else if is("ERROR") || is("NO CARRIER") || is("BUSY") {
            Line::Report(Report::Error(None))
        } else if text.starts_with("AT") {
            Line::Echo(text.to_owned())
        } else if let Some(message) = self.complete(now, text) {
            Line::Message(message)
        } else {
            if !garbled {
                // This stood where the data belongs.
                self.header = None;
                self.noise += 1;
            }
            Line::Unknown
        })
    }

    fn complete(&mut self, now: Instant, hex: &str) -> Option<Message> {
        let (header, since, noise) = self.header?;
        // Some radios pad to a whole byte.
        let digits = header.bits.div_ceil(4)..=header.bits.div_ceil(8) * 2;
        let fits = digits.contains(&hex.len()) && hex.bytes().all(|byte| byte.is_ascii_hexdigit());
        (fits && now <= since + DATA_TIMEOUT).then(|| {
            self.header = None;
            Message { header, hex: hex.to_owned(), intact: noise == self.noise }
        })
    }

    fn drop_header(&mut self) {
        self.noise += u64::from(self.header.take().is_some());
    }
}

/// Finds the last `+NAME:` and gives what is before it, the name and what is after it.
fn split_report(text: &str) -> Option<(&str, &str, &str)> {
    text.rmatch_indices('+').find_map(|(at, _)| {
        let (name, values) = text[at + 1..].split_once(':')?;
        let is_name = name.len() > 2 && name.bytes().all(|b| b.is_ascii_uppercase() || b == b' ');
        is_name.then_some((&text[..at], name, values))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endless_line_is_bounded_and_its_good_end_is_read() {
        let (mut reader, now) = (Reader::default(), Instant::now());
        for byte in std::iter::repeat_n(b'7', 100_000).chain(*b"+CREG: 1") {
            assert_eq!(reader.push(now, byte), None);
            assert!(reader.line.len() <= MAX_LINE);
        }
        assert_eq!(reader.push(now, b'\r'), Some(Line::Report(Report::Registration(1))));
        assert_eq!(reader.noise, 1);
    }
}
