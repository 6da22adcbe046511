//! Each limit of the runtime, from both sides.

use crate::support::*;

on!([memory, redis]:
    an_id_may_have_one_kibibyte,
    an_id_that_is_too_long_fails_every_operation_and_clears_nothing,
    a_value_over_max_value_size_is_returned_logged_and_not_stored,
    a_stored_value_may_have_64_mebibytes_by_default,
    the_local_tier_keeps_within_its_capacity,
);
on!([memory, redis, cluster]:
    a_value_may_have_128_tags,
    a_range_of_ten_thousand_is_exact_and_one_more_is_widened,
    a_fan_out_of_ten_thousand_is_exact_and_one_more_is_widened,
);
on!([memory]:
    the_local_tier_holds_64_mebibytes_by_default,
    a_date_range_has_the_same_limit,
    a_fan_out_past_the_limit_keeps_a_known_tenant,
);

const MIB: usize = 1 << 20;

async fn an_id_may_have_one_kibibyte(world: &World) {
    let cache = world.cache().await;
    let longest = [OrgId::from("\u{e9}".repeat(512))];
    let emit = cache.emit(events::OrgChanged {
        org: longest[0].clone(),
    });
    assert_eq!(
        world
            .reloads::<keys::Plain, _>(&cache, &longest, emit)
            .await,
        longest
    );

    let error = cache
        .plain(&format!("{}x", longest[0]).into())
        .await
        .unwrap_err();
    assert_eq!(
        error.to_string(),
        "the id `org` has 1025 bytes; the limit is 1024"
    );
}

async fn an_id_that_is_too_long_fails_every_operation_and_clears_nothing(world: &World) {
    let (cache, long) = (world.cache().await, OrgId::from("x".repeat(1025)));
    cache.strict(&org(1)).await.unwrap();
    world.db.write();
    let errors = [
        cache
            .get_many::<keys::Strict>([&org(1), &long])
            .await
            .unwrap_err(),
        cache.strict(&long).invalidate().await.unwrap_err(),
        cache.flush(&long).await.unwrap_err(),
        cache
            .emit(events::OrgChanged { org: long.clone() })
            .await
            .unwrap_err(),
        cache
            .emit(events::OrgClosed { org: long.clone() })
            .await
            .unwrap_err(),
    ];
    for error in errors {
        assert!(
            matches!(
                error,
                Error::IdTooLong {
                    id: "org",
                    len: 1025,
                    ..
                }
            ),
            "{error}"
        );
    }
    assert!(cache.strict(&long).peek().is_none());
    assert_eq!(version(cache.strict(&org(1))).await, 1);
}

/// Checks that a value that encodes to `limit` bytes is shared, and that one a byte longer is not.
async fn stores_up_to(world: &World, caches: [Cache; 2], limit: usize) {
    // MessagePack's header for a string of 64 KiB or more.
    let longest = limit - 5;
    for (seat, len, loads) in [(1, longest, 1), (2, longest + 1, 3)] {
        assert!(!warned(&["too large to store"]));
        world.db.set_blob_len(len);
        for cache in &caches {
            assert_eq!(cache.blob(&org(1), &seat.into()).await.unwrap().len(), len);
        }
        assert_eq!(world.db.calls::<keys::Blob>(), loads);
    }
    assert!(warned(&[
        "too large to store",
        "blob",
        &format!("limit={limit}")
    ]));
}

async fn a_value_over_max_value_size_is_returned_logged_and_not_stored(world: &World) {
    let cache = async || {
        world
            .builder()
            .max_value_size(100_000)
            .build()
            .await
            .unwrap()
    };
    stores_up_to(world, [cache().await, cache().await], 100_000).await;
}

async fn a_stored_value_may_have_64_mebibytes_by_default(world: &World) {
    stores_up_to(world, [world.cache().await, world.cache().await], 64 * MIB).await;
}

async fn a_value_may_have_128_tags(world: &World) {
    let cache = world.cache().await;
    // A repeated tag counts once, and so does one that two edges give a guard each.
    world.db.set_tags((1..=128).chain(1..=128));
    let picks = [(org(1), user(1))];
    for (item, reloads) in [(129, 0), (128, 1)] {
        let emit = || cache.emit(item_changed(item));
        assert_eq!(
            world
                .reloads::<keys::Picks, _>(&cache, &picks, emit())
                .await
                .len(),
            reloads
        );
        assert_eq!(
            world
                .reloads::<keys::Page, _>(&cache, &seats([1]), emit())
                .await
                .len(),
            reloads
        );
    }
    assert!(!warned(&["too many tags"]));

    world.db.set_tags(1..=129);
    for _ in 0..2 {
        world.db.write();
        assert_eq!(
            version(cache.page(&org(1), &2.into())).await,
            world.db.version()
        );
    }
    assert!(warned(&[
        "too many tags",
        "search",
        "count=129",
        "limit=128"
    ]));
}

async fn a_range_of_ten_thousand_is_exact_and_one_more_is_widened(world: &World) {
    let cache = world.cache().await;
    let mut all = seats([0, 9_999, 10_000, -1]);
    all.push((org(2), 0.into()));
    for (end, reloaded) in [(10_000, 2), (10_001, 4)] {
        let emit = cache.emit(events::SeatsSold {
            org: org(1),
            seat: 0.into()..end.into(),
        });
        assert_eq!(
            world.reloads::<keys::Ticket, _>(&cache, &all, emit).await,
            all[..reloaded]
        );
    }
}

async fn a_date_range_has_the_same_limit(world: &World) {
    let cache = world.cache().await;
    let days: Vec<_> = std::iter::successors(Some(day(1, 2).0), |day| day.tomorrow().ok())
        .take(10_002)
        .map(DayId)
        .collect();
    let all =
        [(1, days[9_999]), (1, day(1, 1)), (2, days[0])].map(|(o, day)| (org(o), ItemId(1), day));
    for (end, reloaded) in [(10_000, 1), (10_001, 2)] {
        let emit = cache.emit(events::BookingChanged {
            org: org(1),
            item: 1.into(),
            day: days[0]..days[end],
        });
        assert_eq!(
            world.reloads::<keys::Vacancy, _>(&cache, &all, emit).await,
            all[..reloaded]
        );
    }
}

async fn a_fan_out_of_ten_thousand_is_exact_and_one_more_is_widened(world: &World) {
    let (cache, all) = (world.cache().await, [1, 10_000, 0].map(org));
    for (targets, reloaded) in [(10_000, 2), (10_001, 3)] {
        world.db.set_orgs_with_app((1..=targets).map(org));
        let emit = cache.emit(events::AppChanged { app: 1.into() });
        assert_eq!(
            world.reloads::<keys::Plain, _>(&cache, &all, emit).await,
            all[..reloaded]
        );
    }
}

async fn a_fan_out_past_the_limit_keeps_a_known_tenant(world: &World) {
    let (cache, all) = (world.cache().await, [(org(1), user(0)), (org(2), user(1))]);
    let emit = cache.emit(events::AppRemoved {
        org: org(1),
        app: 10_001.into(),
    });
    assert_eq!(
        world.reloads::<keys::Profile, _>(&cache, &all, emit).await,
        all[..1]
    );
}

async fn the_local_tier_keeps_within_its_capacity(world: &World) {
    let cache = world
        .builder()
        .local_capacity(100_000)
        .build()
        .await
        .unwrap();
    world.db.set_blob_len(5_000);
    for ids in seats((0..100).chain(0..100)) {
        assert_eq!(cache.get::<keys::Blob>(&ids).await.unwrap().len(), 5_000);
        assert!(cache.stats().local_bytes <= 100_000);
    }
    assert!((1..20).contains(&cache.stats().local_entries));
    assert_eq!(
        world.db.calls::<keys::Blob>(),
        100,
        "what it evicts comes back from the store"
    );
}

/// Secrets have a `weight` of 100,000 bytes, so some 660 fill it.
async fn the_local_tier_holds_64_mebibytes_by_default(world: &World) {
    let cache = world.cache().await;
    cache
        .get_many::<keys::Secret>((0..400).map(org))
        .await
        .unwrap();
    assert_eq!(cache.stats().local_entries, 400);
    cache
        .get_many::<keys::Secret>((400..1500).map(org))
        .await
        .unwrap();
    let held = cache.stats().local_bytes as usize;
    assert!((63 * MIB..=64 * MIB).contains(&held), "{held}");
}
