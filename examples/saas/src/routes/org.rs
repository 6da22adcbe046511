use axum::extract::{Path, Query, State};
use axum::routing::{delete, get};
use axum::{Json, Router};
use example_support::Text;
use serde::{Deserialize, Serialize};

use super::{Desk, Done, Reply};
use crate::Helpdesk;
use crate::cache::OrgId;
use crate::model::{CustomField, Resource, Trigger, Workflow};

pub(super) fn router() -> Router<Helpdesk> {
    Router::new()
        .route("/orgs/{org}", delete(delete_org))
        .route("/orgs/{org}/settings", get(settings).put(set_locale))
        .route("/orgs/{org}/resources", get(resources).post(add_resource))
        .route(
            "/orgs/{org}/resources/{slug}/fields",
            get(fields).post(add_field),
        )
        .route(
            "/orgs/{org}/workflows",
            get(workflows).post(publish_workflow),
        )
}

async fn delete_org(State(desk): Desk, Path(org): Path<OrgId>) -> Done {
    desk.delete_org(org).await
}

#[derive(Serialize)]
struct SettingsPage {
    locale: String,
    mail_login: Option<String>,
}

async fn settings(State(desk): Desk, Path(org): Path<OrgId>) -> Reply<SettingsPage> {
    let credentials = desk.cache.mail_credentials(&org).await?;
    Ok(Json(SettingsPage {
        locale: desk.cache.settings(&org).await?.locale.clone(),
        mail_login: credentials.as_ref().map(|mail| mail.login.clone()),
    }))
}

#[derive(Deserialize)]
struct SettingsForm {
    locale: Text,
}

async fn set_locale(
    State(desk): Desk,
    Path(org): Path<OrgId>,
    Json(form): Json<SettingsForm>,
) -> Done {
    desk.set_locale(org, form.locale).await
}

async fn resources(State(desk): Desk, Path(org): Path<OrgId>) -> Reply<Vec<Resource>> {
    Ok(Json(desk.cache.resources(&org).await?.all().to_vec()))
}

#[derive(Deserialize)]
struct ResourceForm {
    slug: Text,
}

async fn add_resource(
    State(desk): Desk,
    Path(org): Path<OrgId>,
    Json(form): Json<ResourceForm>,
) -> Done {
    desk.add_resource(org, form.slug).await
}

async fn fields(
    State(desk): Desk,
    Path((org, slug)): Path<(OrgId, Text)>,
) -> Reply<Vec<CustomField>> {
    desk.fields_of(&org, &slug).await.map(Json)
}

#[derive(Deserialize)]
struct FieldForm {
    label: Text,
}

async fn add_field(
    State(desk): Desk,
    Path((org, slug)): Path<(OrgId, Text)>,
    Json(form): Json<FieldForm>,
) -> Done {
    desk.add_field(org, slug, form.label).await
}

async fn workflows(
    State(desk): Desk,
    Path(org): Path<OrgId>,
    Query(trigger): Query<Trigger>,
) -> Reply<Vec<Workflow>> {
    desk.workflows_for(&org, &trigger).await.map(Json)
}

#[derive(Deserialize)]
struct WorkflowForm {
    name: Text,
    app: Text,
    event: Text,
}

async fn publish_workflow(
    State(desk): Desk,
    Path(org): Path<OrgId>,
    Json(form): Json<WorkflowForm>,
) -> Done {
    let trigger = Trigger {
        app: form.app.to_string().into(),
        event: form.event.to_string(),
    };
    desk.publish_workflow(org, form.name, trigger).await
}
