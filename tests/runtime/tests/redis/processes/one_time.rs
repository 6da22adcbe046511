//! One-time tokens.

use std::collections::HashSet;
use std::time::Duration;

use futures_util::future::join_all;
use sha2::{Digest, Sha256};

use super::support::*;

on_both_stores!(
    a_token_gives_its_value_once_on_any_process,
    a_token_is_bound_to_its_ids_and_its_kind,
    a_token_expires,
    a_malformed_token_gives_none_and_spends_nothing,
    flushing_everything_voids_tokens,
    tokens_are_long_and_random_and_hidden_from_debug,
    one_of_a_hundred_concurrent_consumers_wins,
);

async fn issue(cache: &Cache) -> cache_runtime::OneTimeToken {
    cache.invite().issue(&org(), &7).await.unwrap()
}

async fn consume(cache: &Cache, token: &str) -> Option<u64> {
    cache.invite().consume(&org(), token).await.unwrap()
}

async fn a_token_gives_its_value_once_on_any_process(Pair { a, b, .. }: &Pair) {
    let sent_back = issue(a).await.to_string();
    assert_eq!(consume(b, &sent_back).await, Some(7));
    assert_eq!(consume(b, &sent_back).await, None);
    assert_eq!(consume(a, &sent_back).await, None);
}

async fn a_token_is_bound_to_its_ids_and_its_kind(Pair { a, b, .. }: &Pair) {
    let token = issue(a).await;
    for other in ["other", "acme2", "Acme", "acme}", ""] {
        let value = b.invite().consume(&other.into(), &token).await;
        assert_eq!(value.unwrap(), None, "{other}");
    }
    assert_eq!(b.reset().consume(&org(), &token).await.unwrap(), None);
    assert_eq!(consume(b, &token).await, Some(7));
}

async fn a_token_expires(Pair { a, b, .. }: &Pair) {
    let (brief, lasting) = (a.nonce().issue(&org(), &7).await.unwrap(), issue(a).await);
    tokio::time::sleep(Duration::from_millis(250)).await;
    assert_eq!(b.nonce().consume(&org(), &brief).await.unwrap(), None);
    assert_eq!(consume(b, &lasting).await, Some(7));
}

async fn a_malformed_token_gives_none_and_spends_nothing(Pair { a, b, .. }: &Pair) {
    let token = issue(a).await;
    for malformed in [
        String::new(),
        "*".into(),
        token[1..].into(),
        format!("{token}0"),
        format!(" {token}"),
        format!("{token}\n"),
        format!("{}\0", &token[1..]),
        "0".repeat(token.len()),
        "é".repeat(token.len() / 2),
        "a".repeat(1 << 20),
    ] {
        assert_eq!(consume(b, &malformed).await, None);
    }
    assert_eq!(consume(b, &token).await, Some(7));
}

async fn flushing_everything_voids_tokens(Pair { a, b, .. }: &Pair) {
    let old = issue(a).await;
    b.flush_all().await.unwrap();
    let new = issue(a).await;
    assert_eq!(consume(a, &old).await, None);
    assert_eq!(consume(a, &new).await, Some(7));
}

async fn tokens_are_long_and_random_and_hidden_from_debug(Pair { a, .. }: &Pair) {
    let tokens = join_all((0..64).map(|_| issue(a))).await;
    // A counter or a time would leave its leading digits alike. 32 digits are 128 bits.
    for at in 0..32 {
        let digits: HashSet<u8> = tokens.iter().map(|token| token.as_bytes()[at]).collect();
        assert!(digits.len() > 4, "digit {at}");
    }
    let shown = format!("{tokens:?} {tokens:#?} {a:?} {:?}", a.invite());
    assert!(tokens.iter().all(|token| !shown.contains(&token[..16])));
}

async fn one_of_a_hundred_concurrent_consumers_wins(Pair { a, b, .. }: &Pair) {
    let token = issue(a).await;
    let consumers = [a, b].repeat(50).into_iter();
    let values = join_all(consumers.map(|cache| consume(cache, &token))).await;
    assert_eq!(values.into_iter().flatten().collect::<Vec<_>>(), [7]);
}

#[test]
fn one_of_a_hundred_consumers_on_four_processes_wins() {
    let site = Site::start();
    let workers = [(); 4].map(|()| site.worker());
    for value in 0..10 {
        let token: String = workers[0].ask(Request::Issue(value));
        // No consumer gets through until all have started.
        for worker in &workers {
            worker.proxy.stall(Links::Commands);
            let (token, consumers) = (token.clone(), 25);
            worker.tell(Request::BeginConsuming { token, consumers });
        }
        for worker in &workers {
            worker.proxy.restore(Links::Commands);
        }
        let values: Vec<_> = workers.iter().flat_map(Worker::join).collect();
        assert_eq!(values.len(), 100);
        assert_eq!(values.into_iter().flatten().collect::<Vec<_>>(), [value]);
    }
}

#[tokio::test]
async fn redis_sees_only_a_hash_of_the_token() {
    let site = Site::start();
    let node = site.node().await;
    let token = issue(&node).await;
    let hash = Sha256::digest(&*token);
    let hash: String = hash.iter().map(|byte| format!("{byte:02x}")).collect();
    let key = format!("{TENANT}:!invite:{hash}");
    assert!((1..=600_000).contains(&site.redis.query::<i64>(&["PTTL", &key])));

    assert_eq!(consume(&node, &hash).await, None);
    assert_eq!(consume(&node, &token).await, Some(7));
    assert!(!site.keys().contains(&key));
    let commands = node.proxy.traffic(Links::All).commands;
    assert!(commands.iter().any(|command| command.mentions(&hash)));
    assert!(
        !commands
            .iter()
            .any(|command| command.mentions(&token[..16]))
    );
}
