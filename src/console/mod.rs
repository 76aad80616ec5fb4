//! The HTTP side of a gateway: the page, the operator's API, health and metrics.
//!
//! It has a thread of its own, so that no handshake, query or large reply holds up signalling.

pub mod api;
mod guard;
mod health;
mod history;
mod ladder;
mod metrics;
mod overview;
mod page;
mod places;
mod refusal;
mod server;
pub mod tls;
mod token;
mod trace;

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::routing::get;
use axum::{Extension, Router, middleware};

use crate::config::Console;
use crate::daemon::{Handle, StartError};

/// Serves the console until the process ends. Gives the address that it listens on.
pub fn start(config: Console, gateway: Handle) -> Result<SocketAddr, StartError> {
    let address = config.listen;
    let tls = config.tls.as_ref().map(tls::acceptor).transpose().map_err(StartError::Console)?;
    // Before the port opens, so that whoever finds it open also finds the token.
    let router = router(config, gateway);
    let (address, listener) = TcpListener::bind(address)
        .and_then(|listener| Ok((listener.local_addr()?, listener)))
        .map_err(|error| StartError::Listen { key: "console.listen", address, error })?;
    server::spawn(listener, tls, router).map_err(|error| StartError::Console(error.to_string()))?;
    Ok(address)
}

fn router(config: Console, gateway: Handle) -> Router {
    let authorize =
        middleware::from_fn_with_state(token::obtain(config.token.clone()), guard::authorize);
    let config = Arc::new(config);
    let for_the_page =
        Router::new().route("/overview", get(overview::get)).route("/ladder", get(ladder::get));
    page::files()
        .route("/healthz", get(health::alive))
        .route("/readyz", get(health::ready))
        .route("/metrics", get(metrics::scrape))
        .nest("/page", for_the_page.layer(authorize.clone()))
        .method_not_allowed_fallback(refusal::wrong_method)
        .nest("/api/v1", api::router().layer(authorize))
        .fallback(refusal::no_route)
        .layer(middleware::from_fn_with_state(Arc::clone(&config), guard::screen))
        .layer(Extension(config))
        .with_state(gateway)
}
