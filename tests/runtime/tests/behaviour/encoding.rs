//! Values on their way through a codec.

use std::error::Error as _;

use cache_harness::Links;
use cache_runtime::Codec;

use crate::support::*;

on!([memory, redis]:
    a_type_that_does_not_survive_encoding_fails_its_first_load,
    json_values_are_shared,
    json_refuses_what_it_cannot_hold,
    codecs_share_invalidations_but_not_values,
);
on!([redis]: the_json_codec_stores_json);

async fn json(world: &World) -> Cache {
    world.builder().codec(Codec::Json).build().await.unwrap()
}

async fn a_type_that_does_not_survive_encoding_fails_its_first_load(world: &World) {
    let default = Cache::builder(world.db.clone()).build().await.unwrap();
    for cache in [default, world.cache().await, json(world).await] {
        let error = cache.fragile(&org(1)).await.unwrap_err();
        assert!(
            matches!(error, Error::Encoding { key: "fragile", .. }),
            "{error}"
        );
        assert!(
            error.source().unwrap().to_string().contains("notes"),
            "{error}"
        );
        assert_eq!(cache.stats().local_entries, 0);
    }
}

async fn json_values_are_shared(world: &World) {
    for cache in [json(world).await, json(world).await] {
        let directory = cache.directory(&org(1)).await.unwrap();
        assert_eq!(directory.by_key(&user(2)), Some(&members()[1]));
        assert_eq!(cache.stats().undecodable, 0);
    }
    assert_eq!(world.db.calls::<keys::Members>(), 1);
}

async fn json_refuses_what_it_cannot_hold(world: &World) {
    assert_eq!(
        *world.cache().await.ratio(&org(1)).await.unwrap(),
        f64::INFINITY
    );
    let error = json(world).await.ratio(&org(1)).await.unwrap_err();
    assert!(
        matches!(error, Error::Encoding { key: "ratio", .. }),
        "{error}"
    );
}

async fn codecs_share_invalidations_but_not_values(world: &World) {
    let (packed, json) = (world.cache().await, json(world).await);
    assert_eq!(version(packed.strict(&org(1))).await, 1);
    world.db.write();
    assert_eq!(version(json.strict(&org(1))).await, 2);
    assert_eq!(version(world.cache().await.strict(&org(1))).await, 1);
    world.db.write();
    packed.emit(org_changed(1)).await.unwrap();
    assert_eq!(version(json.strict(&org(1))).await, 3);
}

async fn the_json_codec_stores_json(world: &World) {
    json(world).await.members(&org(1)).await.unwrap();
    let text = serde_json::to_string(&members()).unwrap();
    let commands = world.proxy().traffic(Links::Commands).commands;
    assert!(commands.iter().any(|command| command.mentions(&text)));
}
