//! What this version writes, so that each release can run beside it.

use cache_runtime::Mode;

use super::dump::{is_value, notice_fields};
use super::*;

/// What the fixture of `release` holds, as this version writes it.
async fn written(release: &str) -> Result<Dump, BoxError> {
    let redis = Redis::start();
    let mut secrets = Vec::new();
    for codec in CODECS {
        let cache = connect(&redis, codec).await;
        read_all(&cache).await?;
        cache.secret(&org()).await?;
        secrets.push(cache.csrf().issue(&user(), &"form".into()).await?.into());
    }
    if release != V0_1 {
        let cache = connect(&redis, Codec::default()).await;
        cache.set_mode::<keys::Secret>(Mode::Share(25)).await?;
        // No value has this tag, so it only adds to the churn log.
        let item = ItemId::from(9);
        cache
            .emit(events::BookingChanged { item, ..booked() })
            .await?;
    }
    let mut dump = Dump {
        secrets,
        ..Dump::of(&redis)
    };

    let (cache, mut connection) = (connect(&redis, Codec::default()).await, redis.connection());
    let mut channel = connection.as_pubsub();
    channel.subscribe(CHANNEL)?;
    channel.set_read_timeout(Some(DEADLINE))?;
    for event in all_events() {
        cache.emit(event).correlation_id("request-1").await?;
        dump.notices.push(channel.get_message()?.get_payload()?);
    }
    Ok(dump)
}

/// Without what differs from run to run.
fn meaning(notice: &[u8]) -> serde_json::Value {
    let mut fields = notice_fields(notice);
    assert!(fields["origin"].take().is_u64());
    assert!(fields["events"][0]["id"].take().is_string());
    assert!(fields["events"][0]["unix_micros"].take().is_u64());
    fields["guards"]
        .as_array_mut()
        .unwrap()
        .sort_by_key(serde_json::Value::as_u64);
    fields
}

#[tokio::test]
async fn names_shapes_stamps_values_and_notices_are_as_they_were() -> Result<(), BoxError> {
    let mut now = written(V0_1).await?;
    // Version 0.1 passes over the fields that list the builds, and over white space after a value.
    (now.hashes).retain(|(key, field), _| !key.ends_with("{*}") || !field.starts_with('b'));
    for (_, bytes) in now
        .hashes
        .iter_mut()
        .filter(|((_, field), _)| is_value(field))
    {
        let trailer = bytes.split_off(bytes.len() - 24);
        assert!(trailer.iter().all(|byte| b" \t\n\r".contains(byte)));
    }
    assert_same(&now, &fixture(V0_1));
    Ok(())
}

#[tokio::test]
async fn trailers_builds_and_modes_are_as_they_were() -> Result<(), BoxError> {
    let now = written(V0_2).await?;
    // A new format's fixture starts from this.
    if let Some(path) = std::env::var_os("WRITE_FIXTURE") {
        std::fs::write(path, now.to_string())?;
    }
    assert_same(&now, &fixture(V0_2));
    Ok(())
}

fn assert_same(now: &Dump, then: &Dump) {
    assert_eq!(now.meaning(), then.meaning());
    let notices = |dump: &Dump| Vec::from_iter(dump.notices.iter().map(|notice| meaning(notice)));
    assert_eq!(notices(now), notices(then));
}
