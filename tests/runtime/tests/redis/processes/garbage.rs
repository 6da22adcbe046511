//! What we did not write, in our keys or on our channel, costs a miss and no more.

use cache_runtime::Notification;

use super::support::*;

/// Reads `prices` on a new node, and expects one load that repairs the store.
async fn is_one_miss(site: &Site, what: &str) -> Node {
    let (node, loads) = (site.node().await, site.db.loads("prices"));
    assert_eq!(prices(&node).await, 1, "{what}");
    assert!(!node.stats().breaker_open, "{what}");
    assert_eq!(prices(&site.node().await.cache).await, 1, "{what}");
    assert_eq!(site.db.loads("prices"), loads + 1, "{what}");
    node
}

#[tokio::test]
async fn an_undecodable_value_is_a_counted_miss() {
    type Damage = fn(&[u8]) -> Vec<u8>;
    let damages: [(&str, Damage); 6] = [
        ("empty", |_| Vec::new()),
        ("text", |_| b"not a value".to_vec()),
        ("a later format", |good| [&[200], &good[1..]].concat()),
        ("cut short", |good| good[..good.len() / 2].to_vec()),
        ("false lengths", |good| [&good[..25], &[255; 40]].concat()),
        ("a body of another type", |good| {
            [&good[..good.len() - 1], b"\xa2no"].concat()
        }),
    ];
    let site = Site::start();
    is_one_miss(&site, "cold").await;
    for (what, damage) in damages {
        let (field, good) = site.field('v').unwrap();
        let write = redis::Cmd::hset(PRICES, field, damage(&good));
        write.exec(&mut site.redis.connection()).unwrap();
        let node = is_one_miss(&site, what).await;
        assert_eq!(node.stats().undecodable, 1, "{what}");
    }
}

#[tokio::test]
async fn a_key_of_the_wrong_type_is_a_miss() {
    let site = Site::start();
    is_one_miss(&site, "cold").await;
    for key in [PRICES, TENANT, EPOCH] {
        for command in ["SET", "LPUSH", "SADD"] {
            site.redis.run(&["DEL", key]);
            site.redis.run(&[command, key, "junk"]);
            is_one_miss(&site, &format!("{command} {key}")).await;
            assert!(site.redis.query::<i64>(&["PTTL", key]) > 0);
        }
    }
}

#[tokio::test]
async fn a_key_that_changes_type_under_a_running_process_is_a_miss() {
    let site = Site::start();
    let node = site.node().await;
    assert_eq!(prices(&node).await, 1);
    for (version, key) in (2..).zip([PRICES, TENANT, EPOCH]) {
        site.db.write(version);
        site.redis.run(&["SET", key, "junk"]);
        assert_eq!(fresh_prices(&node).await, version, "{key}");
        assert_eq!(fresh_prices(&node).await, version, "{key}");
        assert_eq!(site.db.loads("prices") as u64, version, "{key}");
    }
}

#[tokio::test]
async fn a_guard_of_the_wrong_type_does_not_hold_up_an_invalidation() {
    let site = Site::start();
    let node = site.node().await;
    for key in [PRICES, TENANT, EPOCH] {
        site.redis.run(&["SET", key, "junk"]);
    }
    assert!(!Change::Prices.apply(&node).await.is_deferred());
    assert!(!Change::Flush.apply(&node).await.is_deferred());
    assert!(!node.flush_all().await.unwrap().is_deferred());
}

#[tokio::test]
async fn a_malformed_token_or_lease_is_a_miss() {
    let site = Site::start();
    is_one_miss(&site, "cold").await;
    for token in ["", "junk", "zzzzzzzzzzzzzzzz", "+123456789abcdef"] {
        site.redis.run(&["HSET", TENANT, "t", token]);
        is_one_miss(&site, token).await;
    }
    for lease in ["", "junk", "0 0 99999999999999999999999 1"] {
        let (value, _) = site.field('v').unwrap();
        site.redis.run(&["HDEL", PRICES, &value]);
        let field = value.replacen('v', "l", 1);
        site.redis.run(&["HSET", PRICES, &field, lease]);
        is_one_miss(&site, lease).await;
    }
}

#[tokio::test]
async fn an_unreadable_notice_counts_as_a_lost_one() {
    let site = Site::start();
    let node = site.node().await;
    let mut events = node.subscribe();
    let deep = [&b"\x01\x81\xa1x"[..], &[0x91; 100_000]].concat();
    let endless = b"\x01\x81\xa6guards\xdd\xff\xff\xff\xff";
    let notices: [&[u8]; 6] = [b"", b"junk", b"\x01", b"\x02\x80", endless, &deep];
    for (version, notice) in (1..).zip(notices) {
        assert_eq!(prices(&node).await, version);
        site.db.write(version + 1);
        site.redis.run(&["DEL", PRICES]);
        site.publish(notice);
        assert_eq!(next(&mut events).await, Some(Notification::Missed));
        assert_eq!(prices(&node).await, version + 1);
    }
}

#[tokio::test]
async fn no_damage_to_a_notice_stops_the_listener() {
    let site = Site::start();
    let (emitter, listener) = (site.node().await, site.node().await);
    let item = ItemId(1)..ItemId(3);
    let event = events::SlotsTaken { org: org(), item };
    emitter.emit(event).correlation_id("id").await.unwrap();
    let good = emitter.published().remove(0);

    let mut events = listener.subscribe();
    let mut pipeline = redis::pipe();
    for at in 0..good.len() {
        pipeline.publish(CHANNEL, &good[..at]);
        for byte in [0, b'9', 0xc1, 0xff] {
            pipeline.publish(CHANNEL, [&good[..at], &[byte], &good[at + 1..]].concat());
        }
    }
    pipeline.exec(&mut site.redis.connection()).unwrap();

    Change::Plan.apply(&emitter).await;
    let last = Event::from(events::PlanChanged { org: org() });
    loop {
        match next(&mut events).await.expect("the listener has stopped") {
            Notification::Event(received) if received.event == last => break,
            _ => {}
        }
    }
    assert_eq!(prices(&listener).await, 1);
    assert!(!listener.stats().breaker_open);
}
