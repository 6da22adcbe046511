//! The schema's graph, against what the providers really read.

use cache_harness::Postgres;
use example_support::testing::{assert_cache_follows, assert_reads_are_declared};
use saas::cache::{Cache, OrgId, UserId};

use crate::{DEVELOPER, ORG_1, ORG_2, USER_1, USER_2, USER_3, helpdesk};

/// A write to each table that has triggers. Some move a row to another owner.
const WRITES: &[&str] = &[
    "UPDATE developers SET account_id = id",
    "UPDATE apps SET account_id = (SELECT id FROM developers), status = 'published'",
    "UPDATE deployments SET version = '3.0.0'",
    "INSERT INTO installations SELECT id, 'surveys' FROM orgs",
    "UPDATE plans SET seats = seats + 1",
    "DELETE FROM subscriptions WHERE plan = 'team'",
    "UPDATE settings SET locale = 'fr'",
    "UPDATE users SET name = 'renamed'",
    "INSERT INTO mail_views (org_id, user_id, name) SELECT org_id, user_id, role FROM members",
    "DELETE FROM members WHERE role = 'agent'",
    "UPDATE resources SET org_id = (SELECT id FROM orgs WHERE id <> org_id)",
    "DELETE FROM workflows WHERE trigger_event = 'closed'",
    "DELETE FROM orgs",
];

/// Caches every key, for all of the sample's ids.
pub async fn read_everything(cache: &Cache) {
    let orgs: [OrgId; 2] = [ORG_1, ORG_2].map(|id| id.parse().unwrap());
    let users: [UserId; 3] = [USER_1, USER_2, USER_3].map(|id| id.parse().unwrap());
    cache.published_apps().await.unwrap();
    cache.exchange_rates().await.unwrap();
    let developer = DEVELOPER.parse().unwrap();
    cache.developer_apps(&developer).await.unwrap();
    for org in &orgs {
        // These two load their sources too: `features`, `subscription`, `plans` and `members`.
        cache.overages(org).await.unwrap();
        cache.role_map(org).await.unwrap();
        cache.settings(org).await.unwrap();
        cache.mail_credentials(org).await.unwrap();
        cache.resources(org).await.unwrap();
        cache.custom_fields(org).await.unwrap();
        cache.installed_apps(org).await.unwrap();
        cache.workflows(org).await.unwrap();
    }
    for user in &users {
        cache.profile(user).await.unwrap();
        cache.memberships(user).await.unwrap();
        for org in &orgs {
            cache.mail_views(org, user).await.unwrap();
        }
    }
}

#[tokio::test]
async fn each_provider_reads_only_what_its_key_declares() {
    let postgres = Postgres::start();
    for database in [None, Some(postgres.create_database())] {
        let (desk, _) = helpdesk(database.as_deref()).await;
        assert_reads_are_declared::<Cache>(&desk.db, read_everything(&desk.cache)).await;
    }
}

#[tokio::test]
async fn plain_sql_leaves_nothing_stale() {
    let postgres = Postgres::start();
    for database in [None, Some(postgres.create_database())] {
        let (desk, _) = helpdesk(database.as_deref()).await;
        for sql in WRITES {
            read_everything(&desk.cache).await;
            assert_cache_follows(&desk.cache, &desk.outbox, &desk.db, sql).await;
        }
    }
}
