//! A server's options, and the `redis.conf` and URLs that follow from them.

use crate::{Redis, Tls};

/// The harness and the servers' links to each other have an account of their own, so that a test
/// can restrict or disable `default` freely.
pub(crate) const ADMIN_USER: &str = "harness";
pub(crate) const ADMIN_PASSWORD: &str = "harness-admin";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Data,
    Sentinel,
}

/// Options for a [`Redis`], or for each node of a larger deployment.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct RedisBuilder {
    password: Option<String>,
    pub(crate) tls: Option<Tls>,
    lines: Vec<String>,
}

impl RedisBuilder {
    /// Adds a line to `redis.conf`, such as `("maxmemory", "4mb")`. It overrides any default.
    pub fn config(mut self, directive: &str, value: impl std::fmt::Display) -> Self {
        self.lines.push(format!("{directive} {value}"));
        self
    }

    /// Requires this password of the default user.
    pub fn password(mut self, password: &str) -> Self {
        self.password = Some(password.to_owned());
        self
    }

    /// Adds an ACL user with `rules` in Redis's syntax, such as `~* &* +@all -info`.
    pub fn user(self, name: &str, password: &str, rules: &str) -> Self {
        let password = quote(&format!(">{password}"));
        self.config("user", format!("{name} on {password} {rules}"))
    }

    /// Accepts only TLS on the TCP port.
    pub fn tls(mut self, tls: &Tls) -> Self {
        self.tls = Some(tls.clone());
        self
    }

    /// Starts as a replica. [`Redis::wait_for_sync`] waits until it has the data.
    pub fn replica_of(self, primary: &Redis) -> Self {
        self.config("replicaof", format!("127.0.0.1 {}", primary.port()))
    }

    /// Starts a server and waits until it answers.
    #[track_caller]
    pub fn start(&self) -> Redis {
        self.start_as(Role::Data)
    }

    #[track_caller]
    pub(crate) fn start_as(&self, role: Role) -> Redis {
        Redis::launch(self, role)
    }

    pub(super) fn render(&self, port: u16, role: Role) -> String {
        let mut lines = vec![
            "bind 127.0.0.1".to_owned(),
            "unixsocket admin.sock".to_owned(),
            format!("user {ADMIN_USER} on >{ADMIN_PASSWORD} ~* &* +@all"),
            match &self.tls {
                Some(tls) => tls.redis_config(port),
                None => format!("port {port}"),
            },
        ];
        if role == Role::Data {
            lines.push(format!(
                "save \"\"\nrepl-diskless-sync-delay 0\nrepl-ping-replica-period 1\n\
                 masteruser {ADMIN_USER}\nmasterauth {ADMIN_PASSWORD}"
            ));
        }
        if let Some(password) = &self.password {
            lines.push(format!("requirepass {}", quote(password)));
        }
        lines.extend_from_slice(&self.lines);
        lines.join("\n") + "\n"
    }

    pub(crate) fn url(&self, port: u16) -> String {
        self.url_as(port, self.password.as_deref().map(|secret| ("", secret)))
    }

    pub(super) fn url_as(&self, port: u16, credentials: Option<(&str, &str)>) -> String {
        let scheme = if self.tls.is_some() {
            "rediss"
        } else {
            "redis"
        };
        let credentials = credentials
            .map(|(user, password)| format!("{}:{}@", escape(user, "%"), escape(password, "%")))
            .unwrap_or_default();
        format!("{scheme}://{credentials}127.0.0.1:{port}")
    }
}

fn quote(text: &str) -> String {
    format!("\"{}\"", escape(text, "\\x"))
}

/// Writes unusual bytes in hexadecimal after `prefix`, as both URLs and `redis.conf` do.
fn escape(text: &str, prefix: &str) -> String {
    text.bytes()
        .map(|byte| {
            if byte.is_ascii_alphanumeric() || b"-._".contains(&byte) {
                char::from(byte).to_string()
            } else {
                format!("{prefix}{byte:02X}")
            }
        })
        .collect()
}
