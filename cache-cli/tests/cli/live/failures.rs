use std::net::TcpListener;

use cache_harness::Redis;

use super::{A, SCHEMA};
use crate::support::{Folder, Run, assert_has};

fn run(line: &str) -> Run {
    Folder::with(SCHEMA).run(&line.split(' ').collect::<Vec<_>>())
}

#[test]
fn a_wrong_call_names_its_mistake_before_connecting() {
    let redis = Redis::start();
    redis.stop();
    for (line, cause) in [
        (
            "emit room.chnged".to_owned(),
            "did you mean `room.changed`?",
        ),
        (
            "emit room.changed".to_owned(),
            "`org` is missing; write `room.changed org=…`",
        ),
        ("emit room.changed org".to_owned(), "expected ID=VALUE"),
        ("emit room.changed org=7".to_owned(), "expected a UUID"),
        (format!("emit room.changed org={A} org={A}"), "given twice"),
        (
            format!("emit room.changed org={A} room=x"),
            "has no id `room`",
        ),
        (
            format!("emit booking.changed org={A} day=2027-02-01"),
            "is a range",
        ),
        (
            format!("emit booking.changed org={A} day=2027-02-05..2027-02-01"),
            "ends before it starts",
        ),
        (
            format!("emit room.renamed room={}", "x".repeat(1025)),
            "the limit is 1024",
        ),
        ("flush day=2027-02-01".to_owned(), "in no scope"),
        ("flush".to_owned(), "required"),
        ("flush --all --key rooms".to_owned(), "cannot be used with"),
        (format!("inspect free org={A}"), "`day` is missing"),
    ] {
        assert_has(
            &run(&format!("{line} --redis {}", redis.url()))
                .exits(2)
                .stderr,
            cause,
        );
    }
    assert_has(
        &run(&format!("emit room.changed org={A}")).exits(2).stderr,
        "--redis",
    );
    assert_has(&run("outbox status").exits(2).stderr, "DATABASE_URL");
    assert_has(&run("outbox discard").exits(2).stderr, "--all");
    assert_has(
        &run("outbox status --database oracle://x").exits(2).stderr,
        "postgres://",
    );
}

#[test]
fn an_unreachable_server_is_named_without_its_password() {
    let stopped = Redis::start();
    stopped.stop();
    // It accepts connections, and never answers.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (closed, silent_at) = (
        format!("127.0.0.1:{}", stopped.port()),
        silent.local_addr().unwrap().to_string(),
    );
    std::thread::scope(|scope| {
        for at in [&closed, &silent_at] {
            for line in [
                format!("flush --key rooms --redis redis://user:sesame@{at}"),
                format!("outbox status --database postgres://user:sesame@{at}/app"),
                format!("sql --check --database mysql://user:sesame@{at}/app"),
            ] {
                scope.spawn(move || {
                    let said = run(&line).exits(1).stderr;
                    assert!(
                        said.contains(at) && !said.contains("sesame"),
                        "{line}: {said}"
                    );
                });
            }
        }
    });
    assert_has(
        &run("outbox status --database sqlite:absent.db")
            .exits(1)
            .stderr,
        "absent.db",
    );
}
