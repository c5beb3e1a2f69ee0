//! The server's paths, and what every request and answer goes through.

use std::{sync::Arc, time::Duration};

use airspyd_client::Error;
use airspyd_model::{ErrorKind, Key, Serial, Value};
use axum::{
    Extension, Router,
    body::Bytes,
    extract::{DefaultBodyLimit, Path, Request, State},
    http::{
        HeaderMap, HeaderValue, StatusCode,
        header::{
            CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS,
        },
    },
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};
use serde_json::{Map, Value as Json};
use tokio::time::{sleep, timeout};

use super::{
    access::{Access, LocalAddress},
    metrics,
    overview::Overview,
    spectra::Part,
};

pub const LONGEST_HEADER: usize = 32 << 10;
const LONGEST_BODY: usize = 4096;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// Slows down guessing.
const WRONG_TOKEN_DELAY: Duration = Duration::from_millis(500);
/// Nothing inline, nothing from elsewhere, and no framing.
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const SCRIPT: &str = "text/javascript; charset=utf-8";
/// The page's files: path, type and content.
const FILES: [(&str, &str, &str); 13] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/app.js", SCRIPT, include_str!("page/app.js")),
    ("/beacons.js", SCRIPT, include_str!("page/beacons.js")),
    ("/channels.js", SCRIPT, include_str!("page/channels.js")),
    ("/controls.js", SCRIPT, include_str!("page/controls.js")),
    ("/fields.js", SCRIPT, include_str!("page/fields.js")),
    ("/plot.js", SCRIPT, include_str!("page/plot.js")),
    ("/receivers.js", SCRIPT, include_str!("page/receivers.js")),
    ("/spectrum.js", SCRIPT, include_str!("page/spectrum.js")),
    ("/util.js", SCRIPT, include_str!("page/util.js")),
    ("/verdict.js", SCRIPT, include_str!("page/verdict.js")),
];

#[derive(Clone)]
struct Shared {
    overview: Arc<Overview>,
    access: Arc<Access>,
}

/// A status, and a line of plain text.
struct Failure(StatusCode, String);

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let mut response = (self.0, self.1 + "\n").into_response();
        if self.0 == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Invalid => StatusCode::BAD_REQUEST,
            ErrorKind::NoSuchDevice => StatusCode::NOT_FOUND,
            ErrorKind::Locked | ErrorKind::Released => StatusCode::CONFLICT,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, error.to_string())
    }
}

pub fn router(overview: Arc<Overview>, access: Arc<Access>) -> Router {
    let mut router = Router::new();
    for (path, media_type, content) in FILES {
        router = router.route(path, get(move || async move { ([(CONTENT_TYPE, media_type)], content) }));
    }
    router
        .route("/metrics", get(metrics))
        .route("/api/state", get(state))
        .route("/api/doctor", get(doctor))
        .route("/api/beacon-history", get(beacon_history))
        .route("/api/token", get(token))
        .route("/api/receivers/{serial}/spectrum", get(spectrum))
        .route("/api/receivers/{serial}/spectrum/{zoom}/{first_bin}", get(zoomed_spectrum))
        .route("/api/receivers/{serial}/settings", get(describe_settings).post(configure))
        .layer(DefaultBodyLimit::max(LONGEST_BODY))
        .layer(middleware::from_fn_with_state(access.clone(), guard))
        .layer(middleware::map_response(add_security_headers))
        .with_state(Shared { overview, access })
}

/// As it is on the wire, with its request line and the empty line that ends it.
fn header_length(request: &Request) -> usize {
    let first_line = format!("{} {} {:?}\r\n", request.method(), request.uri(), request.version());
    let fields =
        request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len());
    first_line.len() + fields.sum::<usize>() + "\r\n".len()
}

async fn guard(
    State(access): State<Arc<Access>>,
    Extension(local): Extension<LocalAddress>,
    request: Request,
    next: Next,
) -> Result<Response, Failure> {
    let forbidden = |reason: &str| Failure(StatusCode::FORBIDDEN, reason.to_owned());
    access.check_site(request.headers(), local).map_err(forbidden)?;
    // hyper checks its limit only between reads, so a longer header that comes at once gets here.
    if header_length(&request) > LONGEST_HEADER {
        let reason = format!("a request's header may have up to {LONGEST_HEADER} bytes");
        return Err(Failure(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, reason));
    }
    // An image on another site sends no Origin, and could keep a receiver running.
    let is_cross_site = request.headers().get("sec-fetch-site").is_some_and(|site| site == "cross-site");
    if is_cross_site && request.uri().path() != "/" {
        return Err(forbidden("this is not for other sites"));
    }
    let too_slow = |_| Failure(StatusCode::REQUEST_TIMEOUT, "the request took too long".to_owned());
    timeout(REQUEST_TIMEOUT, next.run(request)).await.map_err(too_slow)
}

async fn add_security_headers(response: Response) -> impl IntoResponse {
    let headers =
        [(CONTENT_SECURITY_POLICY, POLICY), (X_CONTENT_TYPE_OPTIONS, "nosniff"), (CACHE_CONTROL, "no-store")];
    (headers, response)
}

fn json(text: impl ToString) -> Response {
    ([(CONTENT_TYPE, "application/json")], text.to_string()).into_response()
}

fn bad_request(problem: impl ToString) -> Failure {
    Failure(StatusCode::BAD_REQUEST, problem.to_string())
}

async fn metrics(State(shared): State<Shared>) -> Result<Response, Failure> {
    let text = match shared.overview.snapshot().await {
        Ok(snapshot) => metrics::encode(Some((&snapshot, &*shared.overview.measurements(&snapshot).await))),
        Err(_) => metrics::encode(None),
    };
    let text = text.map_err(|error| Failure(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(CONTENT_TYPE, metrics::MEDIA_TYPE)], text).into_response())
}

async fn state(State(shared): State<Shared>) -> Response {
    json(shared.overview.state(shared.access.has_token()).await)
}

async fn doctor(State(shared): State<Shared>) -> Response {
    json(shared.overview.findings().await)
}

async fn spectrum(State(shared): State<Shared>, Path(serial): Path<Serial>) -> Result<Response, Failure> {
    Ok(json(shared.overview.spectrum(serial, Part::WHOLE).await?))
}

async fn zoomed_spectrum(
    State(shared): State<Shared>,
    Path((serial, zoom, first_bin)): Path<(Serial, u32, u32)>,
) -> Result<Response, Failure> {
    Ok(json(shared.overview.spectrum(serial, Part::new(zoom, first_bin).map_err(bad_request)?).await?))
}

async fn beacon_history(State(shared): State<Shared>) -> Response {
    json(shared.overview.beacon_history())
}

async fn describe_settings(
    State(shared): State<Shared>,
    Path(serial): Path<Serial>,
) -> Result<Response, Failure> {
    Ok(json(shared.overview.describe_settings(serial).await?))
}

/// Lets the page try a token without changing anything.
async fn token(State(shared): State<Shared>, headers: HeaderMap) -> Result<StatusCode, Failure> {
    if shared.access.has_right_token(&headers) {
        return Ok(StatusCode::NO_CONTENT);
    }
    if !shared.access.has_token() {
        let reason = "this station takes no changes; start `airspyctl serve` with --token-file";
        return Err(Failure(StatusCode::FORBIDDEN, reason.to_owned()));
    }
    sleep(WRONG_TOKEN_DELAY).await;
    Err(Failure(StatusCode::UNAUTHORIZED, "the token is missing or wrong".to_owned()))
}

/// The body is a JSON object of settings, with values as for `airspyctl set`.
async fn configure(
    State(shared): State<Shared>,
    Path(serial): Path<Serial>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<StatusCode, Failure> {
    token(State(shared.clone()), headers).await?;
    let entries: Map<String, Json> = serde_json::from_slice(&body).map_err(bad_request)?;
    let mut settings = Vec::new();
    for (name, value) in entries {
        // Only settings: `force` and `hold` are not for visitors.
        let key = Key::find(&name, None).map_err(bad_request)?;
        let value = match value {
            Json::Bool(is_on) => Value::Switch(is_on),
            Json::Number(number) => Value::Text(number.to_string()),
            // D-Bus cannot carry a NUL.
            Json::String(text) if !text.contains('\0') => Value::Text(text),
            _ => return Err(bad_request(format!("{key} needs a number, a boolean or text"))),
        };
        settings.push((key.name(), value));
    }
    shared.overview.configure(serial, &settings).await?;
    Ok(StatusCode::NO_CONTENT)
}
