//! This version on what each release stored and sent.

use cache_runtime::Notification;
use tokio::time::timeout;

use super::dump::publish;
use super::*;

macro_rules! for_each_release {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[tokio::test]
            async fn v0_1() {
                super::$name(super::V0_1).await.unwrap();
            }

            #[tokio::test]
            async fn v0_2() {
                super::$name(super::V0_2).await.unwrap();
            }
        }
    )+};
}

for_each_release!(
    every_entry_is_served_without_a_load,
    each_event_ends_the_entries_that_it_reaches,
    a_token_of_either_codec_is_good_once,
    a_notice_gives_its_event_and_ends_the_trust_in_local_copies,
);

async fn every_entry_is_served_without_a_load(release: &str) -> Result<(), BoxError> {
    let redis = Redis::start();
    fixture(release).restore(&redis);
    for codec in CODECS {
        let cache = connect(&redis, codec).await;
        read_all(&cache).await?;
        assert_eq!(loads(&cache), 0, "{codec:?}");
    }
    Ok(())
}

async fn each_event_ends_the_entries_that_it_reaches(release: &str) -> Result<(), BoxError> {
    let redis = Redis::start();
    for (event, reached) in all_events().into_iter().zip([4, 4, 2, 2, 6]) {
        fixture(release).restore(&redis);
        let cache = connect(&redis, Codec::default()).await;
        cache.emit(event.clone()).await?;
        read_all(&cache).await?;
        assert_eq!(loads(&cache), reached, "{event:?}");
    }
    Ok(())
}

async fn a_token_of_either_codec_is_good_once(release: &str) -> Result<(), BoxError> {
    let (redis, fixture) = (Redis::start(), fixture(release));
    fixture.restore(&redis);
    let cache = connect(&redis, Codec::default()).await;
    assert_eq!(fixture.secrets.len(), CODECS.len());
    for secret in &fixture.secrets {
        for expected in [Some("form"), None] {
            let value = cache.csrf().consume(&user(), secret).await?;
            assert_eq!(value.as_deref(), expected);
        }
    }
    Ok(())
}

async fn a_notice_gives_its_event_and_ends_the_trust_in_local_copies(
    release: &str,
) -> Result<(), BoxError> {
    let (redis, fixture) = (Redis::start(), fixture(release));
    let cache = connect(&redis, Codec::default()).await;
    let mut heard = cache.subscribe();
    assert_eq!(fixture.notices.len(), all_events().len());
    for (notice, event) in fixture.notices.iter().zip(all_events()) {
        cache.members(&org()).await?;
        publish(&redis, notice);
        let Some(Notification::Event(received)) = timeout(DEADLINE, heard.recv()).await? else {
            panic!("{event:?} was missed");
        };
        assert_eq!(received.event, event);
        assert_eq!(received.correlation_id, Some("request-1".into()));
        let is_spared = matches!(event, Event::BookingChanged(_));
        assert_eq!(
            cache.members(&org()).peek().is_some(),
            is_spared,
            "{event:?}"
        );
    }
    Ok(())
}
