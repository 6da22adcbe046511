//! The HTTP API. Ids arrive typed, so axum refuses a malformed one before a handler runs.

mod billing;
mod marketplace;
mod org;
mod people;

use axum::extract::State;
use axum::{Json, Router};

use crate::{Error, Helpdesk};

type Desk = State<Helpdesk>;
type Reply<T> = Result<Json<T>, Error>;
type Done = Result<(), Error>;

/// The application's own routes. None of them checks who is calling.
pub fn router(desk: Helpdesk) -> Router {
    Router::new()
        .merge(billing::router())
        .merge(marketplace::router())
        .merge(org::router())
        .merge(people::router())
        .with_state(desk)
}
