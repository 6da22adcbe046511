//! What a plan's trigger recorded of one version of a row:
//! `{"write": "update", "changed": "010", "fields": [7, ["a", "b"], null]}`.

use cache_sql::plan::{Columns, Edge};
use serde::Deserialize;
use serde_json::Value;

use super::PlanId;

/// An outbox row that a plan's trigger raised.
#[derive(Debug)]
pub(crate) struct Change {
    pub plan: PlanId,
    pub payload: String,
    /// If it stands for every row of the table, narrows that to those of one tenant.
    pub tenant: Option<String>,
}

impl Change {
    /// None if the row is an event.
    pub fn of_row(kind: &str, payload: &str) -> Option<Self> {
        Some(Self {
            plan: PlanId::of_kind(kind)?,
            payload: payload.to_owned(),
            tenant: None,
        })
    }

    /// None stands for every row of the table, as after `TRUNCATE`. So does a payload that cannot
    /// be read, since clearing too much is safe and a dead letter is not.
    pub(super) fn row(&self, fields: usize, watched: usize) -> Option<Written> {
        let row = serde_json::from_str::<Written>(&self.payload).ok();
        let row = row.filter(|row| {
            row.fields.len() == fields
                && (row.write != Write::Update || row.changed.len() == watched)
        });
        if row.is_none() && self.payload != "{}" {
            tracing::warn!(plan = %self.plan, "a trigger's row cannot be read; widening the invalidation");
        }
        row
    }
}

/// One version of a written row.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Written {
    write: Write,
    /// For an update, a digit for each watched column: 0 if it is as it was.
    #[serde(default)]
    changed: String,
    /// NULL is `null`, and a value that the trigger could not spell is `{}`.
    pub fields: Vec<Value>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Write {
    Insert,
    Update,
    Delete,
}

impl Written {
    /// `watched` are the plan's watched columns.
    pub fn concerns(&self, edge: &Edge, watched: &[&str]) -> bool {
        match (&self.write, &edge.on_update) {
            (Write::Insert, _) => edge.on_insert,
            (Write::Delete, _) => edge.on_delete,
            (Write::Update, Columns::All) => true,
            (Write::Update, Columns::Only(columns)) => (watched.iter().zip(self.changed.bytes()))
                .any(|(column, digit)| digit != b'0' && columns.contains(*column)),
        }
    }
}
