//! What a server's answer means for the event.

use std::time::{Duration, SystemTime};

use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::header::{DATE, HeaderMap, RETRY_AFTER};
use hyper::{Response, StatusCode};

use crate::SinkError;

/// How much of a body an error keeps, in bytes.
const EXCERPT: usize = 512;
/// How much of a body is read. Only a connection whose body was read to its end is used again.
const READ: usize = 64 * 1024;

pub(super) struct Answer {
    status: StatusCode,
    retry_after: Option<Duration>,
    excerpt: String,
}

impl Answer {
    /// The status decides, so a body that breaks off or takes longer than `patience` is no failure.
    pub async fn read(
        response: Response<Incoming>,
        patience: Duration,
        secrets: &[Vec<u8>],
    ) -> Self {
        let (head, mut body) = response.into_parts();
        let mut bytes = Vec::new();
        let reading = async {
            while bytes.len() < READ
                && let Some(Ok(frame)) = body.frame().await
            {
                bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
            }
        };
        _ = tokio::time::timeout(patience, reading).await;
        Self {
            status: head.status,
            retry_after: retry_after(&head.headers),
            excerpt: excerpt(&bytes, secrets),
        }
    }

    pub fn verdict(self, origin: &str) -> Result<(), SinkError> {
        let status = self.status;
        if status.is_success() {
            return Ok(());
        }
        let mut cause = format!("{origin} answered {status}");
        if status.is_redirection() {
            cause.push_str(", and redirects are not followed");
        } else if !self.excerpt.is_empty() {
            cause = format!("{cause}: {}", self.excerpt);
        }
        let may_pass = matches!(status.as_u16(), 408 | 425 | 429 | 500..);
        Err(match (may_pass, self.retry_after) {
            (true, Some(pause)) => SinkError::retry_after(pause, cause),
            (true, None) => cause.into(),
            (false, _) => SinkError::reject(cause),
        })
    }
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let date = |name| httpdate::parse_http_date(text(name)?).ok();
    let asked = text(RETRY_AFTER).filter(|asked| !asked.is_empty())?;
    if asked.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(asked.parse().map_or(Duration::MAX, Duration::from_secs));
    }
    // By the server's own clock if it gives it, since ours may differ.
    let now = date(DATE).unwrap_or_else(SystemTime::now);
    date(RETRY_AFTER)?.duration_since(now).ok()
}

/// The start of `body` as one line that is safe in a log and in any database.
fn excerpt(body: &[u8], secrets: &[Vec<u8>]) -> String {
    let mut kept = body[..body.len().min(EXCERPT)].to_vec();
    for at in 0..kept.len() {
        // Matched in the whole body, so that the cut cannot leave the start of one.
        for secret in secrets {
            if body[at..].starts_with(secret) {
                let end = kept.len().min(at + secret.len());
                kept[at..end].fill(b'*');
            }
        }
    }
    let line = String::from_utf8_lossy(&kept).replace(char::is_control, " ");
    let more = if body.len() > EXCERPT { "…" } else { "" };
    format!("{}{more}", line.trim())
}
