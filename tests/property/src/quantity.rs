//! Durations and sizes.

use std::time::Duration;

use cache_schema::plumbing::model::Key;
use cache_schema::plumbing::{Source, spoken};

use crate::schema::{one_key, quoted};
use crate::{Target, owned, within};

/// What is accepted is within its bounds, and means the same when it is written out again.
pub const TARGET: Target = Target {
    check,
    seeds: || {
        owned(&[
            "250ms",
            "1h 30m",
            "1.5 days",
            "9y 11months 4w",
            "2 Seconds 7us 1ns",
            "4 KiB",
            "17179869183 GiB",
        ])
    },
    words: b"0 9 . - ns us \xc2\xb5s ms s m M h d w y months millisecond b kb MiB GB \
        18446744073709551615 1000000000 0.000000001 \xc2\xa0",
};

fn check(bytes: &[u8]) -> bool {
    let duration = ttl(bytes).inspect(|&duration| {
        let bounds = Duration::from_millis(1)..=Duration::from_secs(315_576_000);
        assert!(bounds.contains(&duration), "{duration:?}");
        assert_eq!(ttl(spoken(duration).as_bytes()), Some(duration));
    });
    let size = weight(bytes).inspect(|&size| {
        assert!(size > 0);
        assert_eq!(weight(format!("{size} B").as_bytes()), Some(size));
    });
    duration.is_some() || size.is_some()
}

fn ttl(bytes: &[u8]) -> Option<Duration> {
    Some(key("ttl", bytes)?.policy.ttl)
}

fn weight(bytes: &[u8]) -> Option<u64> {
    key("local_only = true\nweight", bytes)?.local_only
}

fn key(field: &str, bytes: &[u8]) -> Option<Key> {
    let text = one_key(&format!("type = 'u8'\n{field} = {}", quoted(bytes)));
    let check = || cache_schema::plumbing::check(&Source::new("cache.toml", &text));
    let checked = within((64 << 10) + 64 * text.len(), check);
    checked.schema().map(|schema| schema.keys[0].clone())
}
