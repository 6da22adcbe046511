//! PostgreSQL's triggers. Each has a function of its own name, which serves by row or by statement.

use cache_runtime::plumbing::{EventIx, Write};

use super::scope::Scope;
use super::source::{keyword, probe};
use super::spell::{self, Spelled, Zoned};
use super::{Drift, Source, TriggerProblem, quote};
use crate::Dialect;
use crate::db::Connection;

/// What the functions run under, whatever the writer's session has set. Without `jit`, a plan
/// that was made for a bulk statement is not compiled again for each later row.
const SETTINGS: [(&str, &str); 5] = [
    ("search_path", "pg_catalog, pg_temp"),
    ("TimeZone", "utc"),
    ("DateStyle", "iso"),
    ("bytea_output", "hex"),
    ("jit", "off"),
];

/// NUL, which no name holds, stands for the outbox's schema.
pub(super) const INSERT: &str = "INSERT INTO \0.cache_outbox (type, tenant, payload)";

/// The functions' settings for the rest of a transaction, but for the path that finds its tables.
pub(crate) fn local_settings() -> String {
    let settings = SETTINGS.iter().filter(|(name, _)| *name != "search_path");
    (settings.map(|(name, value)| format!("SET LOCAL {name} = {value};"))).collect()
}

/// The triggers that should exist. Any other in its scope is obsolete.
pub(super) struct Wanted {
    scope: Scope,
    probes: String,
    /// A row of the survey's `wanted` for each trigger.
    rows: Vec<String>,
}

impl Wanted {
    pub fn new(scope: Scope) -> Self {
        Self {
            scope,
            probes: String::new(),
            rows: Vec::new(),
        }
    }

    pub fn declared(sources: &[Source]) -> Self {
        let mut wanted = Self::new(Scope::declared());
        for source in sources {
            wanted.require(source.table.name, &source.named_columns());
            let raises = source.table.raises.iter();
            let writes =
                raises.map(|&(write, event)| (keyword(write), on_write(source, write, event)));
            for (op, statements) in writes.chain([("TRUNCATE", on_truncate(source))]) {
                let name = source.trigger_name(&op.to_lowercase());
                wanted.add(
                    source.table.name,
                    &name,
                    op,
                    &format!("BEGIN\n{statements}"),
                );
            }
        }
        wanted
    }

    /// Makes the script fail unless the table has these columns.
    pub fn require(&mut self, table: &str, columns: &[&str]) {
        self.probes += &format!("PERFORM {};\n", probe(Dialect::Postgres, table, columns));
    }

    /// Adds a trigger. `code` is its function's, up to the `RETURN`.
    pub fn add(&mut self, table: &str, name: &str, op: &str, code: &str) {
        let text = |text: &str| quote::text(Dialect::Postgres, text);
        let body = format!("\n{code}\n  RETURN NULL;\nEND\n");
        self.rows.push(format!(
            "({}, {}, '{name}', '{op}', {})",
            text(table),
            text(&quote::table(Dialect::Postgres, table)),
            quote::dollars(&body.replace('%', "%%").replace('\0', "%1$I"))
        ));
    }

    /// One statement, so that it takes effect all at once.
    pub fn script(&self) -> String {
        let settings = SETTINGS.map(|(name, value)| format!("SET {name} = {value}"));
        let block = fill(
            include_str!("postgres_repair.sql"),
            &[
                ("{probes}", self.probes.clone()),
                ("{survey}", self.survey()),
                ("{settings}", settings.join(" ")),
                ("{scope}", self.scope.on_postgres("p.proname")),
            ],
        );
        format!("DO {};\n", quote::dollars(&block))
    }

    pub async fn drift(&self, connection: &mut dyn Connection) -> Result<Vec<Drift>, sqlx::Error> {
        let rows = connection.fetch(self.survey().into()).await?;
        let drift = rows.iter().map(|row| {
            Ok(Drift::Trigger {
                table: row.string(1)?,
                trigger: row.string(2)?,
                problem: match row.string(0)?.as_str() {
                    "missing" => TriggerProblem::Missing,
                    "obsolete" => TriggerProblem::Obsolete,
                    "disabled" => TriggerProblem::Disabled,
                    _ => TriggerProblem::Changed,
                },
            })
        });
        drift.collect()
    }

    /// A query for the triggers that differ.
    fn survey(&self) -> String {
        let wanted = if self.rows.is_empty() {
            "SELECT '', '', '', '', '' WHERE false".to_owned()
        } else {
            format!("VALUES {}", self.rows.join(",\n"))
        };
        let config = SETTINGS.map(|(name, value)| format!("'{name}={value}'"));
        fill(
            include_str!("postgres_survey.sql"),
            &[
                ("{wanted}", wanted),
                ("{scope}", self.scope.on_postgres("t.tgname")),
                ("{config}", format!("ARRAY[{}]", config.join(", "))),
            ],
        )
    }
}

/// Fills the gaps in their order, never looking for one in what was filled in.
fn fill(mut template: &str, gaps: &[(&str, String)]) -> String {
    let mut filled = String::new();
    for (gap, text) in gaps {
        let (before, after) = template.split_once(gap).unwrap_or((template, ""));
        filled.extend([before, text]);
        template = after;
    }
    filled + template
}

fn on_write(source: &Source, write: Write, event: EventIx) -> String {
    let Spelled {
        kind,
        tenant,
        payload,
    } = spell::event(source, event, Some("t"), &|_| Zoned::No);
    let ids = format!("{tenant}::text AS tenant,\n      {payload}::text AS payload");
    let watched = match source.table.watch {
        Some(_) => {
            let columns = source.named_columns().into_iter();
            Vec::from_iter(columns.map(|name| quote::cell(Dialect::Postgres, "t", name))).join(", ")
        }
        None => "t.*".to_owned(),
    };
    let side = |rows| {
        format!(
            "(SELECT row_number() OVER () AS place, ROW({watched}) AS watched, {ids} FROM {rows} t)"
        )
    };
    let raise = |old, new| {
        let rows = match write {
            Write::Insert => format!("(SELECT {ids} FROM {new} t) AS ids"),
            Write::Delete => format!("(SELECT {ids} FROM {old} t) AS ids"),
            // Rows pair up by position, so two that swap values count as changed. A full join is
            // never a nested loop, which a plan kept from a one-row update would be. `*=` compares
            // bytes, so it needs no equality (json has none) and heeds no collation.
            Write::Update => format!(
                "{} o\n    FULL JOIN {} n USING (place),\n    \
                 LATERAL (VALUES (o.tenant, o.payload), (n.tenant, n.payload)) AS ids (tenant, payload)\n    \
                 WHERE (o.watched *= n.watched) IS NOT TRUE",
                side(old),
                side(new)
            ),
        };
        format!("{INSERT}\n    SELECT DISTINCT {kind}, ids.tenant, ids.payload FROM {rows};")
    };
    format!(
        "  IF TG_LEVEL = 'ROW' THEN\n    {}\n  ELSE\n    {}\n  END IF;",
        raise("(SELECT OLD.*)", "(SELECT NEW.*)"),
        raise("old_rows", "new_rows")
    )
}

fn on_truncate(source: &Source) -> String {
    let mut events: Vec<_> = source.table.raises.iter().map(|raise| raise.1).collect();
    events.sort();
    events.dedup();
    let rows = events.into_iter().map(|event| {
        let Spelled { kind, payload, .. } = spell::event(source, event, None, &|_| Zoned::No);
        format!("({kind}, NULL, {payload})")
    });
    format!("  {INSERT} VALUES {};", rows.collect::<Vec<_>>().join(", "))
}
