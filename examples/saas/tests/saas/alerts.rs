//! The alert rules, against promtool, the manual and what a server really exports.

use std::process::Command;

use cache_harness::{Child, eventually_async, locate};
use example_support::testing::{Client, serving};

use crate::PROGRAM;

const RULES: &str = include_str!("../../../../docs/alerts.yml");
const CASES: &str = include_str!("alerts.yml");
const MANUAL: &str = include_str!("../../../../docs/operations.md");

fn promtool(args: &[&str]) {
    let mut command = Command::new(locate::promtool().unwrap());
    let command = command.args(args).current_dir(env!("CARGO_MANIFEST_DIR"));
    let output = command.output().unwrap();
    let said = [output.stdout, output.stderr].concat();
    let said = String::from_utf8_lossy(&said);
    assert!(output.status.success(), "{said}");
}

fn metrics_in(text: &str) -> Vec<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("cache_")).collect()
}

#[test]
fn each_alert_fires_above_its_threshold_and_not_below() {
    promtool(&["check", "rules", "../../docs/alerts.yml"]);
    promtool(&["test", "rules", "tests/saas/alerts.yml"]);
}

#[test]
fn each_alert_has_a_case_and_a_section_of_the_manual() {
    let lines = RULES.lines();
    let alerts: Vec<_> = lines
        .filter_map(|line| line.trim().strip_prefix("- alert: "))
        .collect();
    assert!(!alerts.is_empty());
    for alert in alerts {
        let fired = format!("- alertname: {alert}\n");
        assert!(CASES.contains(&fired), "{alert}");
        assert!(MANUAL.contains(&format!("### {alert}\n")), "{alert}");
    }
}

#[tokio::test]
async fn a_server_exports_what_the_rules_use_and_only_what_the_manual_lists() {
    let server = Child::spawn(&mut serving(PROGRAM, &[]));
    let client = Client::announced_by(&server.read_line());
    let used = metrics_in(RULES);
    assert!(!used.is_empty());
    for metric in used {
        eventually_async(metric, async || client.metric(metric).await.is_some()).await;
        let labels = match metric {
            "cache_audit_differences_total" => r#"key="members""#,
            "cache_outbox_queue_lag_seconds" | "cache_outbox_dead_letters" => r#"sink="cache""#,
            _ => "",
        };
        let series = client.series(metric).await;
        let labelled = |line: &String| line.contains(r#"cache="saas""#) && line.contains(labels);
        assert!(series.iter().any(labelled), "{series:?}");
    }

    client.get(&format!("/orgs/{}/billing", crate::ORG_1)).await;
    let page = client.get("/metrics").await;
    let lines = page.as_str().unwrap().lines();
    let listed = metrics_in(MANUAL);
    for declared in lines.filter_map(|line| line.strip_prefix("# TYPE ")) {
        assert!(listed.contains(&metrics_in(declared)[0]), "{declared}");
    }
}
