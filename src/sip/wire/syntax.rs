//! The small pieces of RFC 3261 section 25: tokens, quoted strings, lists and parameters.

use std::borrow::Cow;
use std::fmt::Write;

pub fn is_token_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric()
        || matches!(byte, b'-' | b'.' | b'!' | b'%' | b'*' | b'_' | b'+' | b'`' | b'\'' | b'~')
}

pub fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(is_token_byte)
}

/// Whether the text is a scheme, a colon and more, with nothing that would end a URI.
pub fn is_uri(text: &str) -> bool {
    text.split_once(':').is_some_and(|(scheme, rest)| is_token(scheme) && !rest.is_empty())
        && !text.bytes().any(|b| b <= b' ' || matches!(b, b'<' | b'>' | b'"' | 0x7f))
}

/// Digits only: `str::parse` would also take a sign.
pub fn number<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|b| b.is_ascii_digit()).then(|| text.parse().ok())?
}

/// The first `wanted` that is in neither a quoted string nor angle brackets.
pub fn find_outside_quotes(text: &str, wanted: u8) -> Option<usize> {
    let (mut quoted, mut bracketed) = (false, false);
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' if quoted => _ = bytes.next(),
            b'"' if !bracketed => quoted = !quoted,
            _ if quoted => {}
            b'>' if bracketed => bracketed = false,
            _ if bracketed => {}
            _ if byte == wanted => return Some(at),
            b'<' => bracketed = true,
            _ => {}
        }
    }
    None
}

/// The trimmed, non-empty items between separators.
pub fn split_outside_quotes(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let Some(at) = find_outside_quotes(text, separator) else { return Some(text) };
        rest = Some(&text[at + 1..]);
        Some(&text[..at])
    })
    .map(str::trim_ascii)
    .filter(|item| !item.is_empty())
}

/// The value of the item `name=value` without its quotes, or `""` for the flag `name`.
pub fn named<'a>(mut items: impl Iterator<Item = &'a str>, name: &str) -> Option<&'a str> {
    items.find_map(|item| {
        let (key, value) = item.split_once('=').unwrap_or((item, ""));
        let value = value.trim_ascii();
        let bare = value.strip_prefix('"').and_then(|value| value.strip_suffix('"'));
        key.trim_ascii().eq_ignore_ascii_case(name).then_some(bare.unwrap_or(value))
    })
}

/// One of the parameters that semicolons separate.
pub fn param<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    named(split_outside_quotes(text, b';'), name)
}

/// Turns control characters into spaces, so that the text cannot leave its line.
pub fn one_line(text: Cow<'_, str>) -> Cow<'_, str> {
    let is_control = |byte: u8| byte.is_ascii_control() && byte != b'\t';
    // A fold of fixed length, with no early exit, is vectorised even when optimising for size.
    let has_control = |bytes: &[u8; 16]| bytes.iter().fold(false, |has, it| has | is_control(*it));
    let (blocks, rest) = text.as_bytes().as_chunks();
    if blocks.iter().any(has_control) || rest.iter().copied().any(is_control) {
        text.replace(|c| u8::try_from(c).is_ok_and(is_control), " ").into()
    } else {
        text
    }
}

/// Percent-encodes each byte that is not to be kept.
pub fn escape(text: &str, keep: impl Fn(u8) -> bool) -> Cow<'_, str> {
    if text.bytes().all(&keep) {
        return text.into();
    }
    let mut escaped = String::new();
    for byte in text.bytes() {
        if keep(byte) {
            escaped.push(byte.into());
        } else {
            _ = write!(escaped, "%{byte:02X}");
        }
    }
    escaped.into()
}

/// Makes text fit to be the user part of a URI. Escapes that it already has are kept.
pub fn escape_user(user: &str) -> Cow<'_, str> {
    escape(user, |b| b.is_ascii_alphanumeric() || b"-_.!~*'()&=+$%".contains(&b))
}
