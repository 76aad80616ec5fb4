//! One link over time: opened, written to, lost and opened again.

use std::collections::VecDeque;
use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::ReadBuf;

use super::port::{Port, Read};
use super::{Input, Spec};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
/// Short, since no alarm is heard while the link is closed.
const LONGEST_BACKOFF: Duration = Duration::from_secs(1);
/// Writes that may wait for the port.
const BACKLOG: usize = 1024;

enum State {
    Opening(Pin<Box<dyn Future<Output = io::Result<Port>> + Send>>),
    Open(Port),
    /// Closed, and the adapter has yet to hear of it.
    Lost,
}

pub(super) struct Connection {
    spec: Spec,
    state: State,
    backlog: VecDeque<(Option<SocketAddr>, Vec<u8>)>,
    backoff: Duration,
    reason: String,
    pub(super) opens: u64,
    pub(super) dropped_writes: u64,
    /// Datagrams from anyone but the remote.
    pub(super) foreign: u64,
}

impl Connection {
    pub(super) fn new(spec: Spec) -> Self {
        Self {
            state: State::Opening(Box::pin(Port::open(spec.clone()))),
            spec,
            backlog: VecDeque::new(),
            backoff: FIRST_BACKOFF,
            reason: String::new(),
            opens: 0,
            dropped_writes: 0,
            foreign: 0,
        }
    }

    pub(super) fn write(&mut self, to: Option<SocketAddr>, bytes: Vec<u8>) {
        match &self.state {
            State::Open(_) if self.backlog.len() < BACKLOG => {
                return self.backlog.push_back((to, bytes));
            }
            // A stream with a hole in it could say anything: start again.
            State::Open(port) if port.is_stream() => self.close("the device takes no data"),
            _ => {}
        }
        self.dropped_writes += 1;
    }

    pub(super) fn key(&mut self, keyed: bool) {
        if let State::Open(Port::Lines(lines)) = &mut self.state
            && let Err(error) = lines.key(keyed)
        {
            self.close(error);
        }
    }

    pub(super) fn local_address(&self) -> Option<SocketAddr> {
        match &self.state {
            State::Open(Port::Udp { socket, .. }) => socket.local_addr().ok(),
            _ => None,
        }
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.backlog.is_empty()
    }

    pub(super) fn is_sending(&self) -> bool {
        matches!(&self.state, State::Open(port) if port.is_sending())
    }

    pub(super) fn reopen(&mut self) {
        if matches!(self.state, State::Open(_)) {
            self.close("closed to start afresh");
        }
    }

    fn close(&mut self, cause: impl Display) {
        self.reason = format!("{}: {cause}", self.spec);
        self.dropped_writes += self.backlog.len() as u64;
        self.backlog.clear();
        self.state = State::Lost;
    }

    /// Writes as much of the backlog as the port takes.
    pub(super) fn flush(&mut self, cx: &mut Context<'_>) {
        while let (State::Open(port), Some((to, bytes))) =
            (&mut self.state, self.backlog.front_mut())
        {
            match port.poll_write(cx, *to, bytes) {
                Poll::Pending => return,
                Poll::Ready(Ok(written)) if written < bytes.len() => {
                    bytes.drain(..written);
                    continue;
                }
                Poll::Ready(Ok(_)) => {}
                Poll::Ready(Err(error)) if port.is_stream() => return self.close(error),
                // One unreachable addressee must not cost the others their socket.
                Poll::Ready(Err(error)) => {
                    tracing::debug!(link = %self.spec, ?to, %error, "datagram not sent");
                    self.dropped_writes += 1;
                }
            }
            self.backlog.pop_front();
        }
    }

    pub(super) fn poll_input<'a>(
        &'a mut self,
        cx: &mut Context<'_>,
        buffer: &'a mut [u8],
    ) -> Poll<Input<'a>> {
        match &mut self.state {
            State::Opening(opening) => match ready!(opening.as_mut().poll(cx)) {
                Ok(port) => {
                    self.state = State::Open(port);
                    self.opens += 1;
                    return Poll::Ready(Input::Opened);
                }
                Err(error) => self.close(format_args!("cannot open: {error}")),
            },
            State::Open(port) => loop {
                let mut read = ReadBuf::new(buffer);
                match ready!(port.poll_read(cx, &mut read)) {
                    Ok(Read::Data { from }) => {
                        self.backoff = FIRST_BACKOFF;
                        let length = read.filled().len();
                        return Poll::Ready(Input::Received { from, bytes: &buffer[..length] });
                    }
                    Ok(Read::Foreign(from)) => {
                        self.foreign += 1;
                        if self.foreign.is_power_of_two() {
                            let (link, count) = (&self.spec, self.foreign);
                            tracing::warn!(%link, %from, count, "datagram not from the remote");
                        }
                    }
                    Ok(Read::Carrier(present)) => return Poll::Ready(Input::Carrier(present)),
                    Err(error) => break self.close(error),
                }
            },
            State::Lost => {}
        }
        let (spec, pause) = (self.spec.clone(), self.backoff);
        self.backoff = (pause * 2).min(LONGEST_BACKOFF);
        self.state = State::Opening(Box::pin(async move {
            tokio::time::sleep(pause).await;
            Port::open(spec).await
        }));
        Poll::Ready(Input::Closed { reason: &self.reason })
    }
}
