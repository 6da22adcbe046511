use std::fs::File;

use cache_harness::{Child, Proxy, eventually};
use cache_runtime::Mode;
use serde_json::json;

use super::app::{events, keys};
use super::{A, B, RunningApp, SCHEMA};
use crate::support::{Run, assert_has};

const NOTHING: [&str; 0] = [];

#[tokio::test(flavor = "multi_thread")]
async fn emit_clears_what_its_event_names() {
    let app = RunningApp::start().await;
    let said = app.says(&format!(
        "emit booking_changed day=2027-02-01..2027-02-03 org={}",
        A.to_uppercase()
    ));
    assert_eq!(
        said,
        format!("emitted booking.changed org={A} day=2027-02-01..2027-02-03\n")
    );
    assert_eq!(app.reloaded().await, ["a 01", "a 02"]);

    let run = app.run("emit room.renamed room=attic").exits(0);
    assert_has(&run.stderr, "`rooms` was cleared for every `org`");
    assert_eq!(app.reloaded().await, ["a rooms", "b rooms"]);

    app.says(&format!("emit room.changed org={A} --namespace other"));
    assert_eq!(app.reloaded().await, NOTHING);
}

#[tokio::test(flavor = "multi_thread")]
async fn flush_clears_an_id_a_key_or_after_asking_everything() {
    let app = RunningApp::start().await;
    assert_eq!(
        app.says(&format!("flush org={B}")),
        format!("flushed org={B}\n")
    );
    assert_eq!(app.reloaded().await, ["b rooms", "b 01", "b 02", "b 03"]);
    assert_eq!(app.says("flush --key rooms"), "flushed the key `rooms`\n");
    assert_eq!(app.reloaded().await, ["a rooms", "b rooms"]);

    let answering = |answer: &str| {
        app.folder.write("answer", answer);
        Run::of(
            app.command("flush --all")
                .stdin(File::open(app.folder.path().join("answer")).unwrap()),
        )
    };
    for refusal in ["", "\n", "no\n"] {
        assert_has(&answering(refusal).exits(1).stderr, "nothing was flushed");
    }
    assert_eq!(app.reloaded().await, NOTHING);
    assert_has(
        &answering("Yes\r\n").exits(0).stderr,
        "Flush everything in the namespace `app`",
    );
    assert_eq!(app.reloaded().await.len(), 8);
    app.says("flush --all --yes");
    assert_eq!(app.reloaded().await.len(), 8);
}

#[tokio::test(flavor = "multi_thread")]
async fn mode_shows_and_sets_the_mode_of_a_running_application() {
    let app = RunningApp::start().await;
    let reaches = |mode| eventually("the mode", || app.cache.mode::<keys::Rooms>() == mode);
    assert_eq!(app.says("mode rooms off"), "rooms  off\n");
    reaches(Mode::Off);
    assert_eq!(app.reloaded().await, ["a rooms", "b rooms"]);
    assert_eq!(app.says("mode free on:100%"), "free  on:100%\n");
    assert_eq!(app.says("mode"), "free   on:100%\nrooms  off\n");
    assert_eq!(app.says("mode rooms default"), "rooms  default\n");
    reaches(Mode::On);
    assert_eq!(app.reloaded().await, NOTHING);
    assert_has(&app.run("mode rooms 25").exits(2).stderr, "is no mode");
    assert_has(&app.run("mode room off").exits(2).stderr, "no key");
}

#[tokio::test(flavor = "multi_thread")]
async fn purge_removes_one_tenants_keys() {
    let app = RunningApp::start().await;
    let keys_of = |org| {
        app.redis
            .query::<Vec<String>>(&["KEYS", &format!("*{org}*")])
            .len()
    };
    let before = keys_of(B);
    // The flush before it takes the tenant's own guard.
    assert_eq!(
        app.says(&format!("purge org={A}")),
        format!("purged org={A}: {} Redis keys removed\n", before - 1)
    );
    assert_eq!((keys_of(A), keys_of(B)), (0, before));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_purge_shows_progress() {
    let app = RunningApp::start().await;
    let proxy = Proxy::start(&app.redis);
    let _held = proxy.hold_request(|command| command.is("SCAN"));
    let run = app
        .run(&format!("purge org={A} --redis {}", proxy.url()))
        .exits(1);
    assert_has(&run.stderr, "scanning Redis (");
    assert_has(&run.stderr, "no reply in 2s");
}

#[tokio::test(flavor = "multi_thread")]
async fn inspect_tells_valid_from_killed_and_absent() {
    let app = RunningApp::start().await;
    let inspect = format!("inspect rooms org={A}");
    let said = app.says(&inspect);
    assert!(said.starts_with("state    valid\nage "), "{said}");
    assert_has(&said, "size     11 bytes\n");
    assert_has(&said, &format!("  intact   {{org={A}}}:rooms\n"));
    assert!(!said.contains("attic"), "{said}");
    let with_value = app.says(&format!("{inspect} --value"));
    let value: serde_json::Value =
        serde_json::from_str(with_value.lines().last().unwrap()).unwrap();
    assert_eq!(value, json!({ "7": "attic \"\u{1b}" }));

    let org = A.parse().unwrap();
    app.cache.flush(&org).await.unwrap();
    assert_has(
        &app.says(&inspect),
        &format!("state    invalid: killed by {{org={A}}}\n"),
    );
    app.cache
        .free(&org, &"2027-02-01".parse().unwrap())
        .await
        .unwrap();
    assert_has(&app.says(&inspect), &format!("  replaced {{org={A}}}\n"));
    app.cache.emit(events::RoomChanged { org }).await.unwrap();
    assert_has(
        &app.says(&inspect),
        "state    absent: never loaded, expired, or its own guard was deleted\n",
    );
}

fn watching(app: &RunningApp, line: &str) -> Child {
    let log = File::create(app.folder.path().join("log")).unwrap();
    let child = Child::spawn(app.command(line).stderr(log));
    eventually("the watch has started", || {
        app.folder.read("log").contains("watching")
    });
    child
}

#[tokio::test(flavor = "multi_thread")]
async fn watch_prints_matching_events_as_text() {
    let app = RunningApp::start().await;
    let (text, lines) = (
        watching(&app, "watch room.r* --count 1"),
        watching(&app, "watch --json --count 2"),
    );
    app.cache
        .emit(events::RoomChanged {
            org: A.parse().unwrap(),
        })
        .await
        .unwrap();
    app.cache
        .emit(events::RoomRenamed {
            room: "a\nb\u{1b}[2J".into(),
        })
        .correlation_id("request-1")
        .await
        .unwrap();

    let line = text.read_line();
    assert!(
        line.ends_with(r"Z room.renamed room=a\nb\u{1b}[2J (request-1)"),
        "{line}"
    );
    let first: serde_json::Value = serde_json::from_str(&lines.read_line()).unwrap();
    assert_eq!(
        (&first["event"], &first["ids"]),
        (&json!("room.changed"), &json!({ "org": A }))
    );
    assert!(text.wait().success() && lines.wait().success());
}

#[tokio::test(flavor = "multi_thread")]
async fn watch_knows_the_events_of_an_included_file() {
    let app = RunningApp::start().await;
    let (settings, sections) = SCHEMA.split_once("\n\n").unwrap();
    let main = format!("{settings}\ninclude = ['all.toml']");
    app.folder.write("cache.toml", main);
    app.folder.write("all.toml", sections);
    let watch = watching(&app, "watch --count 1");
    let org = A.parse().unwrap();
    app.cache.emit(events::RoomChanged { org }).await.unwrap();
    assert_has(&watch.read_line(), &format!("room.changed org={A}"));
    assert!(watch.wait().success());
}

#[tokio::test(flavor = "multi_thread")]
async fn watch_with_another_schema_invalidates_nothing() {
    let app = RunningApp::start().await;
    app.folder.write(
        "cache.toml",
        SCHEMA.replace(
            r#"["rooms"]"#,
            r#"["rooms", { key = "free", every = ["day"] }]"#,
        ),
    );
    let watch = watching(&app, "watch --count 1");
    app.cache
        .emit(events::RoomRenamed {
            room: "attic".into(),
        })
        .await
        .unwrap();
    assert!(watch.wait().success());
    assert_eq!(app.reloaded().await, ["a rooms"]);
}
