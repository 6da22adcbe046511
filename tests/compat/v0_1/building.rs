use std::time::Duration;

use cache_runtime::{BoxError, Builder, Codec, Error, RedisConfig, TlsConfig};

use super::app::*;
use crate::support::{DEADLINE, Server};

fn builder() -> Builder<Cache> {
    Cache::builder(Db::default())
}

#[tokio::test]
async fn the_builder_takes_its_settings_and_a_cache_can_be_global() -> Result<(), Error> {
    assert!(matches!(Cache::global(), Err(Error::NotInstalled)));
    let cache = builder()
        .memory(1 << 20)
        .namespace("other")
        .local_capacity(1 << 20)
        .max_value_size(1 << 10)
        .codec(Codec::MessagePack)
        .codec(Codec::Json)
        .replica_lag(Duration::from_millis(1))
        .build()
        .await?;
    cache.install()?;
    assert_eq!(Cache::global()?.members(&org()).await?.count(), 1);
    cache.shutdown().await
}

#[tokio::test]
async fn redis_is_named_by_a_url_or_a_config() -> Result<(), Error> {
    let (redis, (guarded, [authority, certificate, key])) = (Server::redis(), Server::guarded_redis());
    let tls = TlsConfig::default().authorities(authority).client_certificate(certificate, key).server_name("localhost");
    let config = RedisConfig::from(format!("redis://{}/1", guarded.address())).username("app").password("sesame").tls(tls);
    for config in [redis.url().into(), config.distrust_failover(true)] {
        let config: RedisConfig = config;
        let cache = builder().redis(config.timeout(DEADLINE)).build().await?;
        assert!(!cache.emit(added()).await?.is_deferred());
    }

    // These are never built, so they reach nothing.
    let url = redis.url();
    let _ = builder().redis(url.as_str()).redis(&url).redis(url.clone()).redis("redis+unix:///redis.sock");
    let _ = RedisConfig::from(format!("redis+sentinel://{}/main", redis.address())).sentinel_username("app").sentinel_password("sesame");
    Ok(())
}

macro_rules! front_end {
    ($name:ident: $($call:tt)*) => {
        mod $name {
            cache_runtime::$($call)*;

            impl MottoProvider for () {
                async fn motto(&self) -> Result<String, cache_runtime::BoxError> {
                    Ok("fresh".into())
                }
            }

            #[tokio::test]
            async fn gives_a_cache() {
                assert_eq!(*Cache::builder(()).build().await.unwrap().motto().await.unwrap(), "fresh");
            }
        }
    };
}
front_end!(private_macro: schema!(pub(crate) "v0_1/small.toml"));
front_end!(script: include_schema!("v0_1/small.toml"));
front_end!(private_script: include_schema!(pub(crate) "v0_1/small.toml"));
