//! PostgreSQL's triggers. Each has a function of its own name, which serves by row or by statement.

use std::collections::BTreeMap;

use cache_runtime::plumbing::{EventIx, Write};

use super::scope::Scope;
use super::source::{keyword, probe, versions};
use super::spell::{self, Spelled};
use super::{Drift, Source, TriggerProblem, quote, v0_1};
use crate::Dialect;
use crate::db::Connection;
use crate::spell::{SETTINGS, Zoned};

/// NUL, which no name holds, stands for the outbox's schema.
const INSERT: &str = "INSERT INTO \0.cache_outbox (type, tenant, payload)";

/// What a function records. Each query gives distinct rows of a tenant and a payload.
pub(super) struct Recording {
    pub kind: String,
    /// The query for a row trigger, and that for a statement trigger.
    pub queries: [String; 2],
    /// For each of those, what to try in turn if it fails. These are planned afresh, whereas a
    /// session's plan for `NEW` outlives a migration. They have `$1` for `OLD` and `$2` for `NEW`.
    pub retries: [Vec<String>; 2],
    /// The payload if all fail.
    pub widest: String,
}

impl Recording {
    pub fn code(self) -> String {
        let gather = |query: String| {
            format!("SELECT array_agg(r.tenant), array_agg(r.payload) FROM (\n        {query}) r")
        };
        let [by_row, by_statement] = self.queries.map(gather);
        let [row_retries, statement_retries] = self.retries.map(|queries| {
            let queries = queries
                .into_iter()
                .map(|query| quote::dollars(&gather(query)));
            Vec::from_iter(queries).join(",\n      ")
        });
        let kind = self.kind;
        let all = format!("{INSERT} SELECT {kind}, * FROM unnest(tenants, payloads)");
        let one = insert_one(&format!("{kind}, tenants[nth], payloads[nth]"));
        fill(
            include_str!("postgres_record.sql"),
            &[
                ("{by_row}", by_row),
                ("{by_statement}", by_statement),
                ("{widest}", self.widest),
                ("{row_retries}", row_retries),
                ("{statement_retries}", statement_retries),
                ("{all}", all.clone()),
                ("{all}", all),
                ("{one}", one),
            ],
        )
    }
}

/// The code of a function that raises these kinds and payloads for all tenants.
pub(super) fn raising(rows: impl IntoIterator<Item = (String, String)>) -> String {
    let inserts = rows.into_iter();
    let inserts = inserts.map(|(kind, payload)| insert_one(&format!("{kind}, NULL, {payload}")));
    format!("BEGIN\n    {}", Vec::from_iter(inserts).join("\n    "))
}

/// Takes numbers until one is free, since logical replication leaves the counter behind the rows.
/// To set the counter would need a privilege, and could set it back under another writer.
fn insert_one(values: &str) -> String {
    format!(
        "{INSERT} VALUES ({values}) ON CONFLICT DO NOTHING;
    WHILE NOT FOUND LOOP
      BEGIN
        {INSERT} VALUES ({values});
        EXIT;
      EXCEPTION WHEN unique_violation THEN
        NULL;
      END;
    END LOOP;"
    )
}

/// How a retry names the row `OLD` or `NEW`.
pub(super) fn parameter(version: &str) -> &'static str {
    if version == "OLD" { "($1)" } else { "($2)" }
}

/// The triggers that should exist. Any other in its scope is obsolete.
pub(super) struct Wanted {
    scope: Scope,
    probes: String,
    /// A row of the survey's `wanted` for each trigger.
    rows: Vec<String>,
    /// The bodies that version 0.1 gave them, by name.
    earlier: BTreeMap<String, String>,
}

impl Wanted {
    pub fn new(scope: Scope) -> Self {
        Self {
            scope,
            probes: String::new(),
            rows: Vec::new(),
            earlier: BTreeMap::new(),
        }
    }

    pub fn declared(sources: &[Source]) -> Self {
        let mut wanted = Self::new(Scope::declared());
        for source in sources {
            wanted.require(source.table.name, &source.named_columns());
            wanted.earlier.extend(v0_1::functions(source));
            let raises = source.table.raises.iter();
            let writes =
                raises.map(|&(write, event)| (keyword(write), on_write(source, write, event)));
            for (op, code) in writes.chain([("TRUNCATE", raising(spell::widest(source)))]) {
                let name = source.trigger_name(&op.to_lowercase());
                wanted.add(source.table.name, &name, op, &code);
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
            let (trigger, body, home) = (row.string(2)?, row.string(8)?, row.string(9)?);
            let earlier = self.earlier.get(&trigger);
            let is_earlier = earlier.is_some_and(|earlier| earlier.replace('\0', &home) == body);
            Ok(Drift::Trigger {
                table: row.string(1)?,
                trigger,
                problem: match row.string(0)?.as_str() {
                    "missing" => TriggerProblem::Missing,
                    "obsolete" => TriggerProblem::Obsolete,
                    "disabled" => TriggerProblem::Disabled,
                    "unauthorized" => TriggerProblem::Unauthorized,
                    "body" if is_earlier => TriggerProblem::Outdated,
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
    let unzoned = |_: &str| Zoned::No;
    let all_ids = |row: &str| Some(spell::event(source, event, Some(row), &unzoned));
    let tenant_only = |row: &str| spell::tenant_only(source, event, row, &unzoned);
    let columns = |ids: Spelled| {
        format!(
            "{}::text AS tenant,\n      {}::text AS payload",
            ids.tenant, ids.payload
        )
    };
    // Every version of every row, with `spell`'s ids. `record` names those of a row trigger.
    let each = |spell: &dyn Fn(&str) -> Option<Spelled>, record: Record| {
        let selects = versions(write).iter().map(|version| {
            let (row, from) = side(version, record);
            Some(format!("SELECT DISTINCT {}{from}", columns(spell(row)?)))
        });
        Some(selects.collect::<Option<Vec<_>>>()?.join("\n      UNION "))
    };
    let query = |record: Record| {
        if write != Write::Update {
            return each(&all_ids, record).unwrap_or_default();
        }
        let [old, new] = ["OLD", "NEW"].map(|version| {
            let (row, from) = side(version, record);
            let watched = match source.table.watch {
                Some(_) => {
                    let cells = source.named_columns().into_iter();
                    let cells = cells.map(|name| quote::cell(Dialect::Postgres, row, name));
                    format!("ROW({})", Vec::from_iter(cells).join(", "))
                }
                // A session's plan for `NEW.*` would keep the columns that the table once had.
                None if record.is_some() => row.to_owned(),
                None => "ROW(t.*)".to_owned(),
            };
            let ids = all_ids(row).map(columns).unwrap_or_default();
            format!("(SELECT row_number() OVER () AS place, {watched} AS watched, {ids}{from})")
        });
        // Rows pair up by position, so two that swap values count as changed. A full join is
        // never a nested loop, which a plan kept from a one-row update would be. `*=` compares
        // bytes, so it needs no equality (json has none) and heeds no collation.
        format!(
            "SELECT DISTINCT ids.tenant, ids.payload FROM {old} o\n    FULL JOIN {new} n USING (place),\n    \
             LATERAL (VALUES (o.tenant, o.payload), (n.tenant, n.payload)) AS ids (tenant, payload)\n    \
             WHERE (o.watched *= n.watched) IS NOT TRUE"
        )
    };
    let retries = |record| {
        Vec::from_iter(
            each(&all_ids, record)
                .into_iter()
                .chain(each(&tenant_only, record)),
        )
    };
    let widest = spell::event(source, event, None, &unzoned);
    let recording = Recording {
        kind: widest.kind,
        queries: [query(Some(|version| version)), query(None)],
        retries: [retries(Some(parameter)), retries(None)],
        widest: widest.payload,
    };
    recording.code()
}

/// How a row trigger's query names `OLD` or `NEW`. None for a statement trigger.
pub(super) type Record = Option<fn(&'static str) -> &'static str>;

/// The name of one version of the written rows, and the `FROM` that it needs.
pub(super) fn side(version: &'static str, record: Record) -> (&'static str, String) {
    match record {
        Some(name) => (name(version), String::new()),
        None => ("t", format!(" FROM {}_rows t", version.to_lowercase())),
    }
}
