//! Follows joins from changed rows to the ids that other tables hold.
//!
//! It runs after the commit, on the outbox's own database. `docs/triggers.md` says why.

use std::ops::Range;
use std::time::Duration;

use cache_sql::plan::Join;
use serde_json::Value;

use super::Field;
use crate::Dialect;
use crate::db::{Held, Pool, quote};
use crate::triggers::{local_settings, spell_field};

/// A row whose lookup finds more than this is widened.
pub(super) const MAX_FOUND: usize = 10_000;
/// The most rows that one statement starts from. SQLite and MySQL limit how long one may be.
const MAX_STARTS: usize = 500;
/// How often a batch that finds too much is halved, to widen only the rows that are to blame.
const MAX_SPLITS: usize = 32;
const TIMEOUT: Duration = Duration::from_secs(5);

/// The value of a column that a lookup starts from.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Start {
    Int(i64),
    Text(String),
    /// Bytes, in hex digits.
    Bytes(String),
}

impl Start {
    /// None if the trigger could not record it exactly.
    pub fn read(value: &Value) -> Option<Self> {
        match value {
            Value::Number(number) => number.as_i64().map(Self::Int),
            // SQLite's text need not be UTF-8, and what was not has been replaced.
            Value::String(text) if !text.contains(['\0', '\u{fffd}']) => {
                Some(Self::Text(text.clone()))
            }
            _ => {
                let hex = value.get("hex")?.as_str()?;
                let is_hex = hex.len() % 2 == 0 && hex.bytes().all(|byte| byte.is_ascii_hexdigit());
                is_hex.then(|| Self::Bytes(hex.to_owned()))
            }
        }
    }

    /// A constant that takes the type and the collation of the column that it is compared with.
    fn sql(&self, dialect: Dialect) -> String {
        match (self, dialect) {
            (Self::Int(number), _) => number.to_string(),
            (Self::Text(text), Dialect::MySql) => format!("_utf8mb4 X'{}'", quote::hex(text)),
            (Self::Text(text), _) => quote::text(dialect, text),
            (Self::Bytes(hex), _) => format!("X'{hex}'"),
        }
    }
}

/// Some joins, and the fields that are wanted of the rows on the way, each with its step.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Lookup<'a> {
    pub joins: &'a [Join],
    pub fields: Vec<(usize, Field<'a>)>,
}

/// The wanted fields of each row that was found, or none if the lookup must be widened.
pub(super) type Found = Option<Vec<Vec<Value>>>;

/// Runs the lookups of one batch, on one connection for as long as none fails.
pub(super) struct Finder {
    pool: Pool,
    held: Option<Held>,
}

impl Finder {
    pub fn new(pool: &Pool) -> Self {
        let mut pool = pool.clone();
        // The server's own limit should come first, since it leaves the connection usable.
        pool.patience = pool.patience.min(TIMEOUT + Duration::from_secs(1));
        Self { pool, held: None }
    }

    /// What `lookup` finds from each of `starts`, in their order.
    pub async fn find(&mut self, lookup: &Lookup<'_>, starts: &[&[Start]]) -> Vec<Found> {
        let mut found: Vec<Found> = vec![None; starts.len()];
        let firsts = (0..starts.len()).step_by(MAX_STARTS);
        let mut parts = Vec::from_iter(firsts.map(|at| at..starts.len().min(at + MAX_STARTS)));
        let (mut splits, mut problem) = (0, None);
        while let Some(Range { start, end }) = parts.pop() {
            match self.fetch(lookup, &starts[start..end]).await {
                Ok(rows) if rows.len() <= MAX_FOUND => {
                    found[start..end].fill(Some(Vec::new()));
                    for (at, fields) in rows {
                        if let Some(Some(rows)) = found[start..end].get_mut(at) {
                            rows.push(fields);
                        }
                    }
                }
                Ok(_) if end - start > 1 && splits < MAX_SPLITS => {
                    splits += 1;
                    parts.extend([start..start.midpoint(end), start.midpoint(end)..end]);
                }
                Ok(_) => problem = Some(format!("it found more than {MAX_FOUND} rows")),
                Err(error) => {
                    problem = Some(error.to_string());
                    break;
                }
            }
        }
        if let Some(problem) = problem {
            let tables = Vec::from_iter(lookup.joins.iter().map(|join| join.table.as_str()));
            let tables = tables.join(", ");
            tracing::warn!(
                tables,
                problem,
                "a lookup failed; widening the invalidation"
            );
        }
        found
    }

    /// Each row comes with the position of its start. Its text could not tell, under a collation
    /// that takes different texts for equal.
    async fn fetch(
        &mut self,
        lookup: &Lookup<'_>,
        starts: &[&[Start]],
    ) -> Result<Vec<(usize, Vec<Value>)>, sqlx::Error> {
        let mut held = match self.held.take() {
            Some(held) => held,
            None => Self::begin(&self.pool).await?,
        };
        let select = lookup.sql(held.on().dialect(), starts);
        let rows = held.on().fetch(select.into()).await?;
        self.held = Some(held);
        let rows = rows.iter().map(|row| {
            let fields = (1..=lookup.fields.len()).map(|at| {
                serde_json::from_str(&row.string(at)?)
                    .map_err(|error| sqlx::Error::Decode(error.into()))
            });
            let at = usize::try_from(row.number(0)?).unwrap_or(usize::MAX);
            Ok((at, fields.collect::<Result<_, _>>()?))
        });
        rows.collect()
    }

    async fn begin(pool: &Pool) -> Result<Held, sqlx::Error> {
        // Without row security, a lookup that a policy would have filtered fails instead.
        let settings = format!(
            "SET LOCAL row_security = off; SET LOCAL statement_timeout = {}; {}",
            TIMEOUT.as_millis(),
            local_settings()
        );
        pool.begin_reading(&settings).await
    }

    pub async fn finish(self) {
        if let Some(held) = self.held {
            // It has written nothing, so a failure loses nothing.
            let _ = held.commit().await;
        }
    }
}

impl Lookup<'_> {
    fn sql(&self, dialect: Dialect, starts: &[&[Start]]) -> String {
        let cell = |step: usize, column: &str| quote::cell(dialect, &format!("t{step}"), column);
        let table = |step: usize| {
            format!(
                "{} t{step}",
                quote::table(dialect, &self.joins[step - 1].table)
            )
        };
        let equal = |step: usize, values: Vec<String>| {
            let pairs = self.joins[step - 1].on.iter().zip(values);
            let tests =
                pairs.map(|((_, column), value)| format!("{} = {value}", cell(step, column)));
            Vec::from_iter(tests).join(" AND ")
        };
        // SQLite keeps the order of a cross join, and so goes from the few rows to the many.
        let join = if dialect == Dialect::Sqlite {
            "CROSS JOIN"
        } else {
            "JOIN"
        };
        let later = (2..=self.joins.len()).map(|step| {
            let before = self.joins[step - 1]
                .on
                .iter()
                .map(|(own, _)| cell(step - 1, own));
            format!(
                " {join} {} ON {}",
                table(step),
                equal(step, before.collect())
            )
        });
        let later: String = later.collect();
        let constants =
            |start: &[Start]| Vec::from_iter(start.iter().map(|value| value.sql(dialect)));
        let (first, limit) = (table(1), MAX_FOUND + 1);
        let fields = self.fields.iter();

        if dialect != Dialect::MySql {
            let rows = starts.iter().enumerate();
            let mut rows = Vec::from_iter(
                rows.map(|(at, start)| format!("({at}, {})", constants(start).join(", "))),
            );
            let on = &self.joins[0].on;
            if dialect == Dialect::Postgres {
                // This row finds nothing, and gives the others the types of the columns.
                let typed = on.iter().map(|(_, column)| {
                    format!("(SELECT {} FROM {first} LIMIT 0)", cell(1, column))
                });
                rows.push(format!(
                    "(NULL::int8, {})",
                    Vec::from_iter(typed).join(", ")
                ));
            }
            let spelled = fields.map(|(step, field)| {
                format!(
                    ", {}",
                    spell_field(dialect, *field, &cell(*step, field.column()))
                )
            });
            let values = (2..on.len() + 2).map(|at| format!("starts.column{at}"));
            return format!(
                "SELECT DISTINCT starts.column1{} FROM (VALUES {}) starts {join} {first} ON {}{later} LIMIT {limit}",
                spelled.collect::<String>(),
                rows.join(", "),
                equal(1, values.collect())
            );
        }

        // A table of constants would have a collation of its own, and the join would use no index.
        let (columns, spelled): (String, String) = fields
            .enumerate()
            .map(|(at, (step, field))| {
                let spelled = spell_field(dialect, *field, &format!("found.f{at}"));
                (
                    format!(", {} AS f{at}", cell(*step, field.column())),
                    format!(", {spelled}"),
                )
            })
            .unzip();
        let selects = starts.iter().enumerate().map(|(at, start)| {
            format!(
                "SELECT {at} AS place{columns} FROM {first}{later} WHERE {}",
                equal(1, constants(start))
            )
        });
        format!(
            "/*M! SET STATEMENT max_statement_time = {} FOR */ SELECT /*+ MAX_EXECUTION_TIME({}) */ \
             CAST(place AS SIGNED){spelled} FROM ({} LIMIT {limit}) found",
            TIMEOUT.as_secs(),
            TIMEOUT.as_millis(),
            // A lone `SELECT` has no union to drop its repeats.
            Vec::from_iter(selects)
                .join(" UNION ")
                .replacen("SELECT", "SELECT DISTINCT", 1)
        )
    }
}
