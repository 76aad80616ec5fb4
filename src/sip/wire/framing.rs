//! Cuts a byte stream into messages (RFC 3261 18.3) and keepalives (RFC 5626 4.4.1).

use super::MAX_MESSAGE;
use super::read::{content_length, end_of_head, values};

#[derive(Debug, PartialEq, Eq)]
pub enum Frame {
    Message(Vec<u8>),
    /// A double CRLF, to be answered with a single one.
    Ping,
    /// The head of a message whose length is missing, malformed or too great. It can still be
    /// refused, but where the next message starts is unknown: the stream is of no more use.
    Broken(Vec<u8>),
}

/// Holds at most one incomplete message, provided that it is emptied after each `push`.
#[derive(Debug, Default)]
pub struct Framer {
    buffer: Vec<u8>,
    /// Where the next message starts in `buffer`.
    start: usize,
    /// How much of that message is known to hold no empty line.
    searched: usize,
    /// Its length, once its head is complete.
    length: Option<usize>,
    /// Line ends since the last message or ping.
    line_ends: u8,
}

impl Framer {
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.start));
        self.buffer.extend_from_slice(bytes);
    }

    /// Whether a message has begun and not ended.
    pub fn is_partial(&self) -> bool {
        self.start < self.buffer.len()
    }

    pub fn pop(&mut self) -> Option<Frame> {
        while let Some(byte) = self.buffer.get(self.start).filter(|b| b.is_ascii_whitespace()) {
            self.line_ends += u8::from(*byte == b'\n');
            self.start += 1;
            if self.line_ends == 2 {
                self.line_ends = 0;
                return Some(Frame::Ping);
            }
        }
        let pending = &self.buffer[self.start..];
        if self.length.is_none() {
            let Some(end) = end_of_head(&pending[self.searched..]) else {
                self.searched = pending.len().saturating_sub(2);
                return (pending.len() > MAX_MESSAGE).then(|| self.give_up(MAX_MESSAGE));
            };
            let head = self.searched + end;
            let text = String::from_utf8_lossy(&pending[..head]);
            match content_length(values(&text, "Content-Length")) {
                Ok(Some(body)) if body.saturating_add(head) <= MAX_MESSAGE => {
                    self.length = Some(head + body);
                }
                _ => return Some(self.give_up(head)),
            }
        }
        let message = pending.get(..self.length?)?.to_vec();
        self.start += message.len();
        (self.searched, self.length, self.line_ends) = (0, None, 0);
        Some(Frame::Message(message))
    }

    fn give_up(&mut self, head: usize) -> Frame {
        let head = self.buffer[self.start..][..head].to_vec();
        *self = Self::default();
        Frame::Broken(head)
    }
}
