//! TLS with rustls, on the process's default crypto provider or else on ring.

use std::fmt;
use std::io;
use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore};

use crate::BoxError;

/// The certificates of TLS connections. By default the system's authorities are trusted, and each
/// server's certificate must name the host that it is reached at. Verification cannot be turned off.
///
/// Text that is not what it should be is an error of [`Builder::build`](crate::Builder::build).
/// Its `Debug` shows no key.
///
/// ```
/// use cache_runtime::{RedisConfig, TlsConfig};
///
/// # let (ca_pem, chain_pem, key_pem) = ("", "", "PRIVATE KEY");
/// let tls = TlsConfig::default()
///     .authorities(ca_pem)
///     .client_certificate(chain_pem, key_pem)
///     .server_name("redis.internal");
/// let config = RedisConfig::from("rediss+cluster://redis.internal:6380").tls(tls);
/// assert!(!format!("{config:?}").contains("PRIVATE KEY"));
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct TlsConfig {
    authorities: Option<Vec<u8>>,
    identity: Option<(Vec<u8>, Vec<u8>)>,
    server_name: Option<String>,
}

impl TlsConfig {
    /// Trusts the authorities in this PEM text, and no others.
    pub fn authorities(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.authorities = Some(pem.into());
        self
    }

    /// Shows the server this certificate chain, with its private key. Both are PEM text.
    pub fn client_certificate(
        mut self,
        chain: impl Into<Vec<u8>>,
        key: impl Into<Vec<u8>>,
    ) -> Self {
        self.identity = Some((chain.into(), key.into()));
        self
    }

    /// Expects this name in every server's certificate, for nodes that announce IP addresses.
    pub fn server_name(mut self, name: impl Into<String>) -> Self {
        self.server_name = Some(name.into());
        self
    }
}

impl fmt::Debug for TlsConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsConfig")
            .field("server_name", &self.server_name)
            .finish_non_exhaustive()
    }
}

pub(super) struct Tls {
    connector: TlsConnector,
    server_name: Option<ServerName<'static>>,
}

impl Tls {
    pub fn new(config: TlsConfig) -> Result<Self, BoxError> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match &config.authorities {
            Some(pem) => certificates(pem)?,
            None => rustls_native_certs::load_native_certs().certs,
        });
        if roots.is_empty() {
            return Err("found no certificate authority to trust for TLS".into());
        }
        // ring has no post-quantum key exchange, but builds in seconds. An application can install better.
        #[allow(deprecated)]
        let ring = || Arc::new(rustls::crypto::ring::default_provider());
        let provider = rustls::crypto::CryptoProvider::get_default().map_or_else(ring, Arc::clone);
        let builder = ClientConfig::builder_with_provider(provider);
        let builder = builder
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots);
        let client = match &config.identity {
            Some((chain, key)) => {
                // The parser's own error can quote the key.
                let key = PrivateKeyDer::from_pem_slice(key)
                    .map_err(|_| "the TLS client key is not a PEM private key")?;
                builder
                    .with_client_auth_cert(certificates(chain)?, key)
                    .map_err(|error| format!("the TLS client certificate is unusable: {error}"))?
            }
            None => builder.with_no_client_auth(),
        };
        let server_name = (config.server_name.map(ServerName::try_from).transpose())
            .map_err(|_| "the TLS server name is neither a host name nor an IP address")?;
        Ok(Self {
            connector: Arc::new(client).into(),
            server_name,
        })
    }

    pub async fn secure(&self, host: &str, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let name = self
            .server_name
            .clone()
            .map_or_else(|| ServerName::try_from(host.to_owned()), Ok);
        let name = name.map_err(io::Error::other)?;
        let mut stream = self.connector.connect(name, stream).await?;
        // In TLS 1.3 the server judges our certificate after the handshake has ended for us. Its
        // verdict can be read even when the write has failed.
        let _ = stream.write_all(b"*1\r\n$4\r\nPING\r\n").await;
        let _ = stream.flush().await;
        while stream.read_u8().await? != b'\n' {}
        Ok(stream)
    }
}

/// Who refused whose certificate, which trying again will not mend.
pub(super) fn refusal(error: &io::Error) -> Option<&'static str> {
    use rustls::AlertDescription as Alert;
    match error.get_ref()?.downcast_ref()? {
        rustls::Error::InvalidCertificate(_) => Some("its certificate is not trusted"),
        rustls::Error::AlertReceived(Alert::CertificateRequired) => {
            Some("it needs a client certificate")
        }
        rustls::Error::AlertReceived(
            Alert::BadCertificate
            | Alert::CertificateExpired
            | Alert::CertificateRevoked
            | Alert::CertificateUnknown
            | Alert::DecryptError
            | Alert::UnknownCA
            | Alert::UnsupportedCertificate,
        ) => Some("it rejected the client certificate"),
        // What TLS 1.2 says of a missing certificate, among other things.
        rustls::Error::AlertReceived(Alert::HandshakeFailure) => {
            Some("it refused the TLS handshake, and may need a client certificate")
        }
        _ => None,
    }
}

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, BoxError> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    Ok(all
        .ok()
        .filter(|all| !all.is_empty())
        .ok_or("a TLS certificate is not PEM text")?)
}
