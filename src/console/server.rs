//! Accepts the console's connections, and bounds their number and their idle time.

use std::time::Duration;
use std::{io, thread};

use axum::Router;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Builder;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tracing::debug;

use super::places::{Places, Trust};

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
    let mut places = Places::default();
    loop {
        let Ok((stream, client)) = listener.accept().await else {
            // Out of file descriptors, most likely.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let trust = Trust::default();
        let serving = connection(stream, tls.clone(), router.clone(), trust.clone());
        let task = tokio::spawn(async move {
            if let Err(error) = serving.await {
                debug!(%client, "a console connection ended: {error}");
            }
        });
        places.add(task.abort_handle(), trust);
        // The newcomer gets to show its token before the next one is let in.
        tokio::task::yield_now().await;
    }
}

async fn connection(
    stream: TcpStream,
    tls: Option<TlsAcceptor>,
    router: Router,
    trust: Trust,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(STALL_TIME))?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(STALL_TIME))?;
    match tls {
        Some(tls) => serve(timeout(IDLE_TIME, tls.accept(stream)).await??, router, trust).await,
        None => serve(stream, router, trust).await,
    }
}

async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    router: Router,
    trust: Trust,
) -> io::Result<()> {
    let router = TowerToHyperService::new(router);
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(trust.clone());
        router.call(request)
    });
    http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIME)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(stream), service)
        .await
        .map_err(io::Error::other)
}
