/// Why an [`HttpSink`](crate::HttpSink) cannot be built. It never quotes the URL or a header's value.
#[derive(Debug, Clone, thiserror::Error)]
#[error(transparent)]
pub struct HttpSinkError(pub(super) Mistake);

/// What is wrong with a sink's settings, or with one request.
#[derive(Debug, Clone, thiserror::Error)]
pub(super) enum Mistake {
    #[error("the URL is invalid: {0}")]
    Url(String),
    #[error("the URL must start with http:// or https://")]
    Scheme,
    #[error("the URL must not hold credentials; give them to `secret_header`")]
    Credentials,
    #[error("a path segment must not be empty, `.` or `..`")]
    Segment,
    #[error("a header's name must be ASCII letters, digits and `-`, with no `:` or space")]
    HeaderName,
    #[error("the value of the header `{0}` has a line break or another control character")]
    HeaderValue(String),
    #[error("the header `{0}` is set by the sink")]
    ReservedHeader(String),
    #[error("a request can have at most 100 headers")]
    TooManyHeaders,
    #[error("the body cannot be written as JSON: {0}")]
    Json(String),
    #[error("the timeout must be above zero")]
    Timeout,
    #[error("the rate limit needs at least one request, and a period above zero")]
    RateLimit,
    #[error("cannot set up TLS: {0}")]
    Tls(String),
}
