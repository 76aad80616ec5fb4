//! Bodies of one or more parts (RFC 2046 5.1, RFC 5621).

use memchr::memmem;

use super::read::{end_of_head, values};
use super::syntax::{one_line, param};
use super::{Headers, MAX_PARTS};

/// How deep multiparts may be nested.
const MAX_DEPTH: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Part<'a> {
    /// The media type, without parameters.
    pub content_type: &'a str,
    pub bytes: &'a [u8],
}

impl Part<'_> {
    pub fn is(&self, content_type: &str) -> bool {
        self.content_type.eq_ignore_ascii_case(content_type)
    }
}

/// Why a body cannot be split. The text serves as a reason phrase.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    #[error("Body without Content-Type")]
    NoContentType,
    #[error("Multipart body without a boundary parameter")]
    NoBoundary,
    #[error("Multipart body without its closing boundary")]
    Unterminated,
    #[error("Malformed headers in a body part")]
    PartHeaders,
    #[error("More than {MAX_PARTS} body parts")]
    TooManyParts,
    #[error("Multipart body nested more than {MAX_DEPTH} deep")]
    TooDeep,
}

/// The leaves of the body, in order.
pub fn split<'a>(headers: &'a Headers, body: &'a [u8]) -> Result<Vec<Part<'a>>, BodyError> {
    let mut parts = Vec::new();
    if !body.is_empty() {
        let content_type = headers.get("Content-Type").ok_or(BodyError::NoContentType)?;
        collect(content_type, body, 0, &mut parts)?;
    }
    Ok(parts)
}

fn collect<'a>(
    content_type: &'a str,
    bytes: &'a [u8],
    depth: usize,
    parts: &mut Vec<Part<'a>>,
) -> Result<(), BodyError> {
    let (content_type, params) = content_type.split_once(';').unwrap_or((content_type, ""));
    let content_type = content_type.trim_ascii();
    if !content_type.get(..10).is_some_and(|kind| kind.eq_ignore_ascii_case("multipart/")) {
        if parts.len() == MAX_PARTS {
            return Err(BodyError::TooManyParts);
        }
        parts.push(Part { content_type, bytes });
        return Ok(());
    }
    if depth == MAX_DEPTH {
        return Err(BodyError::TooDeep);
    }
    let boundary = param(params, "boundary").filter(|b| !b.is_empty());
    let boundary = boundary.ok_or(BodyError::NoBoundary)?;
    let mut start = None;
    for delimiter in delimiters(bytes, boundary) {
        if let Some(start) = start {
            let (content_type, content) = entity(bytes.get(start..delimiter.start).unwrap_or(&[]))?;
            collect(content_type, content, depth + 1, parts)?;
        }
        start = delimiter.next_part;
        if start.is_none() {
            return Ok(());
        }
    }
    Err(BodyError::Unterminated)
}

struct Delimiter {
    /// Where it starts, counting the line end before it.
    start: usize,
    /// `None` after the closing delimiter.
    next_part: Option<usize>,
}

/// The lines that hold `--boundary` or `--boundary--` and nothing else.
fn delimiters(body: &[u8], boundary: &str) -> impl Iterator<Item = Delimiter> {
    let line_starts = std::iter::once(0).chain(memmem::find_iter(body, "\n--").map(|at| at + 1));
    line_starts.filter_map(move |at| {
        let rest = body[at..].strip_prefix(b"--")?.strip_prefix(boundary.as_bytes())?;
        let (closing, rest) = rest.strip_prefix(b"--").map_or((false, rest), |rest| (true, rest));
        let padding = rest.iter().take_while(|b| matches!(b, b' ' | b'\t' | b'\r')).count();
        let next_part = match &rest[padding..] {
            [] | [b'\n', ..] if closing => None,
            [b'\n', part @ ..] => Some(body.len() - part.len()),
            _ => return None,
        };
        let line_end = if body[..at].ends_with(b"\r\n") { 2 } else { 1 };
        Some(Delimiter { start: at.saturating_sub(line_end), next_part })
    })
}

/// The Content-Type and the content of one part.
fn entity(bytes: &[u8]) -> Result<(&str, &[u8]), BodyError> {
    let (head, content) = bytes.split_at(match bytes {
        [b'\r', b'\n', ..] => 2,
        [b'\n', ..] => 1,
        _ => end_of_head(bytes).unwrap_or(bytes.len()),
    });
    let head = str::from_utf8(head).map_err(|_| BodyError::PartHeaders)?;
    Ok((values(head, "Content-Type").next().unwrap_or("text/plain"), content))
}

/// Makes a body of the parts, and sets Content-Type to match.
pub fn join(parts: &[Part<'_>], headers: &mut Headers) -> Vec<u8> {
    headers.remove("Content-Type");
    match parts {
        [] => return Vec::new(),
        [part] => {
            headers.push("Content-Type", part.content_type);
            return part.bytes.to_vec();
        }
        _ => {}
    }
    let mut dashed = String::from("--boundary");
    for attempt in 1_u64.. {
        if parts.iter().all(|part| memmem::find(part.bytes, dashed.as_bytes()).is_none()) {
            break;
        }
        dashed = format!("--boundary{attempt}");
    }
    headers.push("Content-Type", format!("multipart/mixed;boundary={}", &dashed[2..]));
    let dashed = dashed.as_bytes();
    let mut body = Vec::with_capacity(parts.iter().map(|part| part.bytes.len() + 96).sum());
    for part in parts {
        let kind = one_line(part.content_type.into());
        let head = [dashed, b"\r\nContent-Type: ", kind.as_bytes(), b"\r\n\r\n"];
        for piece in head.into_iter().chain([part.bytes, b"\r\n"]) {
            body.extend_from_slice(piece);
        }
    }
    body.extend_from_slice(dashed);
    body.extend_from_slice(b"--\r\n");
    body
}
