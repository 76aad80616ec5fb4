//! The task that reads and writes one connection.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, timeout, timeout_at};

use super::connections::Label;
use super::tls::{Handshake, explain};
use super::{Notice, sockets};
use crate::sip::{Frame, Framer};

/// How long the far end may leave what we write unread or unacknowledged.
pub const STALL: Duration = Duration::from_secs(10);
/// How long a message may take from its first byte to its last. By then its sender has given up.
const MESSAGE_TIME: Duration = Duration::from_secs(32);
const HANDSHAKE_TIME: Duration = Duration::from_secs(5);
/// How long a finished connection has to deliver its last responses.
const LINGER: Duration = Duration::from_secs(1);
/// The size of a read, and the size up to which waiting messages share a write.
const CHUNK: usize = 16 * 1024;

#[derive(Debug)]
pub struct Task {
    pub label: Label,
    pub outgoing: Outgoing,
    pub notify: mpsc::Sender<Notice>,
}

/// What waits to be written, and its size in bytes.
#[derive(Debug)]
pub struct Outgoing {
    pub messages: mpsc::Receiver<Arc<[u8]>>,
    pub waiting: Arc<AtomicUsize>,
}

/// How to open a connection.
#[derive(Debug)]
pub struct Dial {
    pub local: IpAddr,
    pub dscp: u8,
    pub patience: Duration,
    pub handshake: Option<Handshake>,
}

impl Task {
    pub async fn connect(self, Dial { local, dscp, patience, handshake }: Dial) {
        let connecting = sockets::connect(local, self.label.flow().remote, dscp);
        let reason = match timeout(patience, connecting).await {
            Ok(Ok(stream)) => return self.serve(stream, handshake).await,
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("not connected after {} s", patience.as_secs()),
        };
        self.give_up(reason).await;
    }

    /// Nothing is read or written until the handshake, if there is one, has succeeded.
    pub async fn serve(self, mut stream: TcpStream, handshake: Option<Handshake>) {
        // A socket that takes no options is already broken, as the first read will tell.
        _ = sockets::tune(&stream);
        let Some(handshake) = handshake else {
            let (reader, writer) = stream.split();
            return self.run(reader, writer).await;
        };
        // Boxed, so that a plain connection's task does not carry the room for TLS.
        Box::pin(self.serve_tls(stream, handshake)).await;
    }

    async fn serve_tls(self, stream: TcpStream, handshake: Handshake) {
        let reason = match timeout(HANDSHAKE_TIME, handshake.run(stream)).await {
            Ok(Ok((stream, certificate))) => {
                _ = self.notify.send(Notice::Certified(self.label, certificate)).await;
                let (reader, writer) = tokio::io::split(stream);
                return self.run(reader, writer).await;
            }
            Ok(Err(error)) => explain(&error),
            Err(_) => format!("no TLS handshake in {} s", HANDSHAKE_TIME.as_secs()),
        };
        self.give_up(reason).await;
    }

    async fn give_up(self, reason: String) {
        _ = self.notify.send(Notice::Closed { label: self.label, connected: false, reason }).await;
    }

    async fn run(self, mut reader: impl AsyncRead + Unpin, writer: impl AsyncWrite + Unpin) {
        let Self { label, outgoing, notify } = self;
        let ping = Notify::new();
        let mut writing = std::pin::pin!(write(writer, outgoing, &ping));
        let (result, writable) = tokio::select! {
            result = read(&mut reader, label, &notify, &ping) => (result, true),
            result = &mut writing => (result, false),
        };
        let reason = result.map_or_else(|error| explain(&error), |()| "connection closed".into());
        _ = notify.send(Notice::Closed { label, connected: true, reason }).await;
        if writable {
            let finish = async {
                writing.await?;
                // Closing with bytes unread would reset the connection, and those responses with it.
                tokio::io::copy(&mut reader, &mut tokio::io::sink()).await
            };
            _ = timeout(LINGER, finish).await;
        }
    }
}

async fn read(
    mut reader: impl AsyncRead + Unpin,
    label: Label,
    notify: &mpsc::Sender<Notice>,
    ping: &Notify,
) -> io::Result<()> {
    let mut framer = Framer::default();
    let mut chunk = Vec::with_capacity(CHUNK);
    let mut deadline = None;
    loop {
        chunk.clear();
        let reading = reader.read_buf(&mut chunk);
        let length = match deadline {
            None => reading.await?,
            Some(deadline) => timeout_at(deadline, reading)
                .await
                .map_err(|_| io::Error::other("a message was left unfinished"))??,
        };
        if length == 0 {
            return Ok(());
        }
        framer.push(&chunk);
        while let Some(frame) = framer.pop() {
            deadline = None;
            match frame {
                Frame::Ping => ping.notify_one(),
                Frame::Message(bytes) => _ = notify.send(Notice::Message(label, bytes)).await,
                Frame::Broken(head) => {
                    _ = notify.send(Notice::Message(label, head)).await;
                    return Err(io::Error::other("a message had no usable Content-Length"));
                }
            }
        }
        if framer.is_partial() {
            deadline.get_or_insert_with(|| Instant::now() + MESSAGE_TIME);
        }
    }
}

/// Writes until the queue is closed and empty.
async fn write(
    mut writer: impl AsyncWrite + Unpin,
    Outgoing { mut messages, waiting }: Outgoing,
    ping: &Notify,
) -> io::Result<()> {
    let mut batch = Vec::new();
    let take = |batch: &mut Vec<u8>, bytes: Arc<[u8]>| {
        waiting.fetch_sub(bytes.len(), Ordering::Relaxed);
        batch.extend_from_slice(&bytes);
    };
    loop {
        batch.clear();
        tokio::select! {
            () = ping.notified() => batch.extend_from_slice(b"\r\n"),
            message = messages.recv() => match message {
                Some(bytes) => take(&mut batch, bytes),
                None => return writer.shutdown().await,
            },
        }
        while batch.len() < CHUNK
            && let Ok(bytes) = messages.try_recv()
        {
            take(&mut batch, bytes);
        }
        let writing = async {
            writer.write_all(&batch).await?;
            writer.flush().await
        };
        timeout(STALL, writing)
            .await
            .map_err(|_| io::Error::other("the peer has stopped reading"))??;
    }
}
