//! A standalone server does what a test asks of it.

use std::net::TcpStream;
use std::time::Duration;

use cache_harness::{Redis, Tls};
use redis::{Connection, RedisResult};

fn connect(url: String) -> RedisResult<Connection> {
    redis::Client::open(url)?.get_connection()
}

fn get(redis: &Redis, key: &str) -> Option<String> {
    redis.query(&["GET", key])
}

#[test]
fn restart_returns_to_the_snapshot_on_the_same_port() {
    let redis = Redis::start();
    redis.run(&["SET", "k", "saved"]);
    redis.snapshot();
    redis.run(&["SET", "k", "lost"]);
    assert_eq!(redis.command_count("SET"), 2);

    redis.stop();
    assert!(!redis.is_running());
    assert!(TcpStream::connect(redis.addr()).is_err());
    redis.restart();
    assert!(connect(redis.url()).is_ok());
    assert_eq!(get(&redis, "k").as_deref(), Some("saved"));
}

#[test]
fn frozen_server_answers_only_once_thawed() {
    let redis = Redis::start();
    let mut client = redis.connection();
    client
        .set_read_timeout(Some(Duration::from_millis(50)))
        .unwrap();
    redis.freeze();
    let error = redis::cmd("PING").exec(&mut client).unwrap_err();
    assert!(error.is_timeout());
    redis.thaw();
    assert_eq!(redis.query::<String>(&["PING"]), "PONG");
}

#[test]
fn passwords_and_acl_rules_are_enforced() {
    let redis = Redis::builder()
        .password("p@ss \"word\"")
        .user("reader", "s/cret", "~* +get")
        .start();
    let set = |url| (redis::cmd("SET").arg(&["k", "v"])).exec(&mut connect(url)?);
    assert_eq!(set(redis.url()), Ok(()));
    let anonymous = set(format!("redis://{}", redis.addr())).unwrap_err();
    assert_eq!(anonymous.code(), Some("NOAUTH"));
    let reader = set(redis.url_as("reader", "s/cret")).unwrap_err();
    assert_eq!(reader.code(), Some("NOPERM"));
}

#[test]
fn cut_off_replica_is_promoted_without_the_later_writes() {
    let primary = Redis::start();
    let replica = Redis::builder().replica_of(&primary).start();
    primary.run(&["SET", "k", "old"]);
    replica.wait_for_sync(&primary);
    replica.cut_off();
    primary.run(&["SET", "k", "new"]);

    replica.promote();
    primary.demote(&replica);
    primary.wait_for_sync(&replica);
    assert!(replica.is_primary() && !primary.is_primary());
    assert_eq!(get(&primary, "k").as_deref(), Some("old"));
}

#[test]
fn tls_certificates_pass_a_mutual_handshake() {
    let options = Redis::builder().tls(&Tls::mutual());
    let primary = options.start();
    let replica = options.replica_of(&primary).start();
    primary.run(&["SET", "k", "v"]);
    replica.wait_for_sync(&primary);
    assert_eq!(get(&replica, "k").as_deref(), Some("v"));

    assert!(primary.url().starts_with("rediss://"));
    let plain = connect(format!("redis://{}", primary.addr()));
    assert!((plain.and_then(|mut plain| redis::cmd("PING").exec(&mut plain))).is_err());
}

#[test]
#[should_panic(expected = "no-such-directive")]
fn bad_config_panics_with_the_log() {
    Redis::builder().config("no-such-directive", 1).start();
}
