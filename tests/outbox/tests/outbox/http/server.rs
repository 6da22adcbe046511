//! A server that records requests and answers with whatever bytes a test wants.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use cache_harness::Tls;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio_rustls::rustls::{self, ServerConfig};

#[derive(Debug, Clone)]
pub struct Request {
    /// Such as `POST /events`.
    pub line: String,
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
    pub peer: SocketAddr,
    pub at: Instant,
}

impl Request {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    /// The page that a default body is about.
    pub fn page(&self) -> String {
        self.json()["ids"]["page"].as_str().unwrap().to_owned()
    }
}

pub enum Reply {
    /// These bytes, and then a wait for the next request.
    Raw(String),
    /// This head, and a body with no end.
    Endless(&'static str),
    HangUp,
}

impl Reply {
    pub fn new(status: u16, headers: &str, body: &str) -> Self {
        let length = body.len();
        Self::Raw(format!(
            "HTTP/1.1 {status} Whatever\r\n{headers}content-length: {length}\r\n\r\n{body}"
        ))
    }

    pub fn ok() -> Self {
        Self::new(200, "", "thanks")
    }

    pub fn silence() -> Self {
        Self::Raw(String::new())
    }
}

/// Gets a request, and how many came before it with the same idempotency key.
type Script = dyn Fn(&Request, usize) -> Reply + Send + Sync;

#[derive(Clone)]
pub struct Server {
    pub origin: String,
    script: Arc<Script>,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Server {
    pub async fn start(script: impl Fn(&Request, usize) -> Reply + Send + Sync + 'static) -> Self {
        Self::listen(None, Arc::new(script)).await
    }

    pub async fn accepting() -> Self {
        Self::start(|_, _| Reply::ok()).await
    }

    pub async fn secure(tls: &Tls) -> Self {
        // The harness's client certificate is good for a server on loopback too.
        let chain = CertificateDer::from_pem_slice(tls.client_cert_pem().as_bytes()).unwrap();
        let key = PrivateKeyDer::from_pem_slice(tls.client_key_pem().as_bytes()).unwrap();
        #[allow(deprecated)]
        let ring = Arc::new(rustls::crypto::ring::default_provider());
        let config = ServerConfig::builder_with_provider(ring)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![chain], key)
            .unwrap();
        Self::listen(Some(Arc::new(config).into()), Arc::new(|_, _| Reply::ok())).await
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }

    async fn listen(tls: Option<TlsAcceptor>, script: Arc<Script>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let server = Self {
            origin: format!("{scheme}://{}", listener.local_addr().unwrap()),
            script,
            requests: Arc::default(),
        };
        let own = server.clone();
        tokio::spawn(async move {
            while let Ok((stream, peer)) = listener.accept().await {
                let (server, tls) = (own.clone(), tls.clone());
                tokio::spawn(async move {
                    match tls {
                        Some(tls) => server.serve(tls.accept(stream).await?, peer).await,
                        None => server.serve(stream, peer).await,
                    }
                });
            }
        });
        server
    }

    async fn serve(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: SocketAddr,
    ) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        loop {
            let mut head = Vec::new();
            while !head.ends_with(b"\r\n\r\n") {
                if stream.read_until(b'\n', &mut head).await? == 0 {
                    return Ok(());
                }
            }
            let mut request = parse(&head, peer);
            stream.read_exact(&mut request.body).await?;
            match self.answer(request) {
                Reply::Raw(bytes) => stream.write_all(bytes.as_bytes()).await?,
                Reply::Endless(head) => {
                    stream.write_all(head.as_bytes()).await?;
                    loop {
                        stream.write_all(&[b'x'; 4096]).await?;
                    }
                }
                Reply::HangUp => return Ok(()),
            }
            stream.flush().await?;
        }
    }

    fn answer(&self, request: Request) -> Reply {
        let mut requests = self.requests.lock().unwrap();
        let key = request.headers.get("idempotency-key");
        let same = |earlier: &&Request| earlier.headers.get("idempotency-key") == key;
        let reply = (self.script)(&request, requests.iter().filter(same).count());
        requests.push(request);
        reply
    }
}

/// With a body of zeros, as long as the head says.
fn parse(head: &[u8], peer: SocketAddr) -> Request {
    let mut headers = [httparse::EMPTY_HEADER; 32];
    let mut parsed = httparse::Request::new(&mut headers);
    parsed.parse(head).unwrap();
    let pair = |header: &httparse::Header| {
        let value = String::from_utf8_lossy(header.value);
        (header.name.to_lowercase(), value.into_owned())
    };
    let headers: BTreeMap<_, _> = parsed.headers.iter().map(pair).collect();
    let length = headers.get("content-length");
    Request {
        line: format!("{} {}", parsed.method.unwrap(), parsed.path.unwrap()),
        body: vec![0; length.map_or(0, |length| length.parse().unwrap())],
        headers,
        peer,
        at: Instant::now(),
    }
}
