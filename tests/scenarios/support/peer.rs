//! The scripted peer's half of the bench: what it hears, and what it says.

use mcptt_iwf::sip::{Method, Request, Response};

use super::wire::{INFO, Inspect, info, mime};
use super::{Bench, FIRE, GATEWAY_USER};

pub const TAGS: &str = "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n\
    Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit\r\n";
pub const FOCUS: &str = "Contact: <sip:session@127.0.0.1:5070>;+g.3gpp.mcptt;isfocus\r\n";

/// The From, To and Call-ID lines of the peer's requests in a dialog.
#[derive(Debug, Clone, Default)]
pub struct Dialog(String);

impl Dialog {
    /// The dialog that answering this request makes, or that it is in.
    pub fn of(request: &Request) -> Self {
        Self::new(&tagged_to(request), request.header("From"), request.header("Call-ID"))
    }

    pub fn of_response(response: &Response) -> Self {
        Self::new(response.header("From"), response.header("To"), response.header("Call-ID"))
    }

    fn fresh(n: u32) -> Self {
        Self::new(
            &format!("<sip:cf@mc.example>;tag=p{n}"),
            "<sip:iwf@iwf.example>",
            &format!("c{n}"),
        )
    }

    fn new(from: &str, to: &str, call_id: &str) -> Self {
        Self(format!("From: {from}\r\nTo: {to}\r\nCall-ID: {call_id}\r\n"))
    }
}

impl Bench {
    /// The gateway's next request, which must have this method.
    #[track_caller]
    pub fn expect(&mut self, method: Method) -> Request {
        let request = self.requests.pop_front().unwrap_or_else(|| panic!("no {method} was sent"));
        assert_eq!(request.method, method, "{}", request.text());
        request
    }

    #[track_caller]
    pub fn expect_nothing(&self) {
        assert!(self.requests.is_empty(), "unexpected: {}", self.requests[0].text());
    }

    pub fn answer(&mut self, request: &Request, status: u16) {
        self.answer_with(request, status, "", "");
    }

    /// Answers with more header lines, and an mcptt-info body if `elements` is not empty.
    pub fn answer_with(&mut self, request: &Request, status: u16, lines: &str, elements: &str) {
        let (from, call_id) = (request.header("From"), request.header("Call-ID"));
        let to = tagged_to(request);
        let accepts_call = request.method == Method::Invite && status == 200;
        if accepts_call {
            self.dialog = Dialog::of(request);
        }
        let (xml, sdp) = (info(elements), self.sdp.clone());
        let parts = [
            accepts_call.then_some(("application/sdp", &*sdp)),
            (!elements.is_empty()).then_some((INFO, &*xml)),
        ];
        let (via, cseq, contact) =
            (request.header("Via"), request.header("CSeq"), if accepts_call { FOCUS } else { "" });
        let head = format!(
            "SIP/2.0 {status} Scripted\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to}\r\n\
             Call-ID: {call_id}\r\nCSeq: {cseq}\r\n{contact}{lines}"
        );
        self.send(&head, &parts.into_iter().flatten().collect::<Vec<_>>());
    }

    /// Expects a request and answers it.
    #[track_caller]
    pub fn serve(&mut self, method: Method, status: u16) -> Request {
        let request = self.expect(method);
        self.answer(&request, status);
        request
    }

    /// Sends a request in a dialog or outside one, and gives its final response, if any yet.
    pub fn try_request(
        &mut self,
        method: Method,
        dialog: Option<Dialog>,
        lines: &str,
        parts: &[(&str, &str)],
    ) -> Option<Response> {
        self.cseq += 1;
        let n = self.cseq;
        let head = self.head(method, "r", n, &dialog.unwrap_or_else(|| Dialog::fresh(n)));
        self.send(&(head + lines), parts);
        self.conclude(n)
    }

    /// The final response to the request with this CSeq number, if any yet. An INVITE's is ACKed.
    pub fn conclude(&mut self, cseq: u32) -> Option<Response> {
        let response = self.final_response(cseq)?;
        if response.header("CSeq").ends_with("INVITE") {
            let (dialog, accepted) = (Dialog::of_response(&response), response.status == 200);
            self.send(
                &self.head(Method::Ack, if accepted { "a" } else { "r" }, cseq, &dialog),
                &[],
            );
            if accepted {
                self.dialog = dialog;
            }
        }
        Some(response)
    }

    /// Acknowledges the latest response, which must be a reliable 183, and gives it.
    #[track_caller]
    pub fn prack(&mut self) -> Response {
        let progress = self.responses.last().unwrap().clone();
        assert_eq!((progress.status, progress.header("Require")), (183, "100rel"));
        self.dialog = Dialog::of_response(&progress);
        let rack = format!("RAck: {} {}\r\n", progress.header("RSeq"), progress.header("CSeq"));
        assert_eq!(self.in_dialog(Method::Prack, &rack, &[]).status, 200);
        progress
    }

    /// Gives up the INVITE with this CSeq number.
    pub fn cancel_invite(&mut self, cseq: u32) {
        self.send(&self.head(Method::Cancel, "r", cseq, &Dialog::fresh(cseq)), &[]);
    }

    fn head(&self, method: Method, branch: &str, n: u32, Dialog(ids): &Dialog) -> String {
        format!(
            "{method} sip:iwf@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:{};branch=z9hG4bK{branch}{n}\r\n\
             Max-Forwards: 70\r\n{ids}CSeq: {n} {method}\r\n",
            self.port
        )
    }

    /// The final response to the peer's request with this CSeq number.
    pub fn final_response(&self, cseq: u32) -> Option<Response> {
        let is_it =
            |r: &&Response| r.status >= 200 && r.header("CSeq").starts_with(&format!("{cseq} "));
        self.responses.iter().rev().find(is_it).cloned()
    }

    /// Waits a second if need be, as the caller of a homed group does when no member answers.
    #[track_caller]
    pub fn request(&mut self, method: Method, lines: &str, parts: &[(&str, &str)]) -> Response {
        let at_once = self.try_request(method, None, lines, parts);
        let later = || {
            self.wait(1.0);
            self.conclude(self.cseq).filter(|_| method == Method::Invite)
        };
        at_once.or_else(later).expect("no response")
    }

    #[track_caller]
    pub fn in_dialog(&mut self, method: Method, lines: &str, parts: &[(&str, &str)]) -> Response {
        self.try_request(method, Some(self.dialog.clone()), lines, parts).expect("no response")
    }

    #[track_caller]
    pub fn message(&mut self, elements: &str) -> Response {
        self.request(Method::Message, TAGS, &[(INFO, &info(elements))])
    }

    /// A notification about the usual group (6.3.3.1.11).
    #[track_caller]
    pub fn notify(&mut self, actor: &str, elements: &str) {
        assert_eq!(self.message(&news(actor, elements)).status, 200);
    }

    /// The receipt for a request (6.3.3.1.20). It does not name the group.
    #[track_caller]
    pub fn receipt(&mut self, request: &Request, elements: &str) {
        let (user, client) = (request.caller(), request.element("mcptt-client-id"));
        let elements = format!("mcptt-request-uri={user} mcptt-client-id={client} {elements}");
        assert_eq!(self.message(&elements).status, 200);
    }

    #[track_caller]
    pub fn invite(&mut self, lines: &str, elements: &str) -> Response {
        self.request(
            Method::Invite,
            lines,
            &[("application/sdp", &self.sdp.clone()), (INFO, &info(elements))],
        )
    }

    pub fn invite_without_ack(&mut self, dialog: Option<Dialog>) {
        self.cseq += 1;
        let dialog = dialog.unwrap_or_else(|| Dialog::fresh(self.cseq));
        let head = self.head(Method::Invite, "r", self.cseq, &dialog) + FOCUS;
        self.send(
            &head,
            &[("application/sdp", &self.sdp.clone()), (INFO, &info(&news(super::ALICE, "")))],
        );
    }

    #[track_caller]
    pub fn reinvite(&mut self, elements: &str) -> Response {
        self.in_dialog(
            Method::Invite,
            FOCUS,
            &[("application/sdp", &self.sdp.clone()), (INFO, &info(elements))],
        )
    }

    #[track_caller]
    pub fn info(&mut self, elements: &str) {
        let package = "Info-Package: g.3gpp.mcptt-info\r\n";
        assert_eq!(self.in_dialog(Method::Info, package, &[(INFO, &info(elements))]).status, 200);
    }

    #[track_caller]
    pub fn bye(&mut self) {
        assert_eq!(self.in_dialog(Method::Bye, "", &[]).status, 200);
    }

    fn send(&mut self, head: &str, parts: &[(&str, &str)]) {
        let (content_type, body) = mime(parts);
        self.receive(format!("{head}{content_type}Content-Length: {}\r\n\r\n{body}", body.len()));
    }
}

fn tagged_to(request: &Request) -> String {
    format!("{}{}", request.header("To"), if request.is_in_dialog() { "" } else { ";tag=peer" })
}

/// The elements of news from the controlling function about the usual group.
pub fn news(actor: &str, elements: &str) -> String {
    format!(
        "mcptt-request-uri={GATEWAY_USER} mcptt-calling-user-id={actor} mcptt-calling-group-id={FIRE} {elements}"
    )
}
