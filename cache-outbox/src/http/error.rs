/// Why an [`HttpSink`](crate::HttpSink), or one of its requests, cannot be built. It never quotes
/// the URL or a header's value.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HttpSinkError {
    /// The URL does not parse, or has grown too long.
    #[error("the URL is invalid: {0}")]
    Url(String),
    /// The URL is for another protocol.
    #[error("the URL must start with http:// or https://")]
    Scheme,
    /// The URL has a user name or a password.
    #[error("the URL must not hold credentials; give them to `secret_header`")]
    Credentials,
    /// A path segment would make the URL name another resource.
    #[error("a path segment must not be empty, `.` or `..`")]
    Segment,
    /// A header's name is not an HTTP token.
    #[error("a header's name must be ASCII letters, digits and `-`, with no `:` or space")]
    HeaderName,
    /// The value of the header with this name cannot be sent.
    #[error("the value of the header `{0}` has a line break or another control character")]
    HeaderValue(String),
    /// The header with this name is the sink's own.
    #[error("the header `{0}` is set by the sink")]
    ReservedHeader(String),
    /// A request has over 100 headers.
    #[error("a request can have at most 100 headers")]
    TooManyHeaders,
    /// A body does not serialise.
    #[error("the body cannot be written as JSON: {0}")]
    Json(String),
    /// The timeout is zero.
    #[error("the timeout must be above zero")]
    Timeout,
    /// The rate limit allows nothing, or has no period.
    #[error("the rate limit needs at least one request, and a period above zero")]
    RateLimit,
    /// There is no way to verify the server.
    #[error("cannot set up TLS: {0}")]
    Tls(String),
}
