//! The page's files. They hold nothing of the gateway's, so they need no token.

use axum::Router;
use axum::http::header;
use axum::routing::get;

use crate::daemon::Handle;

const SCRIPT: &str = "text/javascript; charset=utf-8";

const FILES: [(&str, &str, &str); 11] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/console.css", "text/css; charset=utf-8", include_str!("page/console.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/bench.js", SCRIPT, include_str!("page/bench.js")),
    ("/confirm.js", SCRIPT, include_str!("page/confirm.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/history.js", SCRIPT, include_str!("page/history.js")),
    ("/incidents.js", SCRIPT, include_str!("page/incidents.js")),
    ("/ladder.js", SCRIPT, include_str!("page/ladder.js")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
];

pub fn files() -> Router<Handle> {
    FILES.into_iter().fold(Router::new(), |router, (path, kind, text)| {
        router.route(path, get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }))
    })
}
