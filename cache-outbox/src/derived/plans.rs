//! The plans that a process knows: its own build's, and those that it has met in the database.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cache_runtime::plumbing::Graph;
use cache_sql::Plan;
use cache_sql::plan::KeyPlan;

use super::{PlanId, Tracked, stored};
use crate::db::Pool;
use crate::{Dialect, Error};

const FOREIGN_PLANS: usize = 4096;

pub(crate) struct Plans {
    /// None if no key has `sql`.
    pub dialect: Option<Dialect>,
    pub tables: Vec<Arc<Tracked>>,
    pub keys: Vec<KeyPlan>,
    /// A fingerprint always means the same plan, so none of these can go out of date.
    foreign: quick_cache::sync::Cache<PlanId, Arc<Tracked>>,
}

impl Plans {
    pub fn of(graph: &Graph) -> Self {
        // The text is empty if no key has `sql`.
        let (dialect, tables, keys) = match serde_json::from_str::<Plan>(graph.sql_plan) {
            Ok(plan) => (Some(plan.database.into()), plan.tables, plan.keys),
            Err(_) => Default::default(),
        };
        Self {
            dialect,
            tables: tables.into_iter().map(Tracked::new).map(Arc::new).collect(),
            keys,
            foreign: quick_cache::sync::Cache::new(FOREIGN_PLANS),
        }
    }

    pub fn ids(&self) -> impl Iterator<Item = PlanId> {
        self.tables.iter().map(|table| table.id)
    }

    pub fn tracked(&self) -> Vec<&Tracked> {
        self.tables.iter().map(Arc::as_ref).collect()
    }

    pub fn own(&self, id: PlanId) -> Option<&Arc<Tracked>> {
        self.tables.iter().find(|table| table.id == id)
    }

    /// Those of `ids` that are this build's or are stored.
    pub async fn find(
        &self,
        pool: &Pool,
        ids: BTreeSet<PlanId>,
    ) -> Result<BTreeMap<PlanId, Arc<Tracked>>, Error> {
        let mut found = BTreeMap::new();
        for id in ids {
            let mut table = self.own(id).cloned().or_else(|| self.foreign.get(&id));
            if table.is_none() {
                let mut held = pool.begin_reading("").await?;
                table = stored::load(held.on(), id).await?.map(Arc::new);
                held.commit().await?;
                if let Some(table) = &table {
                    self.foreign.insert(id, Arc::clone(table));
                }
            }
            found.extend(table.map(|table| (id, table)));
        }
        Ok(found)
    }
}
