//! Every error of the API: a status, and JSON with the reason.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::daemon::Stopped;
use crate::status::OperatorError;

pub struct Refusal(pub StatusCode, pub String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

impl From<Stopped> for Refusal {
    fn from(stopped: Stopped) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, stopped.to_string())
    }
}

impl From<QueryRejection> for Refusal {
    fn from(rejection: QueryRejection) -> Self {
        Self(rejection.status(), rejection.body_text())
    }
}

impl From<OperatorError> for Refusal {
    fn from(error: OperatorError) -> Self {
        let status = match error {
            OperatorError::UnknownGroup(_) | OperatorError::ForeignUser(_) => StatusCode::NOT_FOUND,
            OperatorError::NothingOpen => StatusCode::CONFLICT,
        };
        Self(status, error.to_string())
    }
}

pub async fn no_route() -> Refusal {
    Refusal(StatusCode::NOT_FOUND, "there is no such route".into())
}

pub async fn wrong_method(method: Method) -> Refusal {
    Refusal(StatusCode::METHOD_NOT_ALLOWED, format!("this route does not take {method}"))
}
