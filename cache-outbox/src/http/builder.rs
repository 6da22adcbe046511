use std::fmt;
use std::time::Duration;

use cache_runtime::BoxError;
use serde_json::{Value, json};

use super::error::Mistake;
use super::pace::Pace;
use super::{HttpMethod, HttpRequest, HttpSink, HttpSinkError, Shape, client};
use crate::Message;

/// Sets up an [`HttpSink`]. Mistakes are reported by [`build`](Self::build).
#[must_use = "call `build`"]
pub struct HttpSinkBuilder {
    base: Result<HttpRequest, Mistake>,
    shape: Shape,
    timeout: Duration,
    rate_limit: Option<(u32, Duration)>,
    authorities: Option<Vec<u8>>,
}

impl HttpSink {
    /// Starts setting up a sink that posts each event to `url`, as [`Message::to_json`].
    pub fn builder(url: impl AsRef<str>) -> HttpSinkBuilder {
        HttpSinkBuilder {
            base: HttpRequest::new(url.as_ref()),
            shape: Box::new(|message, request| Ok(request.json(&message.to_json()))),
            timeout: Duration::from_secs(10),
            rate_limit: None,
            authorities: None,
        }
    }
}

impl HttpSinkBuilder {
    /// The method; `POST` by default.
    pub fn method(self, method: HttpMethod) -> Self {
        self.with_base(|base| base.method(method))
    }

    /// Sets a header on every request.
    pub fn header(self, name: &str, value: impl fmt::Display) -> Self {
        self.with_base(|base| base.header(name, value))
    }

    /// The same, and the value is masked if the server repeats it in an error.
    pub fn secret_header(self, name: &str, value: impl fmt::Display) -> Self {
        self.with_base(|base| base.secret_header(name, value))
    }

    /// Makes each event's request out of one with this sink's URL, method and headers, and no body.
    /// An error makes the event a dead letter.
    pub fn request<F>(mut self, shape: F) -> Self
    where
        F: Fn(&Message, HttpRequest) -> Result<HttpRequest, BoxError> + Send + Sync + 'static,
    {
        self.shape = Box::new(shape);
        self
    }

    /// How long connecting, sending and the answer may take together; 10 s by default.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Starts at most `requests` in each `period`, evenly spaced, retries included. Each relay counts
    /// its own, and the wait counts towards [`SinkOptions::timeout`](crate::SinkOptions::timeout).
    pub fn rate_limit(mut self, requests: u32, period: Duration) -> Self {
        self.rate_limit = Some((requests, period));
        self
    }

    /// Trusts the certificate authorities in `pem` instead of the system's.
    pub fn authorities(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.authorities = Some(pem.into());
        self
    }

    /// Builds the sink. It connects only when it has an event.
    ///
    /// # Errors
    ///
    /// If the URL, a header or a limit is invalid, or an `https` URL has no authority to trust.
    pub fn build(self) -> Result<HttpSink, HttpSinkError> {
        self.assemble().map_err(HttpSinkError)
    }

    fn assemble(self) -> Result<HttpSink, Mistake> {
        let base = self.base?.checked()?;
        if self.timeout.is_zero() {
            return Err(Mistake::Timeout);
        }
        Ok(HttpSink {
            client: client::new(base.is_https(), self.authorities.as_deref(), self.timeout)?,
            base,
            shape: self.shape,
            timeout: self.timeout,
            pace: self.rate_limit.map(Pace::new).transpose()?,
        })
    }

    fn with_base(mut self, change: impl FnOnce(HttpRequest) -> HttpRequest) -> Self {
        self.base = self.base.map(change);
        self
    }
}

impl fmt::Debug for HttpSinkBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpSinkBuilder")
            .field("request", &self.base)
            .finish_non_exhaustive()
    }
}

impl Message {
    /// What an [`HttpSink`] sends by default: `id`, `name`, `tenant`, `ids`, `time` (RFC 3339) and
    /// `correlation_id`. It is the same on every attempt.
    pub fn to_json(&self) -> Value {
        let time = jiff::Timestamp::try_from(self.created).ok();
        json!({
            "id": self.id.to_string(),
            "name": self.name,
            "tenant": self.tenant,
            "ids": serde_json::from_str::<Value>(&self.payload).ok(),
            "time": time.map(|time| format!("{time:.3}")),
            "correlation_id": self.correlation_id.as_ref().map(|id| id.as_str()),
        })
    }
}
