//! This version on what version 0.2 added to Redis: a trailer, the builds, the modes and a churn log.

use cache_runtime::Mode;

use super::dump::is_value;
use super::*;

mod later {
    cache_runtime::schema!("tests/compat/formats/later.toml");
}

struct Badges;

impl later::BadgesProvider for Badges {
    async fn badges(&self, _: &later::OrgId, _: &later::UserId) -> Result<u8, BoxError> {
        Ok(0)
    }
}

#[tokio::test]
async fn the_edges_of_a_listed_build_are_followed() -> Result<(), BoxError> {
    // Version 0.1 lists no build, which shows that it is the list that does it.
    for (release, reached) in [(V0_1, 0), (V0_2, 4)] {
        let redis = Redis::start();
        fixture(release).restore(&redis);
        let config = RedisConfig::from(redis.url()).timeout(DEADLINE);
        let emitter = later::Cache::builder(Badges).redis(config).build().await?;
        let (org, user) = (ORG.parse()?, user().0.into());
        emitter
            .emit(later::events::MemberAdded { org, user })
            .await?;

        let cache = connect(&redis, Codec::default()).await;
        read_all(&cache).await?;
        assert_eq!(loads(&cache), reached, "{release}");
    }
    Ok(())
}

#[tokio::test]
async fn the_modes_are_in_force() {
    let redis = Redis::start();
    fixture(V0_2).restore(&redis);
    let cache = connect(&redis, Codec::default()).await;
    assert_eq!(cache.mode::<keys::Secret>(), Mode::Share(25));
}

#[tokio::test]
async fn a_trailer_with_other_fields_makes_a_miss() -> Result<(), BoxError> {
    let (redis, mut dump) = (Redis::start(), fixture(V0_2));
    for ((key, field), bytes) in &mut dump.hashes {
        if key.ends_with(":teams") && is_value(field) {
            let digit = bytes.last_mut().unwrap();
            *digit = if *digit == b' ' { b'\t' } else { b' ' };
        }
    }
    dump.restore(&redis);
    let cache = connect(&redis, Codec::default()).await;
    read_all(&cache).await?;
    assert_eq!(loads(&cache), 1);
    Ok(())
}
