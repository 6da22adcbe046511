use std::time::Duration;

use axum::extract::{Path, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use example_support::Text;
use serde::Deserialize;

use super::{App, Done, Reply};
use crate::cache::{SessionId, UserId};
use crate::model::{Profile, Session};
use crate::{Entity, Rentals};

const SESSION_LIFE: Duration = Duration::from_hours(8);

pub(super) fn router() -> Router<Rentals> {
    Router::new()
        .route("/users/{user}", get(profile).put(rename))
        .route("/users/{user}/password-changed", post(password_changed))
        .route("/users/{user}/sessions", post(log_in))
        .route("/users/{user}/sessions/{id}", get(session).delete(log_out))
}

async fn profile(State(app): App, Path(user): Path<UserId>) -> Reply<Profile> {
    Ok(Json(Profile::clone(&*app.cache.profile(&user).await?)))
}

#[derive(Deserialize)]
struct ProfileForm {
    name: Text,
}

async fn rename(State(app): App, Path(user): Path<UserId>, Json(form): Json<ProfileForm>) -> Done {
    app.rename(user, form.name).await
}

async fn password_changed(State(app): App, Path(user): Path<UserId>) -> Done {
    app.password_changed(user).await
}

async fn log_in(State(app): App, Path(user): Path<UserId>) -> Reply<SessionId> {
    app.log_in(user, SESSION_LIFE).await.map(Json)
}

async fn session(State(app): App, Path((user, id)): Path<(UserId, Text)>) -> Reply<Session> {
    let session = app.cache.session(&user, &SessionId::from(&*id)).await?;
    Ok(Json(session.ok_or(Entity::Session)?))
}

async fn log_out(State(app): App, Path((user, id)): Path<(UserId, Text)>) -> Done {
    app.log_out(user, SessionId::from(&*id)).await
}
