//! Comparing the triggers of MySQL and SQLite with the schema, and repairing them.

use std::collections::{BTreeMap, HashMap};

use super::catalog::{Shape, mysql_columns};
use super::definers::Definers;
use super::rows::Trigger;
use super::scope::Scope;
use super::source::keyword;
use super::{Drift, Source, TriggerProblem, quote};
use crate::Dialect;
use crate::db::Connection;

/// A trigger of ours in the database.
pub(super) struct Found {
    pub table: String,
    /// MySQL's timing, event and body, or SQLite's `CREATE TRIGGER`.
    definition: String,
    /// MySQL's catalog, unlike MariaDB's, garbles each name that has a backtick in it.
    garbles: bool,
    /// Whether the account that it runs as is known to fail it.
    is_unauthorized: bool,
    retired: bool,
    timestamps: Option<String>,
}

impl Found {
    pub fn is(&self, trigger: &Trigger) -> bool {
        if trigger.dialect == Dialect::Sqlite {
            return self.definition == trigger.create(&trigger.name);
        }
        // The catalog may drop a doubled backtick, and keep the `;` before a script's next statement.
        let bare = |sql: &str| sql.trim_end_matches(';').replace('`', "");
        let timing = format!("AFTER {} ", keyword(trigger.write));
        let body = self.definition.strip_prefix(&timing);
        // The digest in the trigger's name must then do.
        let is_garbled = self.garbles && trigger.body.contains("``");
        self.table.to_lowercase() == quote::parts(&trigger.table).1.to_lowercase()
            && body.is_some_and(|body| is_garbled || bare(body) == bare(&trigger.body))
    }

    /// What is wrong with it, besides what it says.
    pub fn flaw(&self) -> Option<TriggerProblem> {
        let unrestorable = self.definition.ends_with(';');
        (self.is_unauthorized.then_some(TriggerProblem::Unauthorized))
            .or(unrestorable.then_some(TriggerProblem::Unrestorable))
    }

    /// Whether what a script noted about the date columns still holds.
    fn knows(&self, source: &Source, shape: &Shape) -> bool {
        let flags = source.date_columns().into_iter();
        let flags = flags.map(|column| if shape.is_timestamp(column) { '1' } else { '0' });
        source.dialect == Dialect::Sqlite
            || flags.eq(self.timestamps.as_deref().unwrap_or_default().chars())
    }
}

/// The triggers in `scope`. With `has_outbox`, it also reads what is registered about them.
pub(super) async fn find(
    connection: &mut dyn Connection,
    scope: &Scope,
    has_outbox: bool,
) -> Result<BTreeMap<String, Found>, sqlx::Error> {
    let (triggers, registry) = match connection.dialect() {
        Dialect::MySql => (
            "SELECT trigger_name, event_object_table,
               CONCAT_WS(' ', action_timing, event_manipulation, action_statement), VERSION(),
               IF(CAST(definer AS BINARY) = CAST(CURRENT_USER() AS BINARY), NULL, definer)
             FROM information_schema.triggers WHERE trigger_schema = DATABASE()",
            "SELECT name, retired, timestamps FROM cache_outbox_triggers",
        ),
        _ => (
            "SELECT name, tbl_name, sql, NULL, NULL FROM sqlite_master WHERE type = 'trigger'",
            "SELECT name, retired, '' FROM cache_outbox_triggers",
        ),
    };
    let mut registered = HashMap::new();
    if has_outbox {
        for row in connection.fetch(registry.into()).await? {
            registered.insert(row.string(0)?, (row.number(1)? != 0, row.text(2)?));
        }
    }
    let (mut found, mut definers) = (BTreeMap::new(), None);
    for row in connection.fetch(triggers.into()).await? {
        let name = row.string(0)?;
        if scope.has(&name) {
            let (retired, timestamps) = registered.remove(&name).unwrap_or_default();
            let (table, version, definer) = (row.string(1)?, row.text(3)?, row.text(4)?);
            let garbles = version.is_some_and(|version| !version.contains("MariaDB"));
            if definer.is_some() && definers.is_none() {
                definers = Some(Definers::read(connection).await?);
            }
            let definer = definer.zip(definers.as_ref());
            let trigger = Found {
                is_unauthorized: definer
                    .is_some_and(|(name, all)| all.fails(&name, &table, !garbles)),
                table,
                definition: row.string(2)?,
                garbles,
                retired,
                timestamps,
            };
            found.insert(name, trigger);
        }
    }
    Ok(found)
}

/// How the triggers differ from both editions. It passes over the tables that have no shape.
pub(super) async fn drift(
    connection: &mut dyn Connection,
    tables: &[(&Source, Option<Shape>)],
    has_outbox: bool,
) -> Result<Vec<Drift>, sqlx::Error> {
    let mut found = find(connection, &Scope::declared(), has_outbox).await?;
    let mut drift = Vec::new();
    for (source, shape) in tables {
        let editions = |source: &Source| {
            let installed = Trigger::all(source, shape.as_ref()).into_iter();
            installed.zip(Trigger::all(source, None))
        };
        for (current, earlier) in editions(source).zip(editions(&source.as_v0_1())) {
            let stem = &current.0.stem;
            let related = found.iter().filter(|(name, _)| {
                *name == stem || name.rsplit_once('_').is_some_and(|parts| parts.0 == stem)
            });
            let judged = related.map(|(name, found)| {
                let known = |shape| found.knows(source, shape);
                let [is_current, is_earlier] = [&current, &earlier].map(|(installed, scripted)| {
                    *name == installed.name && found.is(installed)
                        || *name == scripted.name && found.is(scripted) && shape.iter().all(known)
                });
                (
                    !is_current && !is_earlier,
                    found.retired,
                    !is_current,
                    name.clone(),
                )
            });
            let best = judged.min();
            let problem = match best {
                None => Some(TriggerProblem::Missing),
                Some((true, ..)) => Some(TriggerProblem::Changed),
                Some((false, true, ..)) => Some(TriggerProblem::Disabled),
                Some((false, false, ..)) => None,
            };
            let outdated = best.as_ref().is_some_and(|best| best.2);
            let trigger = best.map_or(current.0.name, |best| best.3);
            let flaw = found.remove(&trigger).and_then(|found| found.flaw());
            let problem = (problem.or(flaw)).or(outdated.then_some(TriggerProblem::Outdated));
            if let (Some(problem), Some(_)) = (problem, shape) {
                drift.push(Drift::Trigger {
                    table: source.table.name.to_owned(),
                    trigger,
                    problem,
                });
            }
        }
    }
    drift.extend(found.into_iter().map(|(trigger, found)| Drift::Trigger {
        table: found.table,
        trigger,
        problem: TriggerProblem::Obsolete,
    }));
    Ok(drift)
}

/// The statements that leave exactly the edition of `install`. Nothing goes before its successor is there.
pub(super) async fn repairs(
    connection: &mut dyn Connection,
    tables: &[(&Source, Shape)],
) -> Result<Vec<String>, sqlx::Error> {
    let dialect = connection.dialect();
    let mut found = find(connection, &Scope::declared(), true).await?;
    let mut statements = Vec::new();
    for (source, shape) in tables {
        for trigger in Trigger::all(source, Some(shape)) {
            match found.remove(&trigger.name) {
                Some(old)
                    if dialect == Dialect::MySql && (!old.is(&trigger) || old.is_unauthorized) =>
                {
                    statements.extend(replace(&trigger, put(source, &trigger)));
                }
                Some(old) if old.is(&trigger) && !old.retired && old.timestamps.is_some() => {}
                _ => statements.extend(put(source, &trigger)),
            }
        }
    }
    for name in found.keys() {
        statements.push(remove(dialect, name));
        let name = quote::text(dialect, name);
        statements.push(format!(
            "DELETE FROM cache_outbox_triggers WHERE name = {name}"
        ));
    }
    Ok(statements)
}

/// Registers a trigger and creates it. On SQLite it needs a transaction.
pub(super) fn put(source: &Source, trigger: &Trigger) -> Vec<String> {
    let name = &trigger.name;
    if source.dialect == Dialect::Sqlite {
        let register = format!("REPLACE INTO cache_outbox_triggers (name) VALUES ('{name}')");
        return vec![register, remove(source.dialect, name), trigger.create(name)];
    }
    let flags = source.date_columns().into_iter().map(|column| {
        let (from, column) = (mysql_columns(source), quote::text(Dialect::MySql, column));
        format!(", EXISTS (SELECT 1 {from} AND column_name = {column} AND data_type = 'timestamp')")
    });
    let flags = format!("CONCAT(''{})", flags.collect::<String>());
    let register = format!(
        "INSERT INTO cache_outbox_triggers (name, timestamps) VALUES ('{name}', {flags})\n\
         ON DUPLICATE KEY UPDATE retired = 0, timestamps = VALUES(timestamps)"
    );
    vec![register, trigger.create(name)]
}

/// Drops the MySQL trigger that has this one's name and runs `create`, while a stand-in fires.
pub(super) fn replace(trigger: &Trigger, create: Vec<String>) -> Vec<String> {
    let (dialect, stand_in) = (trigger.dialect, format!("{}_next", trigger.stem));
    let before = vec![trigger.create(&stand_in), remove(dialect, &trigger.name)];
    [before, create, vec![remove(dialect, &stand_in)]].concat()
}

pub(super) fn remove(dialect: Dialect, name: &str) -> String {
    format!("DROP TRIGGER IF EXISTS {}", quote::name(dialect, name))
}
