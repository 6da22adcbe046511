//! Cached values and one-time tokens stay out of logs and spans.

use std::time::Duration;

use cache_harness::{DEADLINE, Redis, eventually_async};
use cache_runtime::{Audit, Codec, Error, RedisConfig};

use crate::support::*;

const SECRET: &str = "hunter2";

/// What an application does with an error.
fn log(error: Error) {
    tracing::error!(%error, debug = ?error, "the request failed");
}

/// Makes the password's stored value one that does not decode.
fn spoil(redis: &Redis) {
    let script = "local fields = redis.call('HGETALL', KEYS[1]) \
        for at = 1, #fields, 2 do \
          local spoilt = fields[at + 1]:gsub('\\164None', '\\171Undecodable'):gsub('\"None\"', '\"Undecodable\"') \
          redis.call('HSET', KEYS[1], fields[at], spoilt) \
        end";
    redis.run(&["EVAL", script, "1", "traced:{org=acme}:password"]);
}

#[tokio::test]
async fn no_value_or_token_is_logged_at_any_level() {
    let (seen, org, mut tokens) = (Telemetry::start(), acme(), Vec::new());
    for codec in [Codec::MessagePack, Codec::Json] {
        let (redis, db) = (Redis::start(), Db::default());
        let secret = |flaw| Secret(SECRET.to_owned(), flaw);
        let set = |secret| *db.password.lock().unwrap() = secret;
        let builder = || {
            let config = RedisConfig::from(redis.url().as_str()).timeout(DEADLINE);
            Cache::builder(db.clone()).redis(config).codec(codec)
        };
        let cache = builder().build().await.unwrap();

        set(secret(Flaw::None));
        let password = request(async { cache.password(&org).await.unwrap() }).await;
        let token = cache.reset().issue(&org, &password).await.unwrap();
        tracing::info!(?password, ?token, ?cache, stats = ?cache.stats(), "all that has `Debug`");
        let consumed = cache.reset().consume(&org, &token).await.unwrap();
        assert_eq!(consumed.unwrap().0, SECRET);
        assert!(cache.reset().consume(&org, &token).await.unwrap().is_none());
        tokens.push(token);

        spoil(&redis);
        let audit = Audit::sample(1.0).grace(Duration::from_millis(1));
        let audited = builder().audit(audit).build().await.unwrap();
        audited.password(&org).await.unwrap();
        assert!(audited.stats().undecodable > 0);
        set(Secret(format!("{SECRET}, changed"), Flaw::None));
        eventually_async("a finding", async || {
            audited.password(&org).await.unwrap();
            !audited.audit_report().findings.is_empty()
        })
        .await;
        tracing::info!(report = ?audited.audit_report());

        for flaw in [Flaw::Unencodable, Flaw::Undecodable] {
            set(secret(Flaw::None));
            cache.pin(&org).await.unwrap();
            set(secret(flaw));
            let failures = || seen.everything().matches("a reload failed").count();
            let before = failures();
            eventually_async("a refresh to fail", async || {
                cache.pin(&org).await.unwrap();
                failures() > before
            })
            .await;
            cache
                .emit(events::OrgChanged { org: acme() })
                .await
                .unwrap();
            log(cache.password(&org).fresh().await.unwrap_err());
            log(cache.reset().issue(&org, &secret(flaw)).await.unwrap_err());
        }

        set(secret(Flaw::None));
        let token = cache.reset().issue(&org, &password).await.unwrap();
        redis.run(&["ACL", "SETUSER", "default", "-set", "-hset", "-get"]);
        cache.password(&org).await.unwrap();
        log(cache.reset().issue(&org, &password).await.unwrap_err());
        log(cache.reset().consume(&org, &token).await.unwrap_err());

        redis.kill();
        assert!(
            cache
                .emit(events::OrgChanged { org: acme() })
                .await
                .unwrap()
                .is_deferred()
        );
        cache.password(&org).await.unwrap();
        log(cache.reset().issue(&org, &password).await.unwrap_err());
        log(cache.reset().consume(&org, &token).await.unwrap_err());
        tokens.push(token);
    }

    let logged = seen.everything();
    for expected in [
        "cache.load",
        "cannot be decoded",
        "the audit found",
        "does not survive encoding",
        "refused a request",
        "the store is unavailable",
    ] {
        assert!(
            logged.contains(expected),
            "the test did not get to: {expected}"
        );
    }
    let as_bytes = format!("{:?}", SECRET.as_bytes());
    let hidden = [SECRET, as_bytes.trim_matches(['[', ']'])];
    for secret in hidden
        .into_iter()
        .chain(tokens.iter().map(|token| &**token))
    {
        let leaks: Vec<&str> = logged
            .lines()
            .filter(|line| line.contains(secret))
            .collect();
        assert!(leaks.is_empty(), "{leaks:#?}");
    }
}
