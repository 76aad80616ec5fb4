//! The demo's dispatcher: a bare SIP endpoint in the place of an MCPTT user and its server.

use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::time::sleep_until;

use super::stage::Addresses;
use crate::cli::Failure;
use crate::daemon::transport::SipSockets;
use crate::daemon::{Tap, Traffic};
use crate::mcptt::{Booleans, Content, Id, IdError, Info, headers};
use crate::sip::{self, Endpoint, Event, Method, PeerConfig, PeerId, Request, Response};

const PARTICIPATING_FUNCTION: &str = "sip:pf@mc.example";

/// Runs until it is dropped.
pub struct Desk(mpsc::Sender<Request>);

impl Desk {
    pub async fn start(addresses: Addresses, tap: Tap) -> Result<Self, Failure> {
        let peer = PeerConfig { keepalive: None, ..PeerConfig::new(addresses.controlling.into()) };
        let config = sip::Config::new(addresses.desk, PARTICIPATING_FUNCTION, vec![peer]);
        let sockets = SipSockets::bind(addresses.desk, &config.peers).await;
        let endpoint = Endpoint::new(Instant::now(), config, rand::random());
        let (sender, requests) = mpsc::channel(1);
        tokio::spawn(serve(endpoint, sockets.map_err(Failure::failed)?, requests, tap));
        Ok(Self(sender))
    }

    /// Ends the police group's emergency from outside any call (12.1.1.5).
    pub async fn cancel(&self) -> Result<(), Failure> {
        self.0.send(cancel().map_err(Failure::failed)?).await.map_err(Failure::failed)
    }
}

fn cancel() -> Result<Request, IdError> {
    let info = Info {
        request_uri: Some("sip:police@mc.example".parse()?),
        calling_user: Some("sip:dispatcher@mc.example".parse()?),
        client_id: Some("urn:uuid:5d1c7a3e-8f0b-4c2d-9a61-3b7e2f4c8d90".into()),
        emergency: Some(false),
        ..Info::default()
    };
    let (to, from): (Id, Id) = ("sip:cf@mc.example".parse()?, PARTICIPATING_FUNCTION.parse()?);
    let request = headers::request(Method::Message, &to, &from);
    Ok(Content::info(&info, Booleans::Schema).on_request(request))
}

async fn serve(
    mut endpoint: Endpoint,
    mut sockets: SipSockets,
    mut requests: mpsc::Receiver<Request>,
    mut tap: Tap,
) {
    loop {
        let wake = endpoint.poll_timeout().unwrap_or(Instant::now() + Duration::from_secs(1));
        tokio::select! {
            input = sockets.recv() => endpoint.handle_input(Instant::now(), input),
            () = sleep_until(wake.into()) => endpoint.handle_timeout(Instant::now()),
            request = requests.recv() => match request {
                Some(request) => _ = endpoint.send(Instant::now(), PeerId(0), request),
                None => return,
            },
        }
        while let Some(event) = endpoint.poll_event() {
            if let Event::Request { id, request, .. } = event {
                let status = if request.method == Method::Invite { 480 } else { 200 };
                endpoint.respond(Instant::now(), id, Response::new(status));
            }
        }
        while let Some(transmit) = endpoint.poll_transmit() {
            tap(Traffic::SipOut(transmit.flow, &transmit.bytes));
            sockets.send(transmit);
        }
    }
}
