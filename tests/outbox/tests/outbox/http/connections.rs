//! Connections that are slow, broken or encrypted.

use std::time::Duration;

use cache_harness::Tls;
use cache_outbox::HttpSink;
use tokio::net::TcpSocket;

use super::publisher::{Publisher, options};
use super::server::{Reply, Server};

#[tokio::test]
async fn a_hang_up_and_an_answer_that_is_not_http_are_retried() {
    let server = Server::start(|_, earlier| match earlier {
        0 => Reply::HangUp,
        1 => Reply::Raw("nonsense\r\n\r\n".into()),
        _ => Reply::ok(),
    })
    .await;
    let publisher = Publisher::start(HttpSink::builder(&server.origin)).await;
    publisher.change("home").await;
    assert_eq!(publisher.settle().await, []);
    assert_eq!(server.requests().len(), 3);
}

#[tokio::test]
async fn a_refused_connection_is_retried_and_names_only_the_server() {
    // Bound but not listening, so the port stays ours.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let origin = format!("http://{}", socket.local_addr().unwrap());
    let sink = HttpSink::builder(format!("{origin}/hidden?key=hidden")).header("x-key", "hidden");
    let publisher = Publisher::with(options().max_attempts(2), sink).await;
    publisher.change("home").await;

    let [letter] = &publisher.settle().await.try_into().unwrap();
    assert_eq!(letter.attempts, 2);
    assert!(letter.error.contains(&origin), "{letter:?}");
    assert!(letter.error.contains("refused"), "{letter:?}");
    assert!(!letter.error.contains("hidden"), "{letter:?}");
}

#[tokio::test]
async fn silence_times_out_and_is_retried() {
    let server = Server::start(|_, _| Reply::silence()).await;
    let sink = HttpSink::builder(&server.origin).timeout(Duration::from_millis(50));
    let publisher = Publisher::with(options().max_attempts(2), sink).await;
    publisher.change("home").await;

    let [letter] = &publisher.settle().await.try_into().unwrap();
    let cause = format!("{} gave no answer in 50ms", server.origin);
    assert_eq!((letter.attempts, &letter.error), (2, &cause));
}

#[tokio::test]
async fn a_success_counts_though_its_body_never_comes() {
    let head = "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n";
    let server = Server::start(move |_, _| Reply::Raw(head.into())).await;
    let sink = HttpSink::builder(&server.origin).timeout(Duration::from_millis(500));
    let publisher = Publisher::start(sink).await;
    publisher.change("home").await;
    assert_eq!(publisher.settle().await, []);
}

#[tokio::test]
async fn a_success_counts_though_its_head_is_long_or_folded() {
    let server = Server::start(|request, _| match &*request.page() {
        "long" => Reply::new(200, &"set-cookie: a=1\r\n".repeat(150), ""),
        "folded" => Reply::new(200, "warning: one\r\n two\r\n", ""),
        _ => Reply::Raw("HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 204 None\r\n\r\n".into()),
    })
    .await;
    let publisher =
        Publisher::with(options().max_attempts(1), HttpSink::builder(&server.origin)).await;
    for page in ["long", "folded", "hinted"] {
        publisher.change(page).await;
    }
    assert_eq!(publisher.settle().await, []);
    assert_eq!(server.requests().len(), 3);
}

#[tokio::test]
async fn tls_reaches_a_trusted_server_on_one_connection() {
    let tls = Tls::server_only();
    let server = Server::secure(&tls).await;
    let publisher =
        Publisher::start(HttpSink::builder(&server.origin).authorities(tls.ca_pem())).await;
    for page in ["home", "about"] {
        publisher.change(page).await;
        assert_eq!(publisher.settle().await, []);
    }
    let [first, second] = &server.requests().try_into().unwrap();
    assert_eq!([first.page(), second.page()], ["home", "about"]);
    assert_eq!(first.peer, second.peer);
}

#[tokio::test]
async fn tls_sends_nothing_to_a_server_of_another_authority() {
    let server = Server::secure(&Tls::server_only()).await;
    let sink = HttpSink::builder(&server.origin).authorities(Tls::server_only().ca_pem());
    let publisher = Publisher::with(options().max_attempts(1), sink).await;
    publisher.change("home").await;
    let error = publisher.only_error().await;
    assert!(error.contains("certificate"), "{error}");
    assert!(server.requests().is_empty());
}
