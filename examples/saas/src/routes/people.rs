use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::routing::{get, post};
use axum::{Json, Router};
use cache_runtime::OneTimeToken;
use example_support::Text;
use serde::{Deserialize, Serialize};

use super::{Desk, Done, Reply};
use crate::cache::{OrgId, UserId};
use crate::model::{MailView, Member, Membership, Profile, Role};
use crate::{Entity, Error, Helpdesk};

/// What a CSRF token stands for: the form that it was issued with.
const PROFILE_FORM: &str = "profile";

pub(super) fn router() -> Router<Helpdesk> {
    Router::new()
        .route("/orgs/{org}/members", get(members).post(add_member))
        .route("/orgs/{org}/admins", get(admins))
        .route(
            "/orgs/{org}/members/{user}",
            get(access).put(set_role).delete(remove_member),
        )
        .route(
            "/orgs/{org}/members/{user}/views",
            get(views).post(add_view),
        )
        .route("/users/{user}", get(profile).put(update_profile))
        .route("/users/{user}/csrf", post(issue_csrf))
        .route("/users/{user}/orgs", get(memberships))
}

async fn members(State(desk): Desk, Path(org): Path<OrgId>) -> Reply<Vec<Member>> {
    Ok(Json(desk.cache.members(&org).await?.all().to_vec()))
}

async fn admins(State(desk): Desk, Path(org): Path<OrgId>) -> Reply<Vec<Member>> {
    let members = desk.cache.members(&org).await?;
    Ok(Json(members.admins().cloned().collect()))
}

#[derive(Deserialize)]
struct MemberForm {
    user: UserId,
    role: Role,
}

async fn add_member(
    State(desk): Desk,
    Path(org): Path<OrgId>,
    Json(form): Json<MemberForm>,
) -> Done {
    desk.add_member(org, form.user, form.role).await
}

#[derive(Serialize)]
struct Access {
    member: bool,
    admin: bool,
}

async fn access(State(desk): Desk, Path((org, user)): Path<(OrgId, UserId)>) -> Reply<Access> {
    // A role that another process has just taken away must not count, even for `local_ttl`.
    let roles = desk.cache.role_map(&org).fresh().await?;
    Ok(Json(Access {
        member: roles.has(&user),
        admin: roles.is_admin(&user),
    }))
}

#[derive(Deserialize)]
struct RoleForm {
    role: Role,
}

async fn set_role(
    State(desk): Desk,
    Path((org, user)): Path<(OrgId, UserId)>,
    Json(form): Json<RoleForm>,
) -> Done {
    desk.set_role(org, user, form.role).await
}

async fn remove_member(State(desk): Desk, Path((org, user)): Path<(OrgId, UserId)>) -> Done {
    desk.remove_member(org, user).await
}

async fn views(
    State(desk): Desk,
    Path((org, user)): Path<(OrgId, UserId)>,
) -> Reply<Vec<MailView>> {
    let views = desk.cache.mail_views(&org, &user).await?;
    Ok(Json(views.all().to_vec()))
}

#[derive(Deserialize)]
struct ViewForm {
    name: Text,
}

async fn add_view(
    State(desk): Desk,
    Path((org, user)): Path<(OrgId, UserId)>,
    Json(form): Json<ViewForm>,
) -> Done {
    desk.add_mail_view(org, user, form.name).await
}

async fn profile(State(desk): Desk, Path(user): Path<UserId>) -> Reply<Profile> {
    let profile = desk.cache.profile(&user).await?;
    Ok(Json(Option::clone(&profile).ok_or(Entity::User)?))
}

async fn memberships(State(desk): Desk, Path(user): Path<UserId>) -> Reply<Vec<Membership>> {
    Ok(Json(desk.cache.memberships(&user).await?.all().to_vec()))
}

async fn issue_csrf(State(desk): Desk, Path(user): Path<UserId>) -> Reply<OneTimeToken> {
    if desk.cache.profile(&user).await?.is_none() {
        return Err(Entity::User.into());
    }
    let form = PROFILE_FORM.to_owned();
    Ok(Json(desk.cache.csrf().issue(&user, &form).await?))
}

#[derive(Deserialize)]
struct ProfileForm {
    name: Text,
    email: Text,
}

async fn update_profile(
    State(desk): Desk,
    Path(user): Path<UserId>,
    headers: HeaderMap,
    Json(form): Json<ProfileForm>,
) -> Done {
    let header = headers.get("x-csrf-token").ok_or(Error::Csrf)?;
    let token = header.to_str().map_err(|_| Error::Csrf)?;
    match desk.cache.csrf().consume(&user, token).await?.as_deref() {
        Some(PROFILE_FORM) => desk.update_profile(user, form.name, form.email).await,
        _ => Err(Error::Csrf),
    }
}
