//! Each fault and gate of the proxy, seen from a client.

use std::thread;
use std::time::{Duration, Instant};

use cache_harness::{DEADLINE, Links, Proxy, Redis, eventually};
use redis::{Connection, RedisResult, Value};

/// Long enough for traffic that is wrongly let through to show.
const QUIET: Duration = Duration::from_millis(100);

fn start() -> (Redis, Proxy) {
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    (redis, proxy)
}

fn run(client: &mut Connection, command: &[&str]) -> RedisResult<Value> {
    redis::Cmd::new().arg(command).query(client)
}

fn send(client: &mut Connection, command: &[&str]) {
    let packed = redis::Cmd::new().arg(command).get_packed_command();
    client.send_packed_command(&packed).unwrap();
}

fn open(proxy: &Proxy, first: &[&str]) -> RedisResult<Connection> {
    let mut client = redis::Client::open(proxy.url())?.get_connection()?;
    client.set_read_timeout(Some(DEADLINE))?;
    run(&mut client, first)?;
    Ok(client)
}

fn commands(proxy: &Proxy) -> RedisResult<Connection> {
    open(proxy, &["PING"])
}

fn subscriber(proxy: &Proxy) -> RedisResult<Connection> {
    open(proxy, &["SUBSCRIBE", "news"])
}

fn is_silent(client: &mut Connection) -> bool {
    client.set_read_timeout(Some(QUIET)).unwrap();
    let silent = client.recv_response().is_err_and(|e| e.is_timeout());
    client.set_read_timeout(Some(DEADLINE)).unwrap();
    silent
}

fn is_closed(client: &mut Connection) -> bool {
    run(client, &["PING"]).is_err_and(|error| !error.is_timeout())
}

#[test]
fn blocking_one_kind_of_link_spares_the_other() {
    let (_redis, proxy) = start();
    let (mut command, mut subscription) = (commands(&proxy).unwrap(), subscriber(&proxy).unwrap());
    assert_eq!(proxy.connections(Links::Subscriptions), 1);

    proxy.block(Links::Subscriptions);
    assert!(is_closed(&mut subscription) && !is_closed(&mut command));
    assert!(subscriber(&proxy).is_err() && commands(&proxy).is_ok());

    proxy.restore(Links::All);
    proxy.block(Links::Commands);
    assert!(is_closed(&mut command));
    assert!(subscriber(&proxy).is_ok() && commands(&proxy).is_err());

    proxy.refuse(Links::All);
    assert!(subscriber(&proxy).is_err());
}

#[test]
fn swallowed_link_stays_open_and_is_closed_on_restore() {
    let (redis, proxy) = start();
    let mut client = commands(&proxy).unwrap();
    proxy.swallow(Links::Commands);
    send(&mut client, &["SET", "k", "v"]);
    eventually("the SET", || proxy.traffic(Links::All).count("SET") == 1);
    assert!(is_silent(&mut client));

    proxy.restore(Links::Commands);
    assert!(is_closed(&mut client));
    assert_eq!(redis.command_count("SET"), 0);
}

#[test]
fn abandoned_subscription_is_silent_while_a_new_one_works() {
    let (redis, proxy) = start();
    let mut old = subscriber(&proxy).unwrap();
    proxy.swallow_existing(Links::Subscriptions);
    let mut new = subscriber(&proxy).unwrap();
    proxy.restore(Links::All);
    assert_eq!(redis.query::<u32>(&["PUBLISH", "news", "x"]), 2);
    assert!(new.recv_response().is_ok());
    assert!(is_silent(&mut old));
}

#[test]
fn dropped_messages_leave_heartbeats_working() {
    let (redis, proxy) = start();
    let mut client = subscriber(&proxy).unwrap();
    proxy.drop_messages();
    redis.run(&["PUBLISH", "news", "lost"]);
    let reply: Vec<String> = redis::cmd("PING").query(&mut client).unwrap();
    assert_eq!(reply[0], "pong");

    proxy.restore(Links::Subscriptions);
    redis.run(&["PUBLISH", "news", "kept"]);
    assert!(format!("{:?}", client.recv_response()).contains("kept"));
    assert_eq!(proxy.traffic(Links::Subscriptions).messages, 1);
}

#[test]
fn delayed_and_stalled_traffic_arrives_late() {
    let (_redis, proxy) = start();
    let mut client = commands(&proxy).unwrap();
    proxy.delay(Links::All, QUIET);
    let sent = Instant::now();
    run(&mut client, &["PING"]).unwrap();
    assert!(sent.elapsed() >= 2 * QUIET);

    proxy.restore(Links::All);
    proxy.stall(Links::All);
    let waiting = thread::spawn(move || run(&mut client, &["INCR", "n"]));
    thread::sleep(QUIET);
    assert!(!waiting.is_finished());
    proxy.restore(Links::All);
    assert_eq!(waiting.join().unwrap(), Ok(Value::Int(1)));
}

#[test]
fn held_request_runs_on_release_though_its_client_has_gone() {
    let (redis, proxy) = start();
    let gate = proxy.hold_request(|command| command.is("set") && command.mentions("late"));
    let mut client = open(&proxy, &["SET", "k", "early"]).unwrap();
    send(&mut client, &["SET", "k", "late"]);
    assert_eq!(gate.wait_until_held().args[1], b"late");
    drop(client);

    assert!(open(&proxy, &["SET", "other", "late"]).is_ok());
    assert_eq!(redis.query::<String>(&["GET", "k"]), "early");
    gate.release_and_wait();
    assert_eq!(redis.query::<String>(&["GET", "k"]), "late");
    eventually("links to close", || proxy.connections(Links::All) == 0);
}

#[tokio::test(start_paused = true)]
async fn held_reply_carries_the_value_from_before_a_later_write() {
    let (redis, proxy) = start();
    let mut client = open(&proxy, &["SET", "k", "old"]).unwrap();
    let gate = proxy.hold_reply(|command| command.is("GET"));
    let reader = thread::spawn(move || {
        let mut pipeline = redis::pipe();
        pipeline.cmd("PING").get("k").cmd("PING");
        pipeline.query::<Vec<String>>(&mut client)
    });
    gate.wait_until_held_async().await;
    redis.run(&["SET", "k", "new"]);
    assert!(!reader.is_finished());
    drop(gate);
    assert_eq!(reader.join().unwrap().unwrap(), ["PONG", "old", "PONG"]);
}

#[test]
fn traffic_counts_a_pipeline_as_one_round_trip() {
    let (_redis, proxy) = start();
    let mut client = commands(&proxy).unwrap();
    proxy.reset_traffic();
    let mut pipeline = redis::pipe();
    pipeline.set("k", "v").get("missing");
    pipeline.exec(&mut client).unwrap();
    pipeline.exec(&mut client).unwrap();

    let traffic = proxy.traffic(Links::Commands);
    assert_eq!(traffic.names(), ["SET", "GET", "SET", "GET"]);
    assert_eq!(traffic.round_trips, 2);
    let sent = pipeline.get_packed_pipeline().len();
    assert_eq!(traffic.request_bytes, 2 * sent as u64);
    assert_eq!(traffic.reply_bytes, 2 * b"+OK\r\n$-1\r\n".len() as u64);
}

#[test]
fn large_binary_value_passes_unchanged() {
    let (_redis, proxy) = start();
    let mut client = commands(&proxy).unwrap();
    let value = b"\r\n$3\r\n\xff\0".repeat(200_000);
    let mut pipeline = redis::pipe();
    pipeline.set("k", &value).ignore().get("k");
    let (read,): (Vec<u8>,) = pipeline.query(&mut client).unwrap();
    assert!(read == value);
}
