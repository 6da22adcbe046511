//! What the tests of the examples share. Everything here panics when it cannot do its job.

use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use axum::Router;
use cache_outbox::testing::QueryLog;
use cache_runtime::testing::find_stale;
use cache_runtime::{Handle, Schema};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::{Db, Dialect, Outbox};

/// Runs `program` to a quiet, successful end and gives its lines, with runs of spaces made one.
pub fn output_of(program: &str, args: &[&str]) -> Vec<String> {
    let output = Command::new(program).args(args).output().expect("a run");
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && errors.is_empty(), "{errors}");
    let tidy = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    let text = String::from_utf8_lossy(&output.stdout);
    text.lines().map(tidy).collect()
}

const ADMIN_TOKEN: &str = "sesame-1";

/// `program` as a server on a free port, with the admin token that [`Client::as_admin`] sends.
pub fn serving(program: &str, args: &[&str]) -> Command {
    let mut command = Command::new(program);
    command
        .args(["--serve", "--listen", "127.0.0.1:0"])
        .args(args)
        .env("ADMIN_TOKEN", ADMIN_TOKEN);
    command
}

/// Moves tokio's clock on. It is paused only meanwhile, since a paused clock would jump to the
/// next timeout whenever a task waits for the database.
pub async fn skip(time: Duration) {
    tokio::time::pause();
    tokio::time::advance(time).await;
    tokio::time::resume();
}

/// Runs `read_everything`, and checks that it has loaded each key of `S` that reads tables, and that
/// each provider read only the tables that its key declares.
pub async fn assert_reads_are_declared<S: Schema>(db: &Db, read_everything: impl Future) {
    let dialect = match db.dialect() {
        Dialect::Postgres => cache_outbox::Dialect::Postgres,
        Dialect::Sqlite => cache_outbox::Dialect::Sqlite,
    };
    let queries = QueryLog::start::<S>(dialect).expect("no other subscriber");
    read_everything.await;
    let findings = Vec::from_iter(queries.findings().iter().map(ToString::to_string));
    assert!(findings.is_empty(), "{}", findings.join("\n"));
    assert_eq!(queries.unexercised_keys(), [""; 0]);
}

/// Runs `sql` as another program would. It must change a cached value, and leave none stale once a
/// relay has run.
pub async fn assert_cache_follows<S: Schema>(
    cache: &Handle<S>,
    outbox: &Outbox,
    db: &Db,
    sql: &'static str,
) {
    sqlx::raw_sql(sql).execute(db.pool()).await.expect(sql);
    let before = find_stale(cache).await.expect("a store");
    assert!(!before.stale.is_empty(), "nothing cached shows `{sql}`");
    outbox.relay().run_once().await.expect("a relay");
    let after = find_stale(cache).await.expect("a store");
    assert!(after.stale.is_empty(), "after `{sql}`, {after}");
}

/// A client of one server on loopback.
#[derive(Debug, Clone)]
pub struct Client {
    address: SocketAddr,
    headers: String,
}

/// A server's answer.
#[derive(Debug)]
pub struct Reply {
    /// Its status code.
    pub status: u16,
    /// Its body, as a JSON string if it is not JSON.
    pub body: Value,
}

impl Client {
    /// Serves `router` for the rest of the test.
    pub async fn of(router: Router) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.expect("a port");
        let address = listener.local_addr().expect("an address");
        tokio::spawn(axum::serve(listener, router).into_future());
        Self::at(address)
    }

    /// For the server that printed `line` as it started.
    pub fn announced_by(line: &str) -> Self {
        let address = line.strip_prefix("listening on http://").expect(line);
        Self::at(address.parse().expect(line))
    }

    fn at(address: SocketAddr) -> Self {
        let headers = "content-type: application/json\r\n".to_owned();
        Self { address, headers }
    }

    /// A client that also sends this header.
    pub fn with_header(&self, name: &str, value: &str) -> Self {
        let headers = format!("{}{name}: {value}\r\n", self.headers);
        Self { headers, ..*self }
    }

    /// A client that a [`serving`] program lets into the admin routes.
    pub fn as_admin(&self) -> Self {
        self.with_header("authorization", &format!("Bearer {ADMIN_TOKEN}"))
    }

    /// The lines of `/metrics` that are series of the metric `name`.
    pub async fn series(&self, name: &str) -> Vec<String> {
        let (page, start) = (self.get("/metrics").await, format!("{name}{{"));
        let lines = page.as_str().expect("text").lines();
        let own = lines.filter(|line| line.starts_with(&start));
        own.map(str::to_owned).collect()
    }

    /// The sum of those series, if there are any.
    pub async fn metric(&self, name: &str) -> Option<f64> {
        let value = |line: &String| line.rsplit(' ').next()?.parse::<f64>().ok();
        let series = self.series(name).await;
        let values = series.iter().map(|line| value(line).expect(line));
        values.reduce(|sum, value| sum + value)
    }

    /// The body of a `GET` that must succeed.
    pub async fn get(&self, path: &str) -> Value {
        self.ok("GET", path, "").await
    }

    /// The body of a request that must succeed.
    pub async fn ok(&self, method: &str, path: &str, body: impl ToString) -> Value {
        let reply = self.send(method, path, body).await;
        assert!(reply.status < 300, "{method} {path}: {reply:?}");
        reply.body
    }

    /// Sends one request. It is HTTP/1.0, so the body simply ends with the connection.
    pub async fn send(&self, method: &str, path: &str, body: impl ToString) -> Reply {
        let (headers, body) = (&self.headers, body.to_string());
        let length = body.len();
        let request =
            format!("{method} {path} HTTP/1.0\r\n{headers}content-length: {length}\r\n\r\n{body}");
        let mut stream = TcpStream::connect(self.address).await.expect("a server");
        stream.write_all(request.as_bytes()).await.expect("a write");
        let mut answer = String::new();
        stream.read_to_string(&mut answer).await.expect("an answer");
        let (head, body) = answer.split_once("\r\n\r\n").expect("a whole head");
        let status = head.split(' ').nth(1).and_then(|code| code.parse().ok());
        Reply {
            status: status.expect("a status"),
            body: serde_json::from_str(body).unwrap_or_else(|_| body.into()),
        }
    }
}
