//! PostgreSQL's triggers. Each has a function of its own name, which serves by row or by statement.

use cache_runtime::plumbing::{EventIx, Write};

use super::source::keyword;
use super::spell::{self, Spelled, Zoned};
use super::{Drift, Source, TriggerProblem, quote};
use crate::Dialect;
use crate::db::Connection;

/// What the functions run under, whatever the writer's session has set. Without `jit`, a plan
/// that was made for a bulk statement is not compiled again for each later row.
pub(super) const SETTINGS: [(&str, &str); 5] = [
    ("search_path", "pg_catalog, pg_temp"),
    ("TimeZone", "utc"),
    ("DateStyle", "iso"),
    ("bytea_output", "hex"),
    ("jit", "off"),
];

/// NUL, which no name holds, stands for the outbox's schema.
const INSERT: &str = "INSERT INTO \0.cache_outbox (type, tenant, payload)";

/// One statement, so that it takes effect all at once.
pub(super) fn script(sources: &[Source]) -> String {
    let probes = sources.iter().map(|source| {
        let cells = source.cells("t", &source.named_columns());
        format!("PERFORM {cells} FROM {} t LIMIT 0;\n", source.quoted())
    });
    let settings = SETTINGS.map(|(name, value)| format!("SET {name} = {value}"));
    let block = fill(
        include_str!("postgres_repair.sql"),
        &[
            ("{probes}", probes.collect()),
            ("{survey}", survey(sources)),
            ("{settings}", settings.join(" ")),
        ],
    );
    format!("DO {};\n", quote::dollars(&block))
}

pub(super) async fn drift(
    connection: &mut dyn Connection,
    sources: &[Source],
) -> Result<Vec<Drift>, sqlx::Error> {
    let rows = connection.fetch(survey(sources).into()).await?;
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
fn survey(sources: &[Source]) -> String {
    let text = |text: &str| quote::text(Dialect::Postgres, text);
    let mut wanted = Vec::new();
    for source in sources {
        let raises = source.table.raises.iter();
        let writes = raises.map(|&(write, event)| (keyword(write), on_write(source, write, event)));
        for (op, statements) in writes.chain([("TRUNCATE", on_truncate(source))]) {
            let body = format!("\nBEGIN\n{statements}\n  RETURN NULL;\nEND\n");
            wanted.push(format!(
                "({}, {}, '{}', '{op}', {})",
                text(source.table.name),
                text(&source.quoted()),
                source.trigger_name(&op.to_lowercase()),
                quote::dollars(&body.replace('%', "%%").replace('\0', "%1$I"))
            ));
        }
    }
    let wanted = if wanted.is_empty() {
        "SELECT '', '', '', '', '' WHERE false".to_owned()
    } else {
        format!("VALUES {}", wanted.join(",\n"))
    };
    let config = SETTINGS.map(|(name, value)| format!("'{name}={value}'"));
    fill(
        include_str!("postgres_survey.sql"),
        &[
            ("{wanted}", wanted),
            ("{config}", format!("ARRAY[{}]", config.join(", "))),
        ],
    )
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
        Some(_) => source.cells("t", &source.named_columns()),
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
