//! A real server's `/metrics`, admin routes and audit.

use cache_harness::{Child, eventually_async};
use example_support::testing::{Client, serving};

use crate::org;

#[tokio::test]
async fn a_server_exports_metrics_and_audits_when_asked() {
    let program = env!("CARGO_BIN_EXE_bookings");
    let server = Child::spawn(&mut serving(program, &["--audit", "1"]));
    let client = Client::announced_by(&server.read_line());
    let nights = "check_in=2027-01-30&check_out=2027-02-07";
    let calendar = format!("/orgs/{}/properties/1/calendar?{nights}", org());
    client.get(&calendar).await;
    let misses = client.series("cache_misses_total").await;
    let eight = r#"cache_misses_total{cache="bookings",key="availability"} 8"#;
    assert!(misses.iter().any(|line| line == eight), "{misses:?}");

    eventually_async("an audit", async || {
        client.get(&calendar).await;
        client.metric("cache_audits_total").await > Some(0.0)
    })
    .await;
    let audit = "/admin/cache/audit";
    assert_eq!(client.send("GET", audit, "").await.status, 403);
    assert_eq!(client.as_admin().get(audit).await["enabled"], true);
}
