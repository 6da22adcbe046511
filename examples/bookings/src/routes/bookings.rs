use axum::extract::{Path, Query, State};
use axum::routing::get;
use axum::{Json, Router};
use example_support::Text;
use serde::Deserialize;

use super::{App, At, Done, Reply};
use crate::cache::{DayId, OrgId, PropertyId};
use crate::model::{Booking, Night};
use crate::{Entity, Rentals, Stay};

type AtBooking = Path<(OrgId, PropertyId, i64)>;

pub(super) fn router() -> Router<Rentals> {
    let routes = Router::new()
        .route("/calendar", get(calendar))
        .route("/quote", get(quote))
        .route("/bookings", get(list).post(book))
        .route("/bookings/{id}", get(show).delete(cancel));
    Router::new().nest("/orgs/{org}/properties/{property}", routes)
}

async fn calendar(
    State(app): App,
    Path((org, property)): At,
    Query(stay): Query<Stay>,
) -> Reply<Vec<Night>> {
    app.calendar(org, property, stay).await.map(Json)
}

async fn quote(State(app): App, Path((org, property)): At, Query(stay): Query<Stay>) -> Reply<u64> {
    app.quote(org, property, stay).await.map(Json)
}

#[derive(Deserialize)]
struct Filter {
    since: Option<DayId>,
}

async fn list(
    State(app): App,
    Path((org, property)): At,
    Query(filter): Query<Filter>,
) -> Reply<Vec<Booking>> {
    app.require(org, property).await?;
    let bookings = app.cache.bookings(&org, &property).await?;
    Ok(Json(match filter.since {
        Some(day) => bookings.since(day).cloned().collect(),
        None => bookings.all().to_vec(),
    }))
}

#[derive(Deserialize)]
struct BookingForm {
    guest: Text,
    #[serde(flatten)]
    stay: Stay,
}

async fn book(
    State(app): App,
    Path((org, property)): At,
    Json(form): Json<BookingForm>,
) -> Reply<i64> {
    app.book(org, property, form.guest, form.stay)
        .await
        .map(Json)
}

async fn show(State(app): App, Path((org, property, id)): AtBooking) -> Reply<Booking> {
    let bookings = app.cache.bookings(&org, &property).await?;
    Ok(Json(bookings.by_id(&id).ok_or(Entity::Booking)?.clone()))
}

async fn cancel(State(app): App, Path((org, property, id)): AtBooking) -> Done {
    app.cancel(org, property, id).await
}
