//! The outbox's part of the figures. A database in trouble must not hide the rest of them.

use std::sync::Arc;

use serde_json::{Value, json};

use super::PATIENCE;
use crate::failure::Failure;
use crate::routes;
use crate::shared::Shared;

pub(super) async fn status(shared: &Arc<Shared>) -> Value {
    match tokio::time::timeout(PATIENCE, in_turn(Arc::clone(shared))).await {
        Ok(Ok(status)) => status,
        Ok(Err(Failure::NoOutbox)) => Value::Null,
        Ok(Err(failure)) => json!({ "error": failure.to_string() }),
        Err(_) => json!({ "error": format!("the database has not answered in {PATIENCE:?}") }),
    }
}

/// A query keeps its turn when nobody waits for it any more, so polls cannot pile up on the database.
async fn in_turn(shared: Arc<Shared>) -> Result<Value, Failure> {
    let turn = Arc::clone(&shared.page.outbox_turn).lock_owned().await;
    let query = tokio::spawn(async move {
        let _turn = turn;
        routes::outbox::status(&shared).await
    });
    query.await.unwrap_or(Err(Failure::Interrupted))
}
