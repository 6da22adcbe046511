//! Triggers, `record` and the relay, on both databases.

use cache_harness::Postgres;
use example_support::{Text, relayed, row};
use saas::cache::{OrgId, UserId, keys};
use saas::model::Role;

use crate::{ORG_1, ORG_2, USER_3, helpdesk};

async fn plain_sql_refreshes_the_cache(database: Option<&str>) {
    let (desk, store) = helpdesk(database).await;
    let orgs: [OrgId; 2] = [ORG_1, ORG_2].map(|id| id.parse().unwrap());
    let seats = async |at: usize| desk.cache.features(&orgs[at]).await.unwrap().seats;
    let add_seats = async || {
        let sql = "UPDATE subscriptions SET extra_seats = extra_seats + 2 WHERE plan = 'starter'";
        sqlx::query(sql).execute(desk.db.pool()).await.unwrap();
    };
    assert_eq!([seats(0).await, seats(1).await], [1, 10]);
    store.clear_record();

    add_seats().await;
    assert_eq!(seats(0).await, 1, "the event waits for a relay");
    let relay = desk.outbox.relay().start().await.unwrap();
    relayed(&desk.outbox).await.unwrap();
    assert_eq!([seats(0).await, seats(1).await], [3, 10]);

    add_seats().await;
    relayed(&desk.outbox).await.unwrap();
    assert_eq!([seats(0).await, seats(1).await], [5, 10]);
    assert_eq!(store.loads_of::<keys::Features>(), [orgs[0], orgs[0]]);
    assert_eq!(relay.shutdown().await.delivered, 2);
}

async fn a_write_raises_its_event_once(database: Option<&str>) {
    let (desk, _) = helpdesk(database).await;
    let (org, user): (OrgId, UserId) = (ORG_1.parse().unwrap(), USER_3.parse().unwrap());
    let text = |text: &str| Text::try_from(text.to_owned()).unwrap();
    desk.subscribe(org, text("team"), 0).await.unwrap();
    desk.add_member(org, user, Role::Agent).await.unwrap();
    desk.add_resource(org, text("contacts")).await.unwrap();
    desk.add_resource(org, text("contacts")).await.unwrap_err();
    desk.add_field(org, text("contacts"), text("Phone"))
        .await
        .unwrap();

    let names = sqlx::query("SELECT type FROM cache_outbox ORDER BY seq");
    let names = names.try_map(row::first::<String>);
    assert_eq!(
        names.fetch_all(desk.db.pool()).await.unwrap(),
        [
            "plan.changed",
            "member.added",
            "resource.changed",
            "custom_field.changed"
        ]
    );
}

#[tokio::test]
async fn no_write_is_missed_or_announced_twice_on_sqlite() {
    plain_sql_refreshes_the_cache(None).await;
    a_write_raises_its_event_once(None).await;
}

#[tokio::test]
async fn no_write_is_missed_or_announced_twice_on_postgres() {
    let postgres = Postgres::start();
    plain_sql_refreshes_the_cache(Some(&postgres.create_database())).await;
    a_write_raises_its_event_once(Some(&postgres.create_database())).await;
}
