//! The formats of `docs/storage.md`, against what each release left in Redis.

mod additions;
mod dump;
mod newer;
mod opening;
mod writing;

use std::path::Path;

use cache_harness::{DEADLINE, Redis};
use cache_runtime::{BoxError, Codec, RedisConfig};

use self::dump::Dump;
use crate::v0_1::app::*;

const CODECS: [Codec; 2] = [Codec::MessagePack, Codec::Json];
const CHANNEL: &str = "compat:notices:0";
/// Has each character that a name escapes, or does not.
const SLUG: &str = "a Z-_.@:{}=#%*é";

const V0_1: &str = "v0_1";
const V0_2: &str = "v0_2";

fn fixture(release: &str) -> Dump {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(release);
    Dump::parse(&std::fs::read_to_string(folder.join("fixtures/redis.txt")).unwrap())
}

async fn connect(redis: &Redis, codec: Codec) -> Cache {
    let config = RedisConfig::from(redis.url()).timeout(DEADLINE);
    let builder = Cache::builder(Db::default()).redis(config).codec(codec);
    builder.build().await.unwrap()
}

fn loads(cache: &Cache) -> u64 {
    cache.stats().keys.iter().map(|key| key.loads).sum()
}

/// Reads one entry of each key that is stored, and holds it against what its provider gives.
async fn read_all(cache: &Cache) -> Result<(), BoxError> {
    let (org, user) = (org(), user());
    assert_eq!(cache.members(&org).await?.all(), [owner()]);
    assert_eq!(cache.role_map(&org).await?.all()[&user], "owner");
    assert_eq!(cache.teams(&org).await?.group("red"), [owner()]);
    assert_eq!(*cache.mail_views(&org, &user).await?, 4);
    assert!(*cache.open(&org, &item(), &day(1)).await?);
    assert_eq!(cache.search(&org, &SLUG.into()).await?.all(), [item()]);
    let plan = Plan("pro".into());
    for day in [day(1), "-000044-03-15".parse()?] {
        assert_eq!(*cache.price(&plan, &day).await?, Some(price()));
    }
    Ok(())
}

/// One of each event, in the order of the fixture's notices.
fn all_events() -> [Event; 5] {
    let (org, user) = (org(), user());
    [
        added().into(),
        events::MemberChanged { org }.into(),
        events::UserRenamed { user }.into(),
        booked().into(),
        events::OrgDeleted { org }.into(),
    ]
}
