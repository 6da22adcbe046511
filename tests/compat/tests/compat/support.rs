//! All that the frozen programs know of the checkout, so that the harness is free to change.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::Request;
use cache_harness::{Child, Redis, Tls};
use serde_json::Value;
use tempfile::TempDir;
use tower_service::Service;

pub use cache_harness::DEADLINE;

/// A server on loopback, which ends when this is dropped.
pub struct Server(Redis);

impl Server {
    pub fn redis() -> Self {
        Self(Redis::start())
    }

    /// With the user `app` and the password `sesame`, for clients with a certificate. Also gives the
    /// PEM of the authority, of that certificate and of its key.
    pub fn guarded_redis() -> (Self, [String; 3]) {
        let tls = Tls::mutual();
        let redis = Redis::builder().tls(&tls);
        let redis = redis.user("app", "sesame", "~* &* +@all").start();
        let pems = [tls.ca_pem(), tls.client_cert_pem(), tls.client_key_pem()];
        (Self(redis), pems)
    }

    pub fn url(&self) -> String {
        self.0.url()
    }

    pub fn address(&self) -> String {
        self.0.addr().to_string()
    }
}

/// A working folder for the command line.
pub struct Shell {
    folder: TempDir,
    variables: Vec<(String, String)>,
}

impl Shell {
    pub fn with(schema: &str, variables: &[(&str, &str)]) -> Self {
        let owned = |(name, value): &(&str, &str)| (name.to_string(), value.to_string());
        let shell = Self {
            folder: tempfile::tempdir().unwrap(),
            variables: variables.iter().map(owned).collect(),
        };
        std::fs::write(shell.folder().join("cache.toml"), schema).unwrap();
        shell
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Runs `cachegraph` with these words, checks its exit status and gives its standard output.
    #[track_caller]
    pub fn exits(&self, status: i32, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{line}\n{stderr}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// The first line that a command prints, while `prod` is called again and again.
    pub fn first_line(&self, line: &str, prod: impl Fn()) -> String {
        let (child, mut first) = (Child::spawn(&mut self.command(line)), None);
        cache_harness::eventually("a line is printed", || {
            prod();
            first = child.read_line_within(std::time::Duration::from_millis(50));
            first.is_some()
        });
        first.unwrap()
    }

    /// A command that runs until the first of these is dropped, and the first line that it prints.
    pub fn running(&self, line: &str) -> (impl Sized + use<>, String) {
        let child = Child::spawn(&mut self.command(line));
        let first = child.read_line();
        (child, first)
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(cache_harness::locate::cachegraph());
        command.current_dir(self.folder()).args(line.split(' '));
        command.env_clear().envs(self.variables.clone());
        command
    }
}

/// Sends `METHOD PATH [JSON]` with the bearer token `sesame`. An answer that is not JSON is null.
pub async fn call(router: &Router, line: &str) -> (u16, Value) {
    let mut words = line.splitn(3, ' ');
    let mut word = || words.next().unwrap_or_default();
    let request = Request::builder()
        .method(word())
        .uri(word())
        .header("authorization", "Bearer sesame")
        .header("content-type", "application/json")
        .body(Body::from(word().to_owned()));
    let response = router.clone().call(request.unwrap()).await.unwrap();
    let status = response.status().as_u16();
    let body = to_bytes(response.into_body(), usize::MAX).await.unwrap();
    (status, serde_json::from_slice(&body).unwrap_or_default())
}

/// The status and the whole answer of a `GET` from a server at `HOST:PORT`.
pub fn get(address: &str, path: &str) -> (u16, String) {
    let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut answer).unwrap();
    (answer.split(' ').nth(1).unwrap().parse().unwrap(), answer)
}

/// Each of `paths`, such as `keys/0/name`, is in `json`. More may be.
#[track_caller]
pub fn has_fields(json: &Value, paths: &str) {
    for path in paths.split_whitespace() {
        let found = json.pointer(&format!("/{path}"));
        assert!(found.is_some(), "no {path} in {json}");
    }
}
