//! The HTTP API. Ids arrive typed, so axum refuses a malformed one before a handler runs.

mod accounts;
mod bookings;
mod properties;

use axum::extract::{Path, State};
use axum::{Json, Router};

use crate::cache::{OrgId, PropertyId};
use crate::{Error, Rentals};

type App = State<Rentals>;
type At = Path<(OrgId, PropertyId)>;
type Reply<T> = Result<Json<T>, Error>;
type Done = Result<(), Error>;

/// The application's own routes. None of them checks who is calling.
pub fn router(app: Rentals) -> Router {
    Router::new()
        .merge(accounts::router())
        .merge(bookings::router())
        .merge(properties::router())
        .with_state(app)
}
