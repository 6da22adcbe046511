//! A server that is not Redis, or that stops making sense.

use std::sync::{Arc, Mutex};

use cache_runtime::{Error, RedisConfig};
use futures_util::future::join_all;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufStream};
use tokio::net::{TcpListener, TcpStream};

use super::support::*;

/// Replies that cannot be taken for the count that a delete gives.
fn nonsense() -> Vec<Vec<u8>> {
    let fixed: [&[u8]; 16] = [
        b"",
        b"HTTP/1.1 400 Bad Request\r\n\r\n",
        b"\xff\xfe\x00\r\n",
        b"+OK\r\n",
        b"-\r\n",
        b"-ERR no\r\n",
        b"-MOVED\r\n",
        b"-MOVED 1 nowhere\r\n",
        b"-NOSCRIPT\r\n",
        b"$-1\r\n",
        b"$3\r\n\xff\xfe\xfd\r\n",
        b"$9223372036854775807\r\nx",
        b"*0\r\n",
        b"*9223372036854775807\r\n",
        b"*2\r\n:9223372036854775807\r\n:4294967295\r\n",
        b"*1\r\n*3\r\n:-1\r\n:99999\r\n*2\r\n$0\r\n\r\n:-1\r\n",
    ];
    let deep = [b"*1\r\n".repeat(10_000), b":1\r\n".to_vec()].concat();
    fixed.into_iter().map(Vec::from).chain([deep]).collect()
}

/// Gives every command the same reply; without one, just enough for a cache to connect.
struct Mock {
    address: String,
    reply: Arc<Mutex<Option<Vec<u8>>>>,
}

impl Mock {
    async fn start(reply: Option<&[u8]>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let reply = Arc::new(Mutex::new(reply.map(Vec::from)));
        let shared = Arc::clone(&reply);
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(serve(BufStream::new(socket), Arc::clone(&shared)));
            }
        });
        Self { address, reply }
    }
}

async fn serve(mut socket: BufStream<TcpStream>, reply: Arc<Mutex<Option<Vec<u8>>>>) -> Option<()> {
    loop {
        let mut command = Vec::new();
        for _ in 0..length(&mut socket).await? {
            let mut argument = vec![0; length(&mut socket).await? + 2];
            socket.read_exact(&mut argument).await.ok()?;
            command.extend(argument);
        }
        let sane = match command.starts_with(b"INFO") {
            true => "$8\r\nrun_id:1\r\n",
            false => ":0\r\n",
        };
        let reply = reply.lock().unwrap().clone().unwrap_or(sane.into());
        socket.write_all(&reply).await.ok()?;
        socket.flush().await.ok()?;
    }
}

async fn length(socket: &mut BufStream<TcpStream>) -> Option<usize> {
    let mut line = String::new();
    socket.read_line(&mut line).await.ok()?;
    line.get(1..)?.trim_end().parse().ok()
}

async fn assert_works_around_it(db: &Db, cache: &Cache, reply: &[u8]) {
    let (org, reply) = (org("a"), reply[..reply.len().min(40)].escape_ascii());
    assert_eq!(price(cache, &org).await, 0, "{reply}");
    assert!(update(db, cache, &org).await.is_deferred(), "{reply}");
    assert_eq!(price(cache, &org).await, 1, "{reply}");
    assert!(
        in_time(cache.invite().issue(&org, &7)).await.is_err(),
        "{reply}"
    );
    assert!(in_time(cache.purge(&org)).await.is_err(), "{reply}");
    let result = in_time(cache.shutdown()).await;
    assert!(
        matches!(result, Err(Error::Undelivered { .. })),
        "{reply}: {result:?}"
    );
}

#[tokio::test]
async fn nonsense_from_the_start_is_a_build_error_or_an_outage() {
    join_all(nonsense().iter().map(async |reply| {
        let at = Mock::start(Some(reply)).await.address;
        let configs = [
            format!("redis://{at}"),
            format!("redis://:sesame@{at}"),
            format!("redis+cluster://{at}"),
            format!("redis+sentinel://{at}/main"),
        ]
        .map(RedisConfig::from);
        join_all(configs.map(async |config| {
            let db = Db::default();
            let builder = Cache::builder(db.clone()).redis(config.timeout(SHORT_TIMEOUT));
            match in_time(builder.build()).await {
                Ok(cache) => assert_works_around_it(&db, &cache, reply).await,
                Err(error) => assert!(error.to_string().contains(&at), "{error}"),
            }
        }))
        .await;
    }))
    .await;
}

#[tokio::test]
async fn nonsense_on_an_open_connection_fails_no_read_and_counts_as_no_delete() {
    join_all(nonsense().iter().map(async |reply| {
        let (mock, db) = (Mock::start(None).await, Db::default());
        let cache = start_with(&db, format!("redis://{}", mock.address), SHORT_TIMEOUT).await;
        cache_harness::eventually_async("it to connect", async || !cache.stats().breaker_open)
            .await;
        *mock.reply.lock().unwrap() = Some(reply.clone());
        assert_works_around_it(&db, &cache, reply).await;
    }))
    .await;
}
