//! The command line. Exit statuses and JSON are kept; the wording of its prose is not.

use cache_runtime::{BoxError, RedisConfig};
use serde_json::{Value, json};

use super::app::*;
use crate::support::{DEADLINE, Server, Shell, has_fields};

pub const SCHEMA: &str = include_str!("cache.toml");
const ORPHAN: &str = "scopes.all = []\ntiers.slow = '1h'\n[keys.lost]\nscope = 'all'\ntier = 'slow'\ntype = 'u8'";

fn json(text: String) -> Value {
    serde_json::from_str(&text).unwrap()
}

#[test]
fn the_commands_that_need_only_a_schema() {
    let shell = Shell::with(SCHEMA, &[]);
    std::fs::write(shell.folder().join("orphan.toml"), ORPHAN).unwrap();
    shell.exits(0, "--help");
    shell.exits(0, "--version");
    shell.exits(2, "no-such-command");
    shell.exits(0, "init --schema new.toml");
    shell.exits(0, "check --schema new.toml --deny-warnings");
    shell.exits(0, "check");
    shell.exits(1, "check --sources . --deny-warnings");
    assert!(shell.exits(1, "check --schema orphan.toml --github").starts_with("::error "));

    let found = &json(shell.exits(1, "check --schema orphan.toml --json"))[0];
    let fields = ["code", "severity", "subject", "line", "column"].map(|field| &found[field]);
    assert_eq!(json!(fields), json!(["orphan-key", "error", "lost", 3, 7]));
    has_fields(found, "message");

    assert!(shell.exits(0, "explain roleMap").contains("member.added"));
    assert!(shell.exits(0, "explain member.added").contains("roleMap"));
    shell.exits(0, "diff cache.toml new.toml");
    shell.exits(1, "diff cache.toml new.toml --exit-code");
    assert!(shell.exits(0, "expand").contains("pub struct Cache"));
    assert!(shell.exits(0, "expand --pub-crate").contains("pub(crate) struct Cache"));
    has_fields(&json(shell.exits(0, "json-schema")), "properties/keys");
    for name in ["bash", "zsh", "fish", "elvish", "powershell"] {
        assert!(shell.exits(0, &format!("completions {name}")).contains("cachegraph"));
    }
    for name in ["dot", "mermaid", "html"] {
        assert!(shell.exits(0, &format!("graph --format {name}")).contains("roleMap"));
    }
}

#[test]
fn the_graph_has_its_fields() {
    let graph = json(Shell::with(SCHEMA, &[]).exits(0, "graph --format json"));
    assert_eq!(graph["events"]["user.renamed"]["reaches"], json!(["members", "roleMap"]));
    has_fields(&graph, "namespace tenant scopes/org/ids tables/members/raises/insert tables/members/watch");
    has_fields(&graph["events"]["org.deleted"], "doc ids ranges flush/org/width flush/org/keys");
    has_fields(&graph["events"]["user.renamed"]["invalidates"][0], "key width every via tag missing");
    has_fields(&graph["fan_outs"]["orgs_of_user"], "doc from to");
    has_fields(
        &graph["keys"]["roleMap"],
        "doc scope ids accessor type tier local_only tags ttl_only orphan ttl_ms local_ttl_ms outage_ttl_ms
         refresh_ahead_ms stale_on_error_ms reached_by from/members/width from/members/every reads",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_commands_that_work_on_redis() -> Result<(), BoxError> {
    let redis = Server::redis();
    let shell = Shell::with(SCHEMA, &[("REDIS_URL", &redis.url())]);
    let cache = Cache::builder(Db::default()).redis(RedisConfig::from(redis.url()).timeout(DEADLINE)).build().await?;
    let loads = async || {
        cache.members(&org()).fresh().await.unwrap();
        cache.stats().key("members").unwrap().loads
    };

    assert_eq!(loads().await, 1);
    let shown = shell.exits(0, &format!("inspect members org={ORG} --value"));
    assert_eq!(json(shown.lines().last().unwrap().into()), json!([owner()]));
    shell.exits(0, &format!("flush --all -y --namespace other --redis {}", redis.url()));
    assert_eq!(loads().await, 1);
    let invalidations = [
        format!("emit member.added org={ORG} user=1"),
        format!("flush org={ORG}"),
        format!("flush --key members"),
        format!("flush --all --yes"),
        format!("purge org={ORG}"),
    ];
    for (line, expected) in invalidations.iter().zip(2..) {
        shell.exits(0, line);
        assert_eq!(loads().await, expected, "{line}");
    }

    let emit = format!("emit booking.changed org={ORG} item=3 day=2027-02-01..2027-02-03 --correlation-id one");
    let seen = json(shell.first_line("watch booking.* --json --count 1", || drop(shell.exits(0, &emit))));
    assert_eq!(seen["ids"], json!({ "org": ORG, "item": "3", "day": ["2027-02-01", "2027-02-03"] }));
    assert_eq!((&seen["event"], &seen["correlation_id"]), (&json!("booking.changed"), &json!("one")));
    has_fields(&seen, "id time");
    Ok(())
}
