//! The hand-off to a durable-execution engine, on Restate's real server.

use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_harness::{Child, eventually_async};
use cache_outbox::HttpSink;
use cache_runtime::EventId;
use serde_json::Value;
use tempfile::TempDir;

use super::publisher::{Publisher, SINK, options};
use crate::support::name;

#[tokio::test]
#[ignore = "needs Restate; run `cargo xtask restate`"]
async fn an_event_starts_one_repair_however_often_it_is_delivered() {
    let restate = Restate::start();
    let sink = HttpSink::builder(format!("{}/Repair/run/send", restate.ingress));
    let pause = Duration::from_millis(200);
    let publisher = Publisher::with(options().backoff(pause, pause), sink).await;

    let home = publisher.change("home").await;
    assert_eq!(publisher.settle().await, []);
    // The second step fails once, and Restate repeats only that one.
    restate
        .runs_steps(&["render home", "index home", "index home", "purge home"])
        .await;
    restate.has_completed(&[home]).await;

    let ever = UNIX_EPOCH..SystemTime::now() + Duration::from_secs(60);
    let replayed = publisher
        .site
        .outbox
        .replay_window(ever, Some(&name(SINK)))
        .await;
    assert_eq!(replayed.unwrap(), 1);
    assert_eq!(publisher.settle().await, []);
    println!("delivered the first event again");

    // Restate has accepted the redelivery, so a run for it would be listed with this one.
    let about = publisher.change("about").await;
    assert_eq!(publisher.settle().await, []);
    restate
        .runs_steps(&["render about", "index about", "purge about"])
        .await;
    restate.has_completed(&[home, about]).await;
}

struct Restate {
    ingress: String,
    service: Child,
    _server: Child,
    _data: TempDir,
}

impl Restate {
    fn start() -> Self {
        let installed = std::env::var_os("CACHEGRAPH_RESTATE").map(PathBuf::from);
        let installed = installed.expect("CACHEGRAPH_RESTATE is set by `cargo xtask restate`");
        let data = tempfile::tempdir().unwrap();
        let [node, admin, ingress] = [(); 3]
            .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
            .map(|free| free.local_addr().unwrap());
        let config = format!(
            r#"disable-telemetry = true
               listen-mode = "tcp"
               bind-ip = "127.0.0.1"
               advertised-host = "127.0.0.1"
               bind-address = "{node}"
               default-num-partitions = 1
               rocksdb-total-memory-size = "256 MiB"
               admin = {{ bind-address = "{admin}", disable-web-ui = true }}
               ingress = {{ bind-address = "{ingress}" }}"#
        );
        fs::write(data.path().join("restate.toml"), config).unwrap();
        let server = Child::spawn(
            Command::new(server_binary(&installed))
                .args(["--config-file", "restate.toml", "--no-logo"])
                .env_clear()
                .current_dir(&data),
        );
        let service = Child::spawn(
            Command::new("node")
                .arg(installed.join("service.mjs"))
                .arg(format!("http://{admin}"))
                .env("RESTATE_LOGGING", "ERROR"),
        );
        assert_eq!(service.read_line(), "ready");
        Self {
            ingress: format!("http://{ingress}"),
            service,
            _server: server,
            _data: data,
        }
    }

    async fn runs_steps(&self, steps: &[&str]) {
        for &step in steps {
            assert_eq!(self.service.read_line_async().await, step);
            println!("step: {step}");
        }
    }

    /// Waits for all runs to end, and checks that there is one for each of `events`.
    async fn has_completed(&self, events: &[EventId]) {
        let mut runs: Vec<Value> = Vec::new();
        eventually_async("every run to complete", async || {
            let line = self.service.ask("runs");
            runs = serde_json::from_str(&line).expect(&line);
            runs.iter().all(|run| run["status"] == "completed")
        })
        .await;
        println!("runs: {}", Value::from(runs.clone()));
        assert_eq!(runs.len(), events.len());
        for event in events {
            let key = format!("{event}:web");
            assert!(runs.iter().any(|run| run["idempotency_key"] == key));
        }
    }
}

/// npm installs only the package for this platform.
fn server_binary(installed: &Path) -> PathBuf {
    let packages = fs::read_dir(installed.join("node_modules/@restatedev")).unwrap();
    packages
        .map(|package| package.unwrap().path().join("bin/restate-server"))
        .find(|binary| binary.is_file())
        .expect("npm has no Restate server for this platform")
}
