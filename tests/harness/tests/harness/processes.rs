//! Child processes obey, and nothing outlives its test.

use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use cache_harness::{Child, Postgres, Redis, eventually, eventually_async};

const AS_CHILD: &str = "CACHEGRAPH_HARNESS_CHILD";

fn is_open(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

/// Runs one test of this file again, in a process of its own.
fn rerun(test: &str) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", &format!("processes::{test}"), "--nocapture"]);
    command.env(AS_CHILD, "1");
    command
}

#[test]
fn frozen_child_answers_once_thawed() {
    let child = Child::spawn(&mut Command::new("cat"));
    assert_eq!(child.ask("one"), "one");
    child.freeze();
    child.send("two");
    assert_eq!(child.read_line_within(Duration::from_millis(50)), None);
    child.thaw();
    child.close_stdin();
    assert_eq!(child.remaining_lines(), ["two"]);
    assert!(child.wait().success());
}

#[test]
fn server_outlives_its_thread_but_not_a_panic() {
    let redis = thread::spawn(Redis::start).join().unwrap();
    assert_eq!(redis.query::<String>(&["PING"]), "PONG");
    let (port, dir) = (redis.port(), redis.dir().to_owned());
    let failing = thread::spawn(move || redis.run(&["NO-SUCH-COMMAND"]));
    assert!(failing.join().is_err());
    assert!(!is_open(port) && !dir.exists());
}

#[test]
fn servers_die_with_a_killed_test_process() {
    if env::var_os(AS_CHILD).is_some() {
        let (redis, postgres) = (Redis::start(), Postgres::start());
        redis.freeze();
        let dir = redis.dir().display();
        println!("\nup {} {} {dir}", redis.port(), postgres.port());
        io::stdin().read_line(&mut String::new()).unwrap();
        return;
    }
    let child = Child::spawn(&mut rerun("servers_die_with_a_killed_test_process"));
    let mut lines = std::iter::repeat_with(|| child.read_line());
    let line = lines.find(|line| line.starts_with("up ")).unwrap();
    let words: Vec<&str> = line.splitn(4, ' ').collect();
    let ports = [words[1], words[2]].map(|port| port.parse().unwrap());
    assert!(ports.into_iter().all(is_open));

    child.kill();
    assert!(!child.is_running());
    eventually("the ports to close", || !ports.into_iter().any(is_open));
    eventually("the files to go", || !Path::new(words[3]).exists());
}

#[test]
fn missing_server_is_a_failure_that_names_the_package() {
    if env::var_os(AS_CHILD).is_some() {
        Redis::start();
        return;
    }
    let output = rerun("missing_server_is_a_failure_that_names_the_package")
        .env("PATH", "/nonexistent")
        .env_remove("CACHEGRAPH_REDIS_SERVER")
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success());
    assert!(message.contains("`redis-server` (apt)"), "{message}");
    assert!(message.contains("cargo xtask test --install"), "{message}");
}

#[tokio::test(start_paused = true)]
async fn async_waits_take_real_time_under_a_paused_clock() {
    let (real, paused) = (Instant::now(), tokio::time::Instant::now());
    let passed = async || real.elapsed() > Duration::from_millis(30);
    eventually_async("time to pass", passed).await;
    let child = Child::spawn(Command::new("echo").arg("hello"));
    assert_eq!(child.read_line_async().await, "hello");
    assert_eq!(paused.elapsed(), Duration::ZERO);
}
