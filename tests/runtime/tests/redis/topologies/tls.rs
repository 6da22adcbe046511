//! TLS, with and without client certificates.

use cache_harness::{Cluster, Redis, Sentinel, Tls};
use cache_runtime::{RedisConfig, TlsConfig};

use super::support::*;

fn trusting(tls: &Tls) -> TlsConfig {
    TlsConfig::default().authorities(tls.ca_pem())
}

fn showing(config: TlsConfig, tls: &Tls) -> TlsConfig {
    config.client_certificate(tls.client_cert_pem(), tls.client_key_pem())
}

#[tokio::test]
async fn standalone_works_over_tls() {
    let tls = Tls::server_only();
    let redis = Redis::builder().tls(&tls).password("sesame").start();
    let built = RedisConfig::from(format!("redis://{}", redis.addr())).password("sesame");
    let by_name = trusting(&tls).server_name("localhost");
    tour(
        RedisConfig::from(redis.url()).tls(trusting(&tls)),
        built.tls(by_name),
    )
    .await;
}

#[tokio::test]
async fn sentinel_works_over_mutual_tls() {
    let tls = Tls::mutual();
    let (sentinel, ours) = (
        Sentinel::builder().tls(&tls).start(),
        showing(trusting(&tls), &tls),
    );
    let url = format!(
        "rediss+sentinel://{}/{}",
        sentinel.addrs()[0],
        sentinel.service_name()
    );
    tour(
        RedisConfig::from(url).tls(ours.clone()),
        through(&sentinel).tls(ours),
    )
    .await;
}

#[tokio::test]
async fn cluster_works_over_mutual_tls() {
    let tls = Tls::mutual();
    let (cluster, ours) = (
        Cluster::builder().tls(&tls).start(),
        showing(trusting(&tls), &tls),
    );
    let url = format!("rediss+cluster://{}", cluster.addrs()[0]);
    tour(
        RedisConfig::from(url).tls(ours.clone()),
        all_of(&cluster).tls(ours),
    )
    .await;
}

#[tokio::test]
async fn an_untrusted_tls_server_is_a_build_error() {
    let tls = Tls::server_only();
    let redis = Redis::builder().tls(&tls).start();
    let with = |config| RedisConfig::from(redis.url()).tls(config);
    // The system's authorities, if it has any, did not sign it.
    refused(redis.url(), "certificate").await;
    refused(
        with(trusting(&Tls::server_only())),
        "certificate is not trusted",
    )
    .await;
    refused(
        with(trusting(&tls).server_name("other.test")),
        "certificate is not trusted",
    )
    .await;
    refused(with(TlsConfig::default().authorities("text")), "not PEM").await;
    refused(
        with(trusting(&tls).server_name("no name")),
        "TLS server name",
    )
    .await;
    refused(
        RedisConfig::from(format!("redis+unix://{}", redis.socket().display())).tls(trusting(&tls)),
        "Unix socket",
    )
    .await;
}

#[tokio::test]
async fn a_missing_or_rejected_tls_client_certificate_is_a_build_error() {
    let tls = Tls::mutual();
    for version in ["TLSv1.2", "TLSv1.3"] {
        let options = Redis::builder().tls(&tls).password("sesame");
        let redis = options.config("tls-protocols", version).start();
        let with = |config| RedisConfig::from(redis.url()).tls(config);
        refused(with(trusting(&tls)), "a client certificate").await;
        let foreign = showing(trusting(&tls), &Tls::mutual());
        refused(with(foreign), "rejected the client certificate").await;
        let other_key = Tls::mutual().client_key_pem().to_owned();
        let mismatched = trusting(&tls).client_certificate(tls.client_cert_pem(), other_key);
        refused(with(mismatched), "client certificate is unusable").await;
        let bad_key = trusting(&tls).client_certificate(tls.client_cert_pem(), "sesame");
        assert!(
            !refused(with(bad_key), "not a PEM private key")
                .await
                .contains("sesame")
        );

        let good = with(showing(trusting(&tls), &tls));
        tour(good.clone(), good).await;
    }
}
