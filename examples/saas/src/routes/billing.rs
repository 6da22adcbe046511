use std::collections::BTreeMap;

use axum::extract::{Path, State};
use axum::routing::{get, put};
use axum::{Json, Router};
use example_support::Text;
use serde::{Deserialize, Serialize};

use super::{Desk, Done, Reply};
use crate::Helpdesk;
use crate::cache::OrgId;
use crate::model::{Features, Overage, Plan, Subscription};

pub(super) fn router() -> Router<Helpdesk> {
    Router::new()
        .route("/prices/{currency}", get(prices))
        .route("/plans/{name}", put(save_plan))
        .route("/orgs/{org}/billing", get(billing).put(subscribe))
}

async fn prices(State(desk): Desk, Path(currency): Path<Text>) -> Reply<BTreeMap<String, u32>> {
    desk.prices_in(&currency).await.map(Json)
}

async fn save_plan(State(desk): Desk, Path(name): Path<Text>, Json(plan): Json<Plan>) -> Done {
    desk.save_plan(name, plan).await
}

#[derive(Serialize)]
struct Billing {
    subscription: Option<Subscription>,
    features: Features,
    overages: Vec<Overage>,
}

async fn billing(State(desk): Desk, Path(org): Path<OrgId>) -> Reply<Billing> {
    Ok(Json(Billing {
        subscription: Option::clone(&*desk.cache.subscription(&org).await?),
        features: Features::clone(&*desk.cache.features(&org).await?),
        overages: desk.cache.overages(&org).await?.all().to_vec(),
    }))
}

#[derive(Deserialize)]
struct SubscriptionForm {
    plan: Text,
    #[serde(default)]
    extra_seats: u32,
}

async fn subscribe(
    State(desk): Desk,
    Path(org): Path<OrgId>,
    Json(form): Json<SubscriptionForm>,
) -> Done {
    desk.subscribe(org, form.plan, form.extra_seats).await
}
