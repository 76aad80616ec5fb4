//! From the bytes of a file to TOML tables, whichever editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use config::{FileFormat, Format, Map, Value};

use super::Error;

const MAX_BYTES: u64 = 64 << 20;

pub fn read(path: &Path) -> Result<String, Error> {
    bytes(path).and_then(decode).map_err(|message| Error::new(path, "", message))
}

pub fn bytes(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)) {
        Ok(length) if length as u64 == MAX_BYTES => Err("it is over 64 MiB; check the path".into()),
        Ok(_) => Ok(bytes),
        Err(error) => Err(format!("cannot read it: {error}; check the path and its permissions")),
    }
}

/// UTF-8, or the UTF-16 that Notepad and PowerShell write.
pub fn decode(bytes: Vec<u8>) -> Result<String, String> {
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => Some(String::from_utf8(bytes).map_err(|error| {
            let good = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = 1 + good.iter().filter(|&&byte| byte == b'\n').count();
            format!("line {line} is in another encoding than UTF-8; save the file as UTF-8")
        })?),
    };
    let mut text = text
        .filter(|text| !text.contains('\0'))
        .ok_or("it is not text in UTF-8 or UTF-16; save the file as UTF-8")?;
    // A mark can also be in the middle, where two files were joined.
    if text.contains('\u{feff}') {
        text = text.replace('\u{feff}', "");
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

pub fn parse(text: &str, path: &Path) -> Result<Map<String, Value>, Error> {
    FileFormat::Toml.parse(None, text).map_err(|error| {
        // The parser's own report quotes the line, which may hold a secret. Keep its first line,
        // `TOML parse error at line 3, column 9`, and its last, the cause.
        let report = error.to_string();
        let cause = report.lines().last().unwrap_or_default();
        let place = report.lines().next().and_then(|first| first.split_once(" at "));
        let place = place.map_or("", |(_, place)| place);
        let number = place.split([' ', ',']).nth(1).and_then(|n| n.parse::<usize>().ok());
        let line = number.and_then(|n| text.lines().nth(n.checked_sub(1)?)).unwrap_or_default();
        let is_key = |key: &&str| key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let key = line.split_once('=').map(|(key, _)| key.trim()).filter(is_key);
        let place = key.map_or(place.into(), |key| format!("{place} ({key})"));
        Error::new(path, place, format!("{cause}; {}", remedy(line, cause)))
    })
}

fn remedy(line: &str, cause: &str) -> &'static str {
    if cause.contains("duplicate") {
        "give it once; each peer, radio and group starts with double brackets, as in [[peer]]"
    } else if cause.contains("carriage return") {
        "save the file with Unix or Windows line ends"
    } else if line.contains('\\') {
        "a backslash starts an escape, so write paths with / and other such text in 'single quotes'"
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        "replace the typographic quotes with straight ones"
    } else if line.contains('\u{a0}') {
        "replace the no-break space with a plain one"
    } else {
        "write key = value, with text in \"double quotes\""
    }
}
