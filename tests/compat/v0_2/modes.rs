//! Modes from the builder, the handle, the admin routes and the command line, and narrow flushes.

use cache_admin::{Action, Admin, BearerToken};
use cache_runtime::{BoxError, CallStats, Error, Mode, ParseModeError};

use crate::support::{Server, Shell, call, has_fields};
use cache::{Cache, OrgId, keys};

mod cache {
    cache_runtime::schema!("v0_2/modes.toml");
}

struct Db;

impl cache::SeatsProvider for Db {
    async fn seats(&self, _: &OrgId) -> Result<u64, BoxError> {
        Ok(1)
    }
}

impl cache::SetModeProvider for Db {
    async fn set_mode(&self, _: &OrgId) -> Result<u64, BoxError> {
        Ok(2)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mode_is_set_in_each_way() -> Result<(), BoxError> {
    let redis = Server::redis();
    let start = || Cache::builder(Db).redis(redis.url()).mode::<keys::Seats>(Mode::Shadow).build();
    let cache = start().await?;
    assert_eq!(*cache.set_mode(&OrgId::from(1)).await?, 2);
    assert_eq!(cache.mode::<keys::Seats>(), Mode::Shadow);
    cache.handle().set_mode::<keys::Seats>(Mode::Share(25)).await?;
    assert_eq!(cache.stats().key("seats").unwrap().mode, "on:25%".parse()?);
    assert!(matches!(cache.handle().set_mode::<keys::Seats>(Mode::Share(101)).await, Err(Error::InvalidShare { key: "seats", .. })));
    cache.reset_mode::<keys::Seats>().await?;
    assert_eq!([Mode::Off, Mode::Shadow, Mode::On].map(|mode| mode.to_string()), ["off", "shadow", "on"]);
    let _: ParseModeError = "half".parse::<Mode>().unwrap_err();

    let router = Admin::new(&cache, BearerToken::new("on-call", "sesame")?).allow_set_mode().router();
    assert!(Action::SetMode.changes());
    for (line, fields) in [
        (r#"POST /mode {"key": "seats", "mode": "on:5%"}"#, "key mode"),
        (r#"POST /mode {"key": "seats", "mode": "default"}"#, "key mode"),
        (r#"POST /flush {"key": "seats", "ids": {"org": 1}}"#, "deferred"),
        (r#"POST /flush {"tenant": 1}"#, "deferred"),
        ("GET /stats", "keys/0/mode calls/0/name calls/0/invalidations calls/0/latencySeconds"),
    ] {
        let (status, body) = call(&router, line).await;
        assert_eq!(status, 200, "{line}: {body}");
        has_fields(&body, fields);
    }
    let stats = cache.stats();
    let CallStats { name, invalidations, latency: _, .. } = stats.call("flush").unwrap();
    assert_eq!((*name, *invalidations), ("flush", 1));
    assert!(cache.audit_report().findings.iter().all(|finding| finding.cleared));

    let shell = Shell::with(include_str!("modes.toml"), &[("REDIS_URL", &redis.url())]);
    for line in ["mode", "mode seats", "mode seats default", "mode seats shadow", "mode seats on", "mode seats on:50%", "mode seats off"] {
        shell.exits(0, line);
    }
    shell.exits(2, "mode seats half");
    assert_eq!(start().await?.mode::<keys::Seats>(), Mode::Off);
    Ok(())
}

#[tokio::test]
async fn the_stored_table_opens() -> Result<(), BoxError> {
    let redis = Server::redis();
    let mut connection = redis::Client::open(redis.url())?.get_connection()?;
    redis::cmd("SET").arg("frozen-modes:modes").arg("seats on:25% 1798153200000\nset_mode default 1798153200001\n").exec(&mut connection)?;
    let cache = Cache::builder(Db).redis(redis.url()).mode::<keys::SetMode>(Mode::Off).build().await?;
    assert_eq!((cache.mode::<keys::Seats>(), cache.mode::<keys::SetMode>()), (Mode::Share(25), Mode::Off));
    Ok(())
}
