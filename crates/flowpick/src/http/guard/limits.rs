//! The size and the time that one request may take.

use std::future::poll_fn;
use std::pin::Pin;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use tokio::time::timeout;

use crate::counters;
use crate::http::refusal::Refusal;

const LARGEST_BODY: usize = 1 << 20;
/// A client that is still sending when the connection closes gets a reset, and not the answer.
const LARGEST_DISCARD: usize = 32 << 20;
const LONGEST_URL: usize = 8 << 10;
const BODY_TIME: Duration = Duration::from_secs(10);
const ANSWER_TIME: Duration = Duration::from_secs(30);

pub(super) async fn within_limits(request: Request, next: Next) -> Result<Response, Refusal> {
    if request.uri().path_and_query().is_some_and(|url| url.as_str().len() > LONGEST_URL) {
        counters::TOO_LARGE.inc();
        return Err(Refusal::new(StatusCode::URI_TOO_LONG, format!("a URL has at most {LONGEST_URL} bytes")));
    }
    let (parts, body) = request.into_parts();
    let request = Request::from_parts(parts, Body::from(read(body).await?));
    timeout(ANSWER_TIME, next.run(request)).await.map_err(|_| {
        counters::TOO_SLOW.inc();
        Refusal::new(StatusCode::SERVICE_UNAVAILABLE, format!("there was no answer in {} s", ANSWER_TIME.as_secs()))
    })
}

async fn read(mut body: Body) -> Result<Vec<u8>, Refusal> {
    let (mut kept, mut length) = (Vec::new(), 0);
    let declared = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    let whole = async {
        while length.max(declared) <= LARGEST_DISCARD
            && let Some(frame) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await
        {
            let data = frame?.into_data().unwrap_or_default();
            length += data.len();
            if length <= LARGEST_BODY {
                kept.extend_from_slice(&data);
            }
        }
        Ok::<_, axum::Error>(())
    };
    let patience = if declared > LARGEST_BODY { Duration::from_secs(1) } else { BODY_TIME };
    let outcome = timeout(patience, whole).await;
    if length.max(declared) > LARGEST_BODY {
        counters::TOO_LARGE.inc();
        let error = format!("the body is too large: it may have {LARGEST_BODY} bytes");
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, error));
    }
    match outcome {
        Ok(Ok(())) => Ok(kept),
        Ok(Err(cause)) => Err(Refusal::new(StatusCode::BAD_REQUEST, format!("cannot read the body: {cause}"))),
        Err(_) => {
            counters::TOO_SLOW.inc();
            let error = format!("the body did not arrive in {} s", BODY_TIME.as_secs());
            Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, error))
        }
    }
}
