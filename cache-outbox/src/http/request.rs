//! One request, built so that an event's text cannot change its structure.

use std::fmt::{self, Display};

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{CONTENT_LENGTH, HeaderMap, HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use url::Url;

use super::HttpMethod;
use super::error::Mistake;
use crate::Message;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

const RESERVED: [&str; 5] = [
    "content-length",
    "idempotency-key",
    "traceparent",
    "tracestate",
    "transfer-encoding",
];

const MOST_HEADERS: usize = 100;

/// Masking a query's `v=2` would only garble the server's message.
const SHORTEST_QUERY_SECRET: usize = 6;

/// The request for one event, as [`HttpSinkBuilder::request`](crate::HttpSinkBuilder::request) gets
/// it. Its server is fixed, and what is added to its URL is escaped. A mistake makes the event a
/// dead letter, and nothing is sent.
#[derive(Clone)]
#[must_use]
pub struct HttpRequest {
    method: HttpMethod,
    url: Url,
    // Apart from `url`, whose own setters drop tabs and line breaks.
    path: String,
    added_query: Vec<String>,
    headers: HeaderMap,
    body: Bytes,
    mistake: Option<Mistake>,
}

impl HttpRequest {
    /// Changes the method.
    pub fn method(self, method: HttpMethod) -> Self {
        Self { method, ..self }
    }

    /// Adds `text` to the path as one segment. It must not be empty, `.` or `..`, which no escape
    /// keeps servers from resolving.
    pub fn segment(mut self, text: impl Display) -> Self {
        let segment = escape(text);
        if matches!(segment.as_str(), "" | "." | "..") {
            return self.spoil(Mistake::Segment);
        }
        if !self.path.ends_with('/') {
            self.path.push('/');
        }
        self.path.push_str(&segment);
        self
    }

    /// Adds a parameter to the query.
    pub fn query(mut self, name: &str, value: impl Display) -> Self {
        let pair = format!("{}={}", escape(name), escape(value));
        self.added_query.push(pair);
        self
    }

    /// Sets a header. Its value must have no control character but a tab.
    pub fn header(self, name: &str, value: impl Display) -> Self {
        self.set_header(name, value.to_string(), false)
    }

    /// The same, and the value is masked if the server repeats it in an error.
    pub fn secret_header(self, name: &str, value: impl Display) -> Self {
        self.set_header(name, value.to_string(), true)
    }

    /// Sends `value` as JSON.
    pub fn json(self, value: &impl serde::Serialize) -> Self {
        match serde_json::to_vec(value) {
            Ok(body) => self.body("application/json", body),
            Err(error) => self.spoil(Mistake::Json(error.to_string())),
        }
    }

    /// Sends `body` as it is. `content_type` applies unless that header has been set.
    pub fn body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into().into();
        match self.headers.contains_key("content-type") {
            true => self,
            false => self.header("content-type", content_type),
        }
    }

    pub(super) fn new(url: &str) -> Result<Self, Mistake> {
        let url = Url::parse(url).map_err(|error| Mistake::Url(error.to_string()))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(Mistake::Scheme);
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(Mistake::Credentials);
        }
        let request = Self {
            method: HttpMethod::POST,
            path: url.path().to_owned(),
            url,
            added_query: Vec::new(),
            headers: HeaderMap::new(),
            body: Bytes::new(),
            mistake: None,
        };
        let agent = concat!("cachegraph/", env!("CARGO_PKG_VERSION"));
        Ok(request.header("user-agent", agent))
    }

    /// All of the URL that may be shown: some services put a secret in the path.
    pub(super) fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    pub(super) fn is_https(&self) -> bool {
        self.url.scheme() == "https"
    }

    /// What must not reach a log or a dead letter by way of the server's answer.
    pub(super) fn secrets(&self) -> Vec<Vec<u8>> {
        let mut secrets = Vec::new();
        for value in self.headers.values().filter(|value| value.is_sensitive()) {
            // `Bearer x` often comes back as `x`.
            let whole = value.as_bytes().trim_ascii();
            let last_word = whole.rsplit(|&byte| byte == b' ').take(1);
            secrets.extend(last_word.chain([whole]).map(<[u8]>::to_vec));
        }
        for pair in self.url.query().unwrap_or_default().split('&') {
            let value = pair.split_once('=').map_or(pair, |(_, value)| value);
            if value.len() >= SHORTEST_QUERY_SECRET {
                secrets.extend([value.into(), percent_decode_str(value).collect()]);
            }
        }
        secrets.retain(|secret| !secret.is_empty());
        secrets
    }

    pub(super) fn checked(mut self) -> Result<Self, Mistake> {
        match self.mistake.take() {
            Some(mistake) => Err(mistake),
            None => self.uri().map(|_| self),
        }
    }

    pub(super) fn finish(self, message: &Message) -> Result<hyper::Request<Full<Bytes>>, Mistake> {
        let whole = self.checked()?;
        let (uri, mut headers) = (whole.uri()?, whole.headers);
        let (key, trace) = (message.idempotency_key(), message.trace.as_ref());
        for (name, value) in [
            ("idempotency-key", Some(key.as_str())),
            ("traceparent", trace.map(|trace| trace.traceparent())),
            ("tracestate", trace.and_then(|trace| trace.tracestate())),
        ] {
            if let Some(value) = value {
                headers.insert(name, header_value(name, value)?);
            }
        }
        // hyper leaves out a length of zero, and some servers answer that with 411.
        if matches!(whole.method.as_str(), "POST" | "PUT" | "PATCH") {
            headers.insert(CONTENT_LENGTH, whole.body.len().into());
        }
        let mut request = hyper::Request::new(Full::new(whole.body));
        *request.method_mut() = whole.method;
        *request.uri_mut() = uri;
        *request.headers_mut() = headers;
        Ok(request)
    }

    fn uri(&self) -> Result<hyper::Uri, Mistake> {
        let added = self.added_query.iter().map(String::as_str);
        let query: Vec<&str> = self.url.query().into_iter().chain(added).collect();
        let mark = if query.is_empty() { "" } else { "?" };
        let text = format!("{}{}{mark}{}", self.origin(), self.path, query.join("&"));
        hyper::Uri::try_from(text).map_err(|error| Mistake::Url(error.to_string()))
    }

    fn set_header(mut self, name: &str, value: String, is_secret: bool) -> Self {
        let Ok(name) = HeaderName::try_from(name) else {
            return self.spoil(Mistake::HeaderName);
        };
        if RESERVED.contains(&name.as_str()) {
            return self.spoil(Mistake::ReservedHeader(name.to_string()));
        }
        if self.headers.len() >= MOST_HEADERS {
            return self.spoil(Mistake::TooManyHeaders);
        }
        match header_value(name.as_str(), &value) {
            Ok(mut value) => {
                value.set_sensitive(is_secret);
                self.headers.insert(name, value);
                self
            }
            Err(mistake) => self.spoil(mistake),
        }
    }

    fn spoil(mut self, mistake: Mistake) -> Self {
        self.mistake.get_or_insert(mistake);
        self
    }
}

impl fmt::Debug for HttpRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpRequest")
            .field("method", &self.method)
            .field("origin", &self.origin())
            .field("headers", &self.headers.keys().collect::<Vec<_>>())
            .finish_non_exhaustive()
    }
}

fn escape(text: impl Display) -> String {
    utf8_percent_encode(&text.to_string(), ESCAPED).to_string()
}

fn header_value(name: &str, value: &str) -> Result<HeaderValue, Mistake> {
    HeaderValue::from_str(value).map_err(|_| Mistake::HeaderValue(name.to_owned()))
}
