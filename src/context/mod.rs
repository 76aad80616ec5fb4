//! What both roles work with: the SIP endpoint, media ports, the configuration and the outbox.

mod outbox;

use std::sync::Arc;

use lmr_adapters::Position;
pub use outbox::{Held, Outbox};
use rand::Rng;
use rand::rngs::StdRng;

use crate::config::{Peer, Site};
use crate::mcptt::sdp::{Description, SdpError};
use crate::mcptt::{Content, Id, Info, describe};
use crate::media::{Media, Session};
use crate::sip::{Endpoint, PeerId, Request, RequestId, Response, ServerId};

pub struct Context {
    pub site: Arc<Site>,
    pub sip: Endpoint,
    pub media: Media,
    pub out: Outbox,
    pub rng: StdRng,
    /// The gateway is shutting down, and starts nothing new.
    pub stopping: bool,
}

impl Context {
    pub fn peer(&self, peer: PeerId) -> &Peer {
        &self.site.peers[peer.0]
    }

    /// An mcptt-info body in the form that this peer reads.
    pub fn content(&self, peer: PeerId, info: &Info) -> Content {
        Content::info(info, self.peer(peer).booleans)
    }

    /// Ports and an SDP origin for a new call leg.
    pub fn open_media(&mut self) -> Option<Session> {
        self.media.open(self.rng.random())
    }

    /// Refuses a request, and logs why. A body says how things stand, and may report that a part of
    /// a cancel was granted, so it waits for the store.
    pub fn refuse(&mut self, id: ServerId, peer: PeerId, response: Response) {
        let (peer, answer) = (&self.peer(peer).name, describe(&response));
        tracing::info!(peer, answer, "request refused");
        if response.body.is_empty() {
            self.respond(id, response);
        } else {
            self.out.held.push(Held::Response(id, response));
        }
    }

    pub fn send(&mut self, peer: PeerId, request: Request) -> RequestId {
        self.sip.send(self.out.now, peer, request)
    }

    pub fn respond(&mut self, id: ServerId, response: Response) {
        self.sip.respond(self.out.now, id, response);
    }
}

/// A request from a peer, with its bodies read.
#[derive(Debug)]
pub struct Incoming {
    pub id: ServerId,
    pub peer: PeerId,
    pub request: Request,
    /// Empty when the request has no mcptt-info.
    pub info: Info,
    pub sdp: Option<Result<Description, SdpError>>,
    pub position: Option<Position>,
    pub callees: Vec<Id>,
}

impl Incoming {
    /// The SDP offer if there is one, or the refusal of an unusable one.
    pub fn take_offer(&mut self) -> Result<Option<Description>, Response> {
        let refusal =
            |error| Response::new(488).with_header("Warning", format!("305 iwf \"{error}\""));
        self.sdp.take().transpose().map_err(refusal)
    }
}
