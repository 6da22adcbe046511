//! The cache and the providers, through `cache_runtime::testing`.

use std::time::Duration;

use cache_runtime::testing::accessor;
use example_support::Db;
use example_support::testing::skip;
use saas::cache::{FeaturesProvider, OrgId, keys};
use saas::model::{Plan, Subscription};
use saas::providers::Providers;
use saas::{Helpdesk, SETUP};

use crate::{ORG_1, helpdesk};

fn org() -> OrgId {
    ORG_1.parse().unwrap()
}

#[tokio::test]
async fn features_add_extra_seats_to_the_plans() {
    let db = Db::open(None, &SETUP).await.unwrap();
    let providers = Providers { db };
    let plans = accessor::<keys::Plans>([("duo".to_owned(), Plan { seats: 2, cents: 1 })].into());
    let on = |plan: &str| {
        Some(Subscription {
            plan: plan.to_owned(),
            extra_seats: 3,
        })
    };
    for (subscription, seats) in [(on("duo"), 5), (on("retired"), 0), (None, 0)] {
        let subscription = accessor::<keys::Subscription>(subscription);
        let features = providers.features(&org(), &subscription, &plans).await;
        assert_eq!(features.unwrap().seats, seats);
    }
}

#[tokio::test]
async fn exchange_rates_change_only_when_they_expire() {
    let (desk, _) = helpdesk(None).await;
    assert_eq!(desk.prices_in("EUR").await.unwrap()["starter"], 810);
    let update = sqlx::query("UPDATE exchange_rates SET per_dollar = 2 WHERE currency = 'EUR'");
    update.execute(desk.db.pool()).await.unwrap();

    skip(Duration::from_mins(10)).await;
    assert_eq!(desk.prices_in("EUR").await.unwrap()["starter"], 810);
    skip(Duration::from_mins(5)).await;
    assert_eq!(desk.prices_in("EUR").await.unwrap()["starter"], 1800);
}

#[tokio::test]
async fn processes_share_settings_but_not_credentials() {
    let (first, store) = helpdesk(None).await;
    let second = Helpdesk::new(first.db.clone(), |cache| cache.test_store(&store)).await;
    for desk in [first, second.unwrap()] {
        desk.cache.settings(&org()).await.unwrap();
        desk.cache.mail_credentials(&org()).await.unwrap();
    }
    assert_eq!(store.loads_of::<keys::Settings>(), [org()]);
    assert_eq!(store.loads_of::<keys::MailCredentials>(), [org(), org()]);
}

#[tokio::test]
async fn a_write_shows_while_the_store_is_down() {
    let (desk, store) = helpdesk(None).await;
    assert_eq!(desk.cache.features(&org()).await.unwrap().seats, 1);
    store.set_down(true);
    let plan = "team".to_owned().try_into().unwrap();
    desk.subscribe(org(), plan, 2).await.unwrap();
    assert_eq!(desk.cache.features(&org()).await.unwrap().seats, 12);
}
