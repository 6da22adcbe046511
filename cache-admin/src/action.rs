//! The one table of routes. What the authoriser is asked about is therefore what is run.

use std::fmt;

use axum::http::Method;

/// What a request asks for. It displays as its name in the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Action {
    /// `DELETE /{tenant}`.
    Purge,
    /// `POST /flush`, of a key, of one of its entries or of a tenant.
    Flush,
    /// `POST /emit`.
    Emit,
    /// `GET /inspect/{key}`.
    Inspect,
    /// `GET /stats`.
    Stats,
    /// `GET /health`.
    Health,
    /// `GET /audit`.
    Audit,
    /// `GET /outbox`.
    Outbox,
    /// `GET /outbox/dead`.
    DeadLetters,
    /// `POST /outbox/replay`.
    Replay,
    /// `GET /` or `GET /graph`: the page, and its polls for all that `Stats`, `Audit` and `Outbox` give.
    /// Without the feature `page`, those requests are `Unknown`.
    Page,
    /// No route has this path and method. If it is allowed, the answer is 404 or 405.
    Unknown,
    /// `POST /mode`. It does nothing unless the routes were built with
    /// [`allow_set_mode`](crate::Admin::allow_set_mode).
    SetMode,
}

impl Action {
    pub(crate) fn of(method: &Method, path: &str) -> Self {
        let segments: Vec<&str> = path.split('/').skip(1).collect();
        match (method.as_str(), &segments[..]) {
            // No other route uses `DELETE`, so a tenant may be called `stats`.
            ("DELETE", [tenant]) if !tenant.is_empty() => Self::Purge,
            ("POST", ["flush"]) => Self::Flush,
            ("POST", ["emit"]) => Self::Emit,
            ("POST", ["mode"]) => Self::SetMode,
            ("POST", ["outbox", "replay"]) => Self::Replay,
            ("GET" | "HEAD", ["inspect", _]) => Self::Inspect,
            ("GET" | "HEAD", ["stats"]) => Self::Stats,
            ("GET" | "HEAD", ["health"]) => Self::Health,
            ("GET" | "HEAD", ["audit"]) => Self::Audit,
            ("GET" | "HEAD", ["outbox"]) => Self::Outbox,
            ("GET" | "HEAD", ["outbox", "dead"]) => Self::DeadLetters,
            #[cfg(feature = "page")]
            ("GET" | "HEAD", [""] | ["graph"] | ["graph", ""]) => Self::Page,
            _ => Self::Unknown,
        }
    }

    /// Whether it changes the cache or the outbox. No `GET` or `HEAD` does.
    pub fn changes(self) -> bool {
        matches!(
            self,
            Self::Purge | Self::Flush | Self::Emit | Self::Replay | Self::SetMode
        )
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Purge => "purge",
            Self::Flush => "flush",
            Self::Emit => "emit",
            Self::Inspect => "inspect",
            Self::Stats => "stats",
            Self::Health => "health",
            Self::Audit => "audit",
            Self::Outbox => "outbox",
            Self::DeadLetters => "dead_letters",
            Self::Replay => "replay",
            Self::Page => "page",
            Self::Unknown => "unknown",
            Self::SetMode => "set_mode",
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
