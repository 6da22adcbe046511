//! Sentinels promote replicas, and a proxied client stays behind its proxies.

use cache_harness::{DEADLINE, Links, Sentinel, Tls};

#[test]
fn killed_primary_is_replaced_by_a_replica_that_missed_a_write() {
    let sentinel = Sentinel::builder()
        .password("data")
        .sentinel_password("watch")
        .start();
    let (old, replica) = (sentinel.primary(), sentinel.replicas()[0]);
    old.run(&["SET", "k", "old"]);
    replica.wait_for_sync(old);
    replica.cut_off();
    old.run(&["SET", "k", "new"]);

    assert_eq!(sentinel.kill_primary().port(), replica.port());
    sentinel.revive();
    assert!(replica.is_primary() && !old.is_primary());
    assert_eq!(old.query::<String>(&["GET", "k"]), "old");
    assert_eq!(sentinel.failover().port(), old.port());
}

#[test]
fn discovery_leads_to_the_proxies_before_and_after_a_failover() -> redis::RedisResult<()> {
    let sentinel = Sentinel::builder().sentinel_password("watch").start();
    let proxy = sentinel.proxy();
    let client = redis::Client::open(proxy.url())?;
    let discover = || -> redis::RedisResult<(String, u16)> {
        redis::cmd("SENTINEL")
            .arg(&["get-master-addr-by-name", sentinel.service_name()])
            .query(&mut client.get_connection()?)
    };
    let old = proxy.only(sentinel.primary()).port();
    assert_eq!(discover()?.1, old);

    let mut connection = client.get_connection()?;
    let mut events = connection.as_pubsub();
    events.set_read_timeout(Some(DEADLINE))?;
    events.subscribe("+switch-master")?;
    assert_eq!(proxy.connections(Links::Subscriptions), 1);

    let new = proxy.only(sentinel.failover()).port();
    assert_ne!(new, old);
    assert_eq!(discover()?.1, new);
    assert_eq!(
        events.get_message()?.get_payload::<String>()?,
        format!("cachegraph 127.0.0.1 {old} 127.0.0.1 {new}")
    );
    Ok(())
}

#[test]
fn tls_deployment_fails_over() {
    let sentinel = Sentinel::builder().tls(&Tls::mutual()).start();
    assert!(sentinel.urls()[0].starts_with("rediss://"));
    assert_eq!(sentinel.failover().port(), sentinel.nodes()[1].port());
}
