//! The sockets against real ones on loopback.

use std::sync::Arc;

use socket2::{Domain, Socket, Type};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;

use super::connections::{MAX_PER_HOST, MAX_QUEUE};
use super::*;
use crate::sip::{Config, Endpoint, Event, Message, Method, Part, PeerId, Request};

const HELLO: &[u8] = b"OPTIONS sip:a SIP/2.0\r\nl: 2\r\n\r\nhi";

/// Fails a test that would otherwise hang.
pub(super) async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(30), future).await.expect("timed out")
}

pub(super) fn peer(address: &str) -> PeerConfig {
    PeerConfig { keepalive: None, ..PeerConfig::new(address.parse().unwrap()) }
}

async fn sockets(listen: &str, peer_address: &str) -> SipSockets {
    SipSockets::bind(listen.parse().unwrap(), &[peer(peer_address)]).await.unwrap()
}

fn transmit(transport: Transport, remote: SocketAddr, bytes: &[u8]) -> Transmit {
    Transmit { flow: Flow { transport, remote }, bytes: bytes.into(), reconnect_port: None }
}

/// The next message, passing over news of closed connections.
async fn message(sockets: &mut SipSockets) -> (Flow, Vec<u8>) {
    loop {
        if let Input::Received { flow, bytes } = soon(sockets.recv()).await {
            return (flow, bytes);
        }
    }
}

async fn expect(stream: &mut TcpStream, expected: &[u8]) {
    let mut bytes = vec![0; expected.len()];
    soon(stream.read_exact(&mut bytes)).await.unwrap();
    assert_eq!(bytes, expected);
}

async fn listener() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

#[tokio::test]
async fn datagrams_cross_in_both_families_and_mapped_addresses_are_plain() {
    for (listen, far) in
        [("127.0.0.1:0", "127.0.0.1:0"), ("[::1]:0", "[::1]:0"), ("[::]:0", "127.0.0.1:0")]
    {
        let far = UdpSocket::bind(far).await.unwrap();
        let remote = far.local_addr().unwrap();
        let mut sockets = sockets(listen, &remote.to_string()).await;
        sockets.send(transmit(Transport::Udp, remote, b"out"));
        let mut buffer = [0; 8];
        let (length, from) = soon(far.recv_from(&mut buffer)).await.unwrap();
        assert_eq!((&buffer[..length], from.port()), (&b"out"[..], sockets.local_addr().port()));
        far.send_to(b"in", from).await.unwrap();
        let flow = Flow { transport: Transport::Udp, remote };
        assert_eq!(message(&mut sockets).await, (flow, b"in".to_vec()));

        let mut stream = TcpStream::connect(from).await.unwrap();
        stream.write_all(HELLO).await.unwrap();
        assert_eq!(message(&mut sockets).await.0.remote, stream.local_addr().unwrap());
    }
}

#[tokio::test]
async fn sip_is_marked_as_signalling() {
    let mut sockets = sockets("[::]:0", "127.0.0.1").await;
    sockets.reconfigure(&Config::new(sockets.local_addr(), "sip:a@a", Vec::new()));
    let udp = socket2::SockRef::from(&sockets.udp);
    assert_eq!((udp.tos_v4().unwrap(), udp.tclass_v6().unwrap()), (0xa0, 0xa0));
}

#[tokio::test]
async fn a_datagram_that_cannot_be_sent_is_reported() {
    let far = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let mut sockets = sockets("127.0.0.1:0", "127.0.0.1").await;
    sockets.send(transmit(Transport::Udp, far.local_addr().unwrap(), &[0; 65_535]));
    assert!(matches!(soon(sockets.recv()).await, Input::Failed { connected: false, .. }));
}

#[tokio::test]
async fn datagrams_wait_for_a_full_socket_up_to_a_count_and_a_size() {
    let far = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    for (size, room) in [(1, MAX_BACKLOG), (60_000, MAX_WAITING / 60_000 + 1)] {
        let mut sockets = sockets("127.0.0.1:0", "127.0.0.1").await;
        let full = || Err::<(), _>(io::ErrorKind::WouldBlock.into());
        _ = sockets.udp.try_io(tokio::io::Interest::WRITABLE, full);
        let datagram = transmit(Transport::Udp, far.local_addr().unwrap(), &vec![0; size]);
        (0..room).for_each(|_| sockets.send(datagram.clone()));
        assert!(sockets.udp_failure.is_none());
        sockets.send(datagram);
        assert!(
            matches!(soon(sockets.recv()).await, Input::Failed { reason, .. } if reason.contains("full"))
        );
        assert_eq!(sockets.backlog.len(), room);
    }
}

#[tokio::test]
async fn a_connection_is_made_from_the_listen_address_reused_and_missed() {
    let (far, remote) = listener().await;
    let mut sockets = sockets("127.0.0.2:0", &remote.to_string()).await;
    sockets.send(transmit(Transport::Tcp, remote, b"one"));
    let (mut stream, from) = soon(far.accept()).await.unwrap();
    assert_eq!(from.ip(), sockets.local_addr().ip());
    expect(&mut stream, b"one").await;
    sockets.send(transmit(Transport::Tcp, remote, b"two"));
    expect(&mut stream, b"two").await;

    stream.write_all(&[b"\r\n\r\n", HELLO, &HELLO[..9]].concat()).await.unwrap();
    expect(&mut stream, b"\r\n").await;
    stream.write_all(&HELLO[9..]).await.unwrap();
    for _ in 0..2 {
        assert_eq!(message(&mut sockets).await.1, HELLO);
    }
    drop(stream);
    let input = soon(sockets.recv()).await;
    assert!(matches!(input, Input::Failed { flow, connected: true, .. } if flow.remote == remote));
    sockets.send(transmit(Transport::Tcp, remote, b"three"));
    expect(&mut soon(far.accept()).await.unwrap().0, b"three").await;
}

#[tokio::test]
async fn a_response_whose_connection_is_gone_goes_to_the_via_port() {
    let (far, remote) = listener().await;
    let mut sockets = sockets("127.0.0.1:0", &remote.to_string()).await;
    let mut stream = TcpStream::connect(sockets.local_addr()).await.unwrap();
    stream.write_all(HELLO).await.unwrap();
    let (flow, _) = message(&mut sockets).await;
    let response = Transmit { flow, bytes: b"ok"[..].into(), reconnect_port: Some(remote.port()) };
    sockets.send(response.clone());
    expect(&mut stream, b"ok").await;
    drop(stream);
    assert!(matches!(soon(sockets.recv()).await, Input::Failed { .. }));
    sockets.send(response);
    expect(&mut soon(far.accept()).await.unwrap().0, b"ok").await;
}

#[tokio::test]
async fn an_unframeable_message_can_be_refused_before_the_connection_closes() {
    let mut sockets = sockets("127.0.0.1:0", "127.0.0.1").await;
    let mut stream = TcpStream::connect(sockets.local_addr()).await.unwrap();
    stream.write_all(b"MESSAGE sip:a SIP/2.0\r\nl: many\r\n\r\nbody").await.unwrap();
    let (flow, head) = message(&mut sockets).await;
    assert!(head.ends_with(b"many\r\n\r\n"));
    sockets.send(transmit(Transport::Tcp, flow.remote, b"400"));
    assert!(matches!(soon(sockets.recv()).await, Input::Failed { .. }));
    let mut rest = Vec::new();
    soon(stream.read_to_end(&mut rest)).await.unwrap();
    assert_eq!(rest, b"400");
}

#[tokio::test]
async fn a_strangers_connection_is_closed() {
    let mut sockets = sockets("127.0.0.1:0", "127.0.0.1").await;
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.3:0".parse().unwrap()).unwrap();
    let mut stream = socket.connect(sockets.local_addr()).await.unwrap();
    let flow = Flow { transport: Transport::Tcp, remote: stream.local_addr().unwrap() };
    assert_eq!(soon(sockets.recv()).await, Input::Stranger { flow });
    assert_eq!(soon(stream.read(&mut [0])).await.unwrap(), 0);
}

#[tokio::test]
async fn idle_connections_displace_each_other_and_not_the_peer() {
    let mut sockets = sockets("127.0.0.1:0", "127.0.0.1").await;
    let mut working = TcpStream::connect(sockets.local_addr()).await.unwrap();
    working.write_all(HELLO).await.unwrap();
    message(&mut sockets).await;
    let mut idle = Vec::new();
    for _ in 0..MAX_PER_HOST {
        idle.push(TcpStream::connect(sockets.local_addr()).await.unwrap());
    }
    let mut late = TcpStream::connect(sockets.local_addr()).await.unwrap();
    for stream in [&mut late, &mut working] {
        stream.write_all(HELLO).await.unwrap();
        assert_eq!(message(&mut sockets).await.0.remote, stream.local_addr().unwrap());
    }
    assert_eq!(soon(idle[0].read(&mut [0])).await.unwrap(), 0);
}

#[tokio::test]
async fn when_too_many_bytes_wait_the_connection_furthest_behind_fails() {
    let ((_slow, slow), (_other, other)) = (listener().await, listener().await);
    let mut sockets = sockets("127.0.0.1:0", &slow.to_string()).await;
    let bytes = Arc::<[u8]>::from(vec![b'x'; 1 << 16]);
    for (remote, count) in [(slow, 400), (other, 200)] {
        let flow = Flow { transport: Transport::Tcp, remote };
        for _ in 0..count {
            sockets.send(Transmit { flow, bytes: bytes.clone(), reconnect_port: None });
        }
    }
    let Input::Failed { flow, reason, .. } = soon(sockets.recv()).await else { panic!() };
    assert_eq!((flow.remote, reason.contains("keep up")), (slow, true));
    assert!(sockets.connections.pop_news().is_none());
}

#[tokio::test]
async fn a_full_write_queue_fails_the_connection() {
    let (_far, remote) = listener().await;
    let mut sockets = sockets("127.0.0.1:0", &remote.to_string()).await;
    let (flow, bytes) = (Flow { transport: Transport::Tcp, remote }, Arc::<[u8]>::from(HELLO));
    for _ in 0..=MAX_QUEUE {
        sockets.send(Transmit { flow, bytes: bytes.clone(), reconnect_port: None });
    }
    let input = soon(sockets.recv()).await;
    assert!(matches!(input, Input::Failed { reason, .. } if reason.contains("keep up")));
}

#[tokio::test]
async fn localhost_resolves_to_the_family_of_the_socket() {
    for (listen, expected) in [("127.0.0.1:0", "127.0.0.1:5070"), ("[::1]:0", "[::1]:5070")] {
        let input = soon(sockets(listen, "localhost:5070").await.recv()).await;
        let (name, addresses) =
            ("localhost:5070".parse().unwrap(), vec![expected.parse().unwrap()]);
        assert_eq!(input, Input::Resolved { name, addresses });
    }
}

#[test]
fn a_listed_address_is_kept_and_an_unreachable_one_is_not_taken() {
    let found =
        ["[2001:db8::1]:5060", "192.0.2.1:5060", "192.0.2.2:5060"].map(|a| a.parse().unwrap());
    let choose =
        |local: &str, current, found| resolver::choose(local.parse().unwrap(), current, found);
    assert_eq!(choose("0.0.0.0", &[], &found), found[1..]);
    assert_eq!(choose("::", &[], &found), found);
    assert_eq!(choose("0.0.0.0", &found[2..], &found), [found[2], found[1]]);
    assert_eq!(choose("0.0.0.0", &found[2..], &found[..2]), [found[1]]);
    assert_eq!(choose("0.0.0.0", &[], &found[..1]), []);
}

/// Sends a large MESSAGE to a peer that answers on UDP alone, and returns the Via that it saw.
async fn via_of_large_message(far: UdpSocket) -> String {
    let config = peer(&far.local_addr().unwrap().to_string());
    let peers = vec![config];
    let mut sockets = SipSockets::bind("127.0.0.1:0".parse().unwrap(), &peers).await.unwrap();
    let now = Instant::now().into_std();
    let mut endpoint =
        Endpoint::new(now, Config::new(sockets.local_addr(), "sip:a@a", peers), [1; 32]);
    let part = Part { content_type: "text/plain", bytes: &[b'x'; 2000] };
    endpoint.send(now, PeerId(0), Request::new(Method::Message, "sip:b@b").with_parts(&[part]));
    let mut buffer = [0; 4096];
    let mut via = String::new();
    loop {
        while let Some(transmit) = endpoint.poll_transmit() {
            sockets.send(transmit);
        }
        while let Some(event) = endpoint.poll_event() {
            if let Event::Answer { answer, .. } = event {
                assert_eq!(answer.map(|response| response.status), Ok(200));
                return via;
            }
        }
        tokio::select! {
            input = sockets.recv() => endpoint.handle_input(now, input),
            Ok((length, from)) = far.recv_from(&mut buffer) => {
                let Ok(Message::Request(request)) = Message::parse(&buffer[..length]) else {
                    panic!("not a request");
                };
                via = request.headers.get("Via").unwrap().into();
                far.send_to(&request.response(200).to_bytes(), from).await.unwrap();
            }
        }
    }
}

/// A UDP socket, and the TCP port of the same number bound but not listening.
pub(super) async fn udp_only() -> (UdpSocket, Socket) {
    loop {
        let udp = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let tcp = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        if tcp.bind(&udp.local_addr().unwrap().into()).is_ok() {
            return (udp, tcp);
        }
    }
}

#[tokio::test]
async fn a_large_request_falls_back_to_udp_when_tcp_is_refused() {
    let (udp, _tcp) = udp_only().await;
    assert!(soon(via_of_large_message(udp)).await.starts_with("SIP/2.0/UDP "));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_large_request_falls_back_to_udp_when_syn_is_dropped() {
    let (udp, tcp) = udp_only().await;
    // Linux drops a SYN while the accept queue is full.
    tcp.listen(0).unwrap();
    let _filler = TcpStream::connect(udp.local_addr().unwrap()).await.unwrap();
    assert!(soon(via_of_large_message(udp)).await.starts_with("SIP/2.0/UDP "));
}
