//! This version on what a later one might store and send.

use cache_runtime::{Error, Notification};
use tokio::time::timeout;

use super::dump::{is_value, notice_fields, publish};
use super::*;

const NEWER: u8 = 200;

#[tokio::test]
async fn a_newer_value_is_a_counted_miss_and_unknown_fields_stay() -> Result<(), BoxError> {
    let (redis, mut dump) = (Redis::start(), fixture(V0_1));
    for ((_, field), bytes) in &mut dump.hashes {
        if is_value(field) {
            bytes[0] = NEWER;
        }
    }
    let entry = format!("compat:{{org={ORG}}}:teams");
    dump.hashes
        .insert((entry.clone(), "x".into()), "later".into());
    dump.restore(&redis);

    let cache = connect(&redis, Codec::default()).await;
    assert_eq!(cache.teams(&org()).await?.group("red"), [owner()]);
    assert_eq!((loads(&cache), cache.stats().undecodable), (1, 1));
    assert_eq!(redis.query::<String>(&["HGET", &entry, "x"]), "later");

    let other = connect(&redis, Codec::default()).await;
    other.teams(&org()).await?;
    assert_eq!(loads(&other), 0);
    Ok(())
}

#[tokio::test]
async fn a_newer_token_is_an_error_and_is_left_for_a_process_that_knows_it() {
    // Its version, and its codec.
    for at in [0, 1] {
        let (redis, mut dump) = (Redis::start(), fixture(V0_1));
        dump.strings
            .values_mut()
            .for_each(|bytes| bytes[at] = NEWER);
        dump.restore(&redis);

        let cache = connect(&redis, Codec::default()).await;
        let error = cache
            .csrf()
            .consume(&user(), &dump.secrets[0])
            .await
            .unwrap_err();
        assert!(
            matches!(error, Error::UnknownFormat { key: "csrf", .. }),
            "{error}"
        );
        assert_eq!(Dump::of(&redis).strings, dump.strings);
    }
}

#[tokio::test]
async fn a_newer_notice_has_all_local_copies_checked() -> Result<(), BoxError> {
    let redis = Redis::start();
    let cache = connect(&redis, Codec::default()).await;
    let mut heard = cache.subscribe();
    cache.members(&org()).await?;

    publish(&redis, &[NEWER]);
    assert_eq!(
        timeout(DEADLINE, heard.recv()).await?,
        Some(Notification::Missed)
    );
    assert!(cache.members(&org()).peek().is_none());
    cache.members(&org()).await?;
    assert_eq!(loads(&cache), 1);
    Ok(())
}

#[tokio::test]
async fn new_fields_of_a_notice_are_passed_over() -> Result<(), BoxError> {
    let redis = Redis::start();
    let cache = connect(&redis, Codec::default()).await;
    let mut heard = cache.subscribe();

    let mut fields = notice_fields(&fixture(V0_1).notices[0]);
    fields["later"] = serde_json::json!({ "a": [1] });
    fields["events"][0]["later"] = true.into();
    publish(&redis, &[vec![1], rmp_serde::to_vec(&fields)?].concat());
    let heard = timeout(DEADLINE, heard.recv()).await?;
    assert!(
        matches!(heard, Some(Notification::Event(received)) if received.event == added().into())
    );
    Ok(())
}
