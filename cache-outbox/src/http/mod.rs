//! A sink that makes one HTTP request for each event.

mod answer;
mod builder;
mod client;
mod error;
mod pace;
mod request;

use std::fmt;
use std::time::Duration;

use cache_runtime::BoxError;
use tokio::time::{Instant, timeout};

pub use builder::HttpSinkBuilder;
pub use error::HttpSinkError;
/// The `http` crate's `Method`.
pub use hyper::Method as HttpMethod;
pub use request::HttpRequest;

use self::answer::Answer;
use self::client::Client;
use self::pace::Pace;
use crate::{Message, Sink, SinkError};

type Shape = Box<dyn Fn(&Message, HttpRequest) -> Result<HttpRequest, BoxError> + Send + Sync>;

/// Makes one HTTP/1.1 request for each event, with `Idempotency-Key` and the write's trace context.
///
/// A 2xx answer is a delivery. 408, 425, 429, 5xx and no answer are retried, no sooner than
/// `Retry-After` asks. Any other answer makes a dead letter; redirects are not followed.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// use cache_outbox::{HttpMethod, HttpSink, SinkOptions};
///
/// // DELETE /tags/acme, for an event of the tenant `acme`.
/// let purge = HttpSink::builder("http://127.0.0.1:8080/tags")
///     .method(HttpMethod::DELETE)
///     .secret_header("authorization", "Bearer sample-token")
///     .request(|message, request| {
///         Ok(request.segment(message.tenant.as_deref().unwrap_or("shared")))
///     })
///     .build()?;
/// let relay = outbox.relay().sink(SinkOptions::new("cdn".parse()?), purge).start().await?;
/// # assert_eq!(relay.shutdown().await.delivered, 0);
/// # Ok(()) });
/// ```
///
/// `Idempotency-Key` is `<event id>:<sink name>`, and stays the same for every retry and replay. The sink
/// keeps connections open. It supports neither proxies nor client certificates. A URL with a user name
/// or a password is refused, so send credentials with [`HttpSinkBuilder::secret_header`].
///
/// # Starting a workflow in Restate
///
/// Restate starts one run for each `Idempotency-Key`, so the default request is enough. Give the sink a
/// URL such as `http://127.0.0.1:8080/Repair/run/send`. Restate answers once it has stored the call, and
/// retries the workflow's steps itself. Set its idempotency retention above the relay's `retention`.
pub struct HttpSink {
    client: Client,
    base: HttpRequest,
    shape: Shape,
    timeout: Duration,
    pace: Option<Pace>,
}

impl Sink for HttpSink {
    async fn deliver(&self, message: &Message) -> Result<(), SinkError> {
        let request = (self.shape)(message, self.base.clone()).map_err(SinkError::reject)?;
        let secrets = request.secrets();
        let request = request.finish(message).map_err(SinkError::reject)?;
        if let Some(pace) = &self.pace {
            pace.turn().await;
        }
        let (origin, start) = (self.base.origin(), Instant::now());
        let response = timeout(self.timeout, self.client.request(request))
            .await
            .map_err(|_| format!("{origin} gave no answer in {:?}", self.timeout))?
            .map_err(|cause| Unanswered {
                origin: origin.clone(),
                cause,
            })?;
        let left = self.timeout.saturating_sub(start.elapsed());
        Answer::read(response, left, &secrets)
            .await
            .verdict(&origin)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the request to {origin} failed")]
struct Unanswered {
    origin: String,
    #[source]
    cause: hyper_util::client::legacy::Error,
}

impl fmt::Debug for HttpSink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpSink")
            .field("request", &self.base)
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}
