//! Accepts the console's connections, and bounds their number and their idle time.

use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Builder;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tracing::debug;

/// Further clients wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 256;
/// For a handshake, and for the head of each request.
const IDLE_TIME: Duration = Duration::from_secs(10);
/// For a client that has vanished, or reads nothing.
const STALL_TIME: Duration = Duration::from_secs(60);
const MAX_HEAD: usize = 32 * 1024;
/// For reading the history and converting audio.
const WORKERS: usize = 2;

pub fn spawn(
    listener: std::net::TcpListener,
    tls: Option<TlsAcceptor>,
    router: Router,
) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let (tell, started) = std::sync::mpsc::channel();
    let serve = move || {
        let runtime =
            Builder::new_current_thread().enable_all().max_blocking_threads(WORKERS).build()?;
        runtime.block_on(async {
            let listener = TcpListener::from_std(listener)?;
            _ = tell.send(());
            accept(listener, tls, router).await;
            Ok(())
        })
    };
    let thread = thread::Builder::new().name("console".into()).spawn(serve)?;
    // A thread that ends without a word has failed.
    started.recv().or_else(|error| thread.join().unwrap_or(Err(io::Error::other(error))))
}

async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>, router: Router) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(place) = Arc::clone(&places).acquire_owned().await {
        let Ok((stream, client)) = listener.accept().await else {
            // Out of file descriptors, most likely.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (tls, router) = (tls.clone(), router.clone());
        tokio::spawn(async move {
            if let Err(error) = connection(stream, tls, router).await {
                debug!(%client, "a console connection ended: {error}");
            }
            drop(place);
        });
    }
}

async fn connection(stream: TcpStream, tls: Option<TlsAcceptor>, router: Router) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(STALL_TIME))?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(STALL_TIME))?;
    match tls {
        Some(tls) => serve(timeout(IDLE_TIME, tls.accept(stream)).await??, router).await,
        None => serve(stream, router).await,
    }
}

async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router) -> io::Result<()> {
    http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIME)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
        .await
        .map_err(io::Error::other)
}
