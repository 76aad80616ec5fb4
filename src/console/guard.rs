//! Who is let in: the token, and what keeps other web sites from using a browser against us.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::places::Trust;
use super::refusal::Refusal;
use crate::config::{Console, Token};

/// How long a request's body and the start of its answer may take.
const REQUEST_TIME: Duration = Duration::from_secs(60);

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

const HEADERS: [(&str, &str); 6] = [
    ("content-security-policy", POLICY),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub async fn authorize(State(token): State<Token>, request: Request, next: Next) -> Response {
    let reason = match text(&request, "authorization").and_then(|text| text.split_once(' ')) {
        Some((scheme, offered)) if scheme.eq_ignore_ascii_case("Bearer") => {
            if token.matches(offered.trim().as_bytes()) {
                request.extensions().get::<Trust>().inspect(|trust| trust.grant());
                return next.run(request).await;
            }
            "the token is wrong"
        }
        _ => "send the console's token as `Authorization: Bearer <token>`",
    };
    let refusal = Refusal(StatusCode::UNAUTHORIZED, reason.into());
    ([(header::WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
}

/// Every request passes here.
pub async fn screen(State(config): State<Arc<Console>>, request: Request, next: Next) -> Response {
    let refuse = |status, reason: &str| Refusal(status, reason.into()).into_response();
    let mut response = if is_cross_site(&request) {
        refuse(StatusCode::FORBIDDEN, "requests from other web sites are refused")
    } else if may_be_rebound(&request, &config) {
        let reason = "the console does not know this host name; add it to console.hosts";
        refuse(StatusCode::FORBIDDEN, reason)
    } else {
        let response = tokio::time::timeout(REQUEST_TIME, next.run(request)).await;
        response
            .unwrap_or_else(|_| refuse(StatusCode::REQUEST_TIMEOUT, "the request took too long"))
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Another site may link to the page, and do nothing else.
fn is_cross_site(request: &Request) -> bool {
    let is_link = request.method() == Method::GET && request.uri().path() == "/";
    match (text(request, "sec-fetch-site"), text(request, "origin")) {
        (Some("same-origin" | "none"), _) | (None, None) => false,
        (Some(_), _) => !is_link,
        // Browsers send no Sec-Fetch-Site over plain HTTP, except to loopback.
        (None, Some(origin)) => {
            origin.split_once("://").is_none_or(|(_, host)| Some(host) != text(request, "host"))
        }
    }
}

/// Whether a browser came by a name that a stranger's DNS could have pointed here. Other clients
/// may use any name. With TLS the browser has checked the name against the certificate.
fn may_be_rebound(request: &Request, config: &Console) -> bool {
    let is_browser = text(request, "user-agent").is_some_and(|agent| agent.starts_with("Mozilla/"))
        || request.headers().contains_key(header::ORIGIN);
    let is_ours = |authority: Authority| {
        let host = authority.host();
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || host.eq_ignore_ascii_case("localhost")
            || config.hosts.iter().any(|known| known.eq_ignore_ascii_case(host))
    };
    let host = || text(request, "host").and_then(|host| host.parse().ok());
    is_browser && config.tls.is_none() && !host().is_some_and(is_ours)
}

fn text<'a>(request: &'a Request, name: &str) -> Option<&'a str> {
    request.headers().get(name)?.to_str().ok()
}
