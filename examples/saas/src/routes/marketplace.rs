use axum::extract::{Path, State};
use axum::routing::{get, put};
use axum::{Json, Router};
use example_support::Text;
use serde::Deserialize;

use super::{Desk, Done, Reply};
use crate::Helpdesk;
use crate::cache::{AppId, DeploymentId, DeveloperId, OrgId};
use crate::model::{App, AppStatus, Installation};

pub(super) fn router() -> Router<Helpdesk> {
    Router::new()
        .route("/apps", get(published))
        .route("/apps/{app}", put(update_app))
        .route("/deployments/{deployment}", put(deploy))
        .route("/developers/{developer}/apps", get(developer_apps))
        .route("/orgs/{org}/apps", get(installed))
        .route("/orgs/{org}/apps/{app}", put(install).delete(uninstall))
}

async fn published(State(desk): Desk) -> Reply<Vec<App>> {
    Ok(Json(desk.cache.published_apps().await?.all().to_vec()))
}

#[derive(Deserialize)]
struct AppForm {
    name: Text,
    status: AppStatus,
}

async fn update_app(State(desk): Desk, Path(app): Path<Text>, Json(form): Json<AppForm>) -> Done {
    desk.update_app(AppId::from(&*app), form.name, form.status)
        .await
}

#[derive(Deserialize)]
struct DeploymentForm {
    version: Text,
}

async fn deploy(
    State(desk): Desk,
    Path(deployment): Path<DeploymentId>,
    Json(form): Json<DeploymentForm>,
) -> Done {
    desk.deploy(deployment, form.version).await
}

async fn developer_apps(State(desk): Desk, Path(developer): Path<DeveloperId>) -> Reply<Vec<App>> {
    let apps = desk.cache.developer_apps(&developer).await?;
    Ok(Json(apps.all().to_vec()))
}

async fn installed(State(desk): Desk, Path(org): Path<OrgId>) -> Reply<Vec<Installation>> {
    Ok(Json(desk.cache.installed_apps(&org).await?.all().to_vec()))
}

async fn install(State(desk): Desk, Path((org, app)): Path<(OrgId, Text)>) -> Done {
    desk.install(org, AppId::from(&*app)).await
}

async fn uninstall(State(desk): Desk, Path((org, app)): Path<(OrgId, Text)>) -> Done {
    desk.uninstall(org, AppId::from(&*app)).await
}
