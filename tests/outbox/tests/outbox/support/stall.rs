//! A way to a database server on which one connection falls silent.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::{Backend, Database};

pub struct Stall {
    pub url: String,
    happened: Arc<AtomicBool>,
}

impl Stall {
    /// The first connection to send `statement` passes nothing on from then. PostgreSQL never
    /// hears that its client has gone; MariaDB, which cannot be told to give up, does.
    pub async fn at(db: &Database, statement: &'static str) -> Self {
        let (user, rest) = db.url.split_once('@').unwrap();
        let (server, name) = rest.split_once('/').unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, is_postgres) = (
            listener.local_addr().unwrap(),
            db.backend == Backend::Postgres,
        );
        let plain = if is_postgres { "disable" } else { "disabled" };
        let stall = Self {
            url: format!("{user}@{address}/{name}?sslmode={plain}"),
            happened: Arc::default(),
        };
        let (server, happened) = (server.to_owned(), Arc::clone(&stall.happened));
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let mut server = TcpStream::connect(&server).await.unwrap();
                let happened = Arc::clone(&happened);
                tokio::spawn(async move {
                    let stalls = |sent: &[u8]| {
                        String::from_utf8_lossy(sent).contains(statement)
                            && !happened.swap(true, SeqCst)
                    };
                    pass(&mut client, &mut server, stalls).await?;
                    tokio::io::copy(&mut client, &mut tokio::io::sink()).await?;
                    if is_postgres {
                        std::future::pending::<()>().await;
                    }
                    std::io::Result::Ok(())
                });
            }
        });
        stall
    }

    pub fn has_happened(&self) -> bool {
        self.happened.load(SeqCst)
    }
}

/// Ends well only when it `stalls`.
async fn pass(
    client: &mut TcpStream,
    server: &mut TcpStream,
    stalls: impl Fn(&[u8]) -> bool,
) -> std::io::Result<()> {
    loop {
        let (mut up, mut down) = (Vec::with_capacity(1 << 16), Vec::with_capacity(1 << 16));
        let read = tokio::select! {
            read = client.read_buf(&mut up) => read?,
            read = server.read_buf(&mut down) => read?,
        };
        if read == 0 {
            return Err(std::io::ErrorKind::UnexpectedEof.into());
        }
        if stalls(&up) {
            return Ok(());
        }
        server.write_all(&up).await?;
        client.write_all(&down).await?;
    }
}
