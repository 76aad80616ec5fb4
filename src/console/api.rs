//! `/api/v1`: the routes that need the token. `docs/api.md` describes them.

use std::time::Instant;

use axum::body::Bytes;
use axum::extract::rejection::{BytesRejection, QueryRejection};
use axum::extract::{DefaultBodyLimit, FromRequest, FromRequestParts, Path, Query, Request, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use lmr_adapters::{CancelScope, Command, Talkgroup, loopback};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::refusal::{self, Refusal};
use super::{history, trace};
use crate::daemon::Handle;
use crate::mcptt::Id;
use crate::status::{CancelReply, CloseReply, Status};

const MAX_BODY: usize = 16 * 1024;
/// Two minutes of 16-bit stereo at 48 kHz fit.
pub const MAX_WAV: usize = 24 << 20;
const MAX_REASON: usize = 500;

/// The body of `POST /api/v1/cancel`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cancel {
    pub user: Id,
    pub group: Id,
    pub scope: Option<CancelScope>,
    pub force: Option<bool>,
}

/// The body of `POST /api/v1/close`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Close {
    pub group: Id,
    pub user: Option<Id>,
    pub reason: String,
}

type Reply<T> = Result<Json<T>, Refusal>;

pub(super) fn router() -> Router<Handle> {
    Router::new()
        .route("/state", get(state))
        .route("/history", get(history::get))
        .route("/trace", get(trace::follow))
        .route("/cancel", post(cancel))
        .route("/close", post(close))
        .route("/loopback/{radio}/events", post(inject))
        .route("/loopback/{radio}/commands", get(commands))
        .route("/loopback/{radio}/play", post(play).layer(DefaultBodyLimit::max(MAX_WAV)))
        .route("/loopback/{radio}/recording", get(recording).delete(erase))
        .method_not_allowed_fallback(refusal::wrong_method)
        .fallback(refusal::no_route)
        .layer(DefaultBodyLimit::max(MAX_BODY))
}

async fn state(State(gateway): State<Handle>) -> Reply<Status> {
    Ok(Json(gateway.status().await?))
}

async fn cancel(State(gateway): State<Handle>, Body(body): Body<Cancel>) -> Reply<CancelReply> {
    let Cancel { user, group, scope, force } = body;
    Ok(Json(gateway.cancel(user, group, scope, force.unwrap_or(false)).await??))
}

async fn close(State(gateway): State<Handle>, Body(body): Body<Close>) -> Reply<CloseReply> {
    let reason = body.reason.replace(char::is_control, " ").trim().to_owned();
    if !(1..=MAX_REASON).contains(&reason.chars().count()) {
        let error = format!("reason: say why for the journal, in 1 to {MAX_REASON} characters");
        return Err(Refusal(StatusCode::BAD_REQUEST, error));
    }
    Ok(Json(gateway.close(body.group, body.user, reason).await??))
}

async fn inject(Radio(radio): Radio, Body(input): Body<loopback::Input>) -> Reply<Value> {
    radio.inject(input).map_err(|full| Refusal(StatusCode::TOO_MANY_REQUESTS, full.to_string()))?;
    Ok(Json(json!({ "accepted": true })))
}

async fn commands(Radio(radio): Radio) -> Json<Vec<Command>> {
    Json(radio.commands())
}

async fn play(
    Radio(radio): Radio,
    talk: Result<Query<loopback::Talk>, QueryRejection>,
    file: Result<Bytes, BytesRejection>,
) -> Reply<Value> {
    let Query(talk) = talk?;
    let file = file.map_err(|it| Refusal(it.status(), it.body_text()))?;
    let clip = off_thread(move || loopback::Clip::from_wav(&file)).await?;
    let seconds = clip.duration().as_millis() as f64 / 1000.0;
    let played = radio.play(Instant::now(), talk, clip);
    played.map_err(|busy| Refusal(StatusCode::CONFLICT, busy.to_string()))?;
    Ok(Json(json!({ "accepted": true, "seconds": seconds })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Recorded {
    to: Option<lmr_adapters::UnitId>,
    talkgroup: Option<Talkgroup>,
}

async fn recording(
    Radio(radio): Radio,
    which: Result<Query<Recorded>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Query(which) = which?;
    let clip = move || match which.to {
        Some(unit) => radio.private_recording(unit),
        None => radio.recording(which.talkgroup),
    };
    let file = off_thread(move || clip().to_wav()).await?;
    Ok(([(header::CONTENT_TYPE, "audio/wav")], file).into_response())
}

async fn erase(Radio(radio): Radio) -> Json<Value> {
    radio.erase();
    Json(json!({ "erased": true }))
}

/// Converting minutes of audio must not hold up signalling.
async fn off_thread<T: Send + 'static>(
    convert: impl FnOnce() -> Result<T, loopback::WavError> + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(convert)
        .await
        .map_err(|error| Refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?
        .map_err(|error| Refusal(StatusCode::BAD_REQUEST, error.to_string()))
}

/// The loopback radio system that the path names.
struct Radio(loopback::Handle);

impl FromRequestParts<Handle> for Radio {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, gateway: &Handle) -> Result<Self, Refusal> {
        let Path(name) = Path::<String>::from_request_parts(parts, gateway)
            .await
            .map_err(|rejection| Refusal(rejection.status(), rejection.body_text()))?;
        gateway.loopbacks().get(&name).cloned().map(Self).ok_or_else(|| {
            let known = Vec::from_iter(gateway.loopbacks().into_keys());
            let error = format!("no loopback radio is named {name:?}; the gateway has {known:?}");
            Refusal(StatusCode::NOT_FOUND, error)
        })
    }
}

/// A JSON object, under any Content-Type: `curl -d` sends another.
struct Body<T>(T);

impl<T: DeserializeOwned> FromRequest<Handle> for Body<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, gateway: &Handle) -> Result<Self, Refusal> {
        let bytes = Bytes::from_request(request, gateway)
            .await
            .map_err(|rejection| Refusal(rejection.status(), rejection.body_text()))?;
        let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii();
        if !json.starts_with(b"{") {
            return Err(Refusal(StatusCode::BAD_REQUEST, "the body must be a JSON object".into()));
        }
        Json::from_bytes(json)
            .map(|Json(body)| Self(body))
            .map_err(|rejection| Refusal(StatusCode::BAD_REQUEST, rejection.body_text()))
    }
}
