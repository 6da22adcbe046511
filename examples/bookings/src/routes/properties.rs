use axum::extract::{Path, Query, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use example_support::Text;
use serde::{Deserialize, Serialize};

use super::{App, At, Done, Reply};
use crate::cache::{CityId, OrgId, PropertyId};
use crate::model::{Listing, Offer, Property};
use crate::{Entity, Rentals, Stay};

pub(super) fn router() -> Router<Rentals> {
    Router::new()
        .route("/orgs/{org}/cheapest/{city}", get(cheapest))
        .route("/orgs/{org}/properties", get(list).post(import))
        .route(
            "/orgs/{org}/properties/{property}",
            get(show).put(update).delete(delete),
        )
        .route("/orgs/{org}/properties/{property}/photos", post(add_photo))
        .route("/orgs/{org}/properties/{property}/rules", post(add_rule))
}

async fn cheapest(State(app): App, Path((org, city)): Path<(OrgId, Text)>) -> Reply<Vec<Offer>> {
    let offers = app.cache.cheapest(&org, &CityId::from(&*city)).await?;
    Ok(Json(offers.all().to_vec()))
}

#[derive(Deserialize)]
struct Filter {
    city: Option<CityId>,
}

async fn list(
    State(app): App,
    Path(org): Path<OrgId>,
    Query(filter): Query<Filter>,
) -> Reply<Vec<Property>> {
    let properties = app.cache.properties(&org).await?;
    Ok(Json(match &filter.city {
        Some(city) => properties.by_city(city).cloned().collect(),
        None => properties.all().to_vec(),
    }))
}

async fn import(
    State(app): App,
    Path(org): Path<OrgId>,
    Json(listings): Json<Vec<Listing>>,
) -> Reply<Vec<PropertyId>> {
    app.import(org, listings).await.map(Json)
}

async fn show(State(app): App, Path((org, property)): At) -> Reply<Property> {
    let found = app.cache.property(&org, &property).await?;
    Ok(Json(Option::clone(&found).ok_or(Entity::Property)?))
}

#[derive(Serialize)]
struct Updated {
    changed: bool,
}

async fn update(
    State(app): App,
    Path((org, property)): At,
    Json(listing): Json<Listing>,
) -> Reply<Updated> {
    let changed = app.update_property(org, property, listing).await?;
    Ok(Json(Updated { changed }))
}

async fn delete(State(app): App, Path((org, property)): At) -> Done {
    app.delete_property(org, property).await
}

#[derive(Deserialize)]
struct PhotoForm {
    url: Text,
}

async fn add_photo(
    State(app): App,
    Path((org, property)): At,
    Json(form): Json<PhotoForm>,
) -> Done {
    app.add_photo(org, property, form.url).await
}

#[derive(Deserialize)]
struct RuleForm {
    #[serde(flatten)]
    season: Stay,
    cents: u32,
}

async fn add_rule(State(app): App, Path((org, property)): At, Json(form): Json<RuleForm>) -> Done {
    app.add_pricing_rule(org, property, form.season, form.cents)
        .await
}
