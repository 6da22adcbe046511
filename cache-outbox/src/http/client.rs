//! The connection pool, and whom it trusts.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::Bytes;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls::{ClientConfig, RootCertStore};

use super::error::Mistake;

pub(super) type Client = legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>;

/// hyper takes an answer with over 100 for a failure, and the event would be sent again and again.
const MOST_HEADERS: usize = 1000;

pub(super) fn new(
    is_https: bool,
    authorities: Option<&[u8]>,
    timeout: Duration,
) -> Result<Client, Mistake> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match authorities {
        Some(_) if !is_https => return Err(tls("the URL must start with https://")),
        Some(pem) => CertificateDer::pem_slice_iter(pem)
            .collect::<Result<_, _>>()
            .map_err(|_| tls("the authorities are not PEM certificates"))?,
        None if is_https => rustls_native_certs::load_native_certs().certs,
        None => Vec::new(),
    });
    if is_https && roots.is_empty() {
        return Err(tls("found no certificate authority to trust"));
    }
    // ring has no post-quantum key exchange, but builds in seconds. An application can install better.
    #[allow(deprecated)]
    let ring = || Arc::new(rustls::crypto::ring::default_provider());
    let provider = CryptoProvider::get_default().map_or_else(ring, Arc::clone);
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(tls)?
        .with_root_certificates(roots)
        .with_no_client_auth();
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    // hyper shares it out among the host's addresses. Otherwise a silent first one would use it up.
    tcp.set_connect_timeout(Some(timeout));
    let connector = HttpsConnectorBuilder::new()
        .with_tls_config(config)
        .https_or_http()
        .enable_http1()
        .wrap_connector(tcp);
    Ok(legacy::Client::builder(TokioExecutor::new())
        .http1_max_headers(MOST_HEADERS)
        .http1_allow_obsolete_multiline_headers_in_responses(true)
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(Duration::from_secs(30))
        .build(connector))
}

fn tls(cause: impl Display) -> Mistake {
    Mistake::Tls(cause.to_string())
}
