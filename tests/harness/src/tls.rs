//! Throwaway certificates.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};

use crate::watchdog::Scratch;

/// A new certificate authority, with a server and a client certificate that it has signed.
///
/// Both are valid for `127.0.0.1` and `localhost`. Clones share the same certificates.
#[derive(Clone, Debug)]
pub struct Tls {
    dir: Arc<Scratch>,
    mutual: bool,
}

impl Tls {
    /// For a server that asks for no client certificate.
    pub fn server_only() -> Self {
        Self::generate(false).expect("cannot generate certificates")
    }

    /// For a server that requires a client certificate.
    pub fn mutual() -> Self {
        Self::generate(true).expect("cannot generate certificates")
    }

    /// The file that holds [`ca_pem`](Self::ca_pem).
    pub fn ca_path(&self) -> PathBuf {
        self.path("ca.crt")
    }

    /// The authority's certificate, which a client must trust.
    pub fn ca_pem(&self) -> String {
        self.read("ca.crt")
    }

    /// The client's certificate.
    pub fn client_cert_pem(&self) -> String {
        self.read("client.crt")
    }

    /// The client's private key, in PKCS #8.
    pub fn client_key_pem(&self) -> String {
        self.read("client.key")
    }

    /// The lines of `redis.conf` that put every link, also between servers, on TLS.
    pub(crate) fn redis_config(&self, port: u16) -> String {
        format!(
            "port 0\ntls-port {port}\ntls-replication yes\ntls-cluster yes\n\
             tls-ca-cert-file {:?}\ntls-cert-file {:?}\ntls-key-file {:?}\ntls-auth-clients {}",
            self.ca_path(),
            self.path("server.crt"),
            self.path("server.key"),
            if self.mutual { "yes" } else { "no" },
        )
    }

    fn generate(mutual: bool) -> Result<Self, Box<dyn std::error::Error>> {
        let tls = Self {
            dir: Arc::new(Scratch::new()),
            mutual,
        };
        let mut ca = CertificateParams::default();
        ca.distinguished_name.push(DnType::CommonName, "test CA");
        ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        ca.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let ca_key = KeyPair::generate()?;
        fs::write(tls.ca_path(), ca.self_signed(&ca_key)?.pem())?;
        let issuer = Issuer::new(ca, ca_key);

        for name in ["server", "client"] {
            let mut leaf = CertificateParams::new(["127.0.0.1".into(), "localhost".into()])?;
            leaf.distinguished_name.push(DnType::CommonName, name);
            // A server is also a client, of its primary and its peers.
            leaf.extended_key_usages = vec![
                ExtendedKeyUsagePurpose::ServerAuth,
                ExtendedKeyUsagePurpose::ClientAuth,
            ];
            let key = KeyPair::generate()?;
            let certificate = leaf.signed_by(&key, &issuer)?;
            fs::write(tls.path(&format!("{name}.crt")), certificate.pem())?;
            fs::write(tls.path(&format!("{name}.key")), key.serialize_pem())?;
        }
        Ok(tls)
    }

    fn path(&self, file: &str) -> PathBuf {
        self.dir.path().join(file)
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).expect("cannot read a generated certificate")
    }
}
