//! A random query as a key, and the database's answers for all its entries.

use fastrand::Rng;
use sqlx::{AnyPool, AssertSqlSafe, Row};

use super::queries::query;
use super::tables::TEXTS;
use crate::support::{Database, pick};

pub struct Key {
    pub sql: String,
    /// Its ids but the site, with a `?` after the optional one.
    pub params: Vec<&'static str>,
    /// The ids of each entry, each after a space.
    pub entries: Vec<String>,
    /// One query for the rows of all entries.
    all_rows: String,
    /// Not on MariaDB, which gets some of these queries wrong when it runs them a second time.
    stays_prepared: bool,
}

impl Key {
    /// One whose entries are not mostly empty, since an empty answer seldom changes.
    pub async fn random(rng: &mut Rng, db: &Database, reader: &AnyPool) -> Self {
        loop {
            let key = Self::new(query(rng, db.backend), db);
            let answers = key.answers(reader).await;
            if 3 * answers.iter().filter(|rows| !rows.is_empty()).count() > answers.len() {
                return key;
            }
        }
    }

    fn new((sql, ids): (String, Vec<&'static str>), db: &Database) -> Self {
        let mut entries = vec![(String::new(), sql.clone())];
        for id in &ids {
            let values: &[&str] = match *id {
                "name" => &TEXTS,
                "label" => &["a", "A", "NULL"],
                "page" => &["0", "1"],
                _ => &["1", "2", "3"],
            };
            let with = |(name, sql): &(String, String), value: &str| {
                let quote = if TEXTS.contains(&value) { "'" } else { "" };
                let sql = sql.replace(&format!(":{id}"), &format!("{quote}{value}{quote}"));
                (format!("{name} {value}"), sql)
            };
            let longer = entries
                .iter()
                .flat_map(|it| values.iter().map(|value| with(it, value)));
            entries = longer.collect();
        }
        let int = pick(db, ["bigint", "signed", "bigint"]);
        let selects = entries.iter().enumerate().map(|(at, (_, sql))| {
            format!("select cast({at} as {int}), cast(x as {int}), cast(y as {int}) from ({sql}) q")
        });
        let params = ids.into_iter().filter(|id| *id != "site");
        Self {
            sql,
            params: params
                .map(|id| if id == "label" { "label?" } else { id })
                .collect(),
            all_rows: Vec::from_iter(selects).join("\nunion all "),
            stays_prepared: pick(db, [true, false, true]),
            entries: entries.into_iter().map(|(name, _)| name).collect(),
        }
    }

    /// The sorted rows of each entry.
    pub async fn answers(&self, reader: &AnyPool) -> Vec<Vec<String>> {
        let rows = sqlx::query(AssertSqlSafe(self.all_rows.clone()));
        let rows = rows
            .persistent(self.stays_prepared)
            .fetch_all(reader)
            .await
            .unwrap_or_else(|error| panic!("{}\n{error}", self.sql));
        let mut answers = vec![Vec::new(); self.entries.len()];
        for row in rows {
            let values: [Option<i64>; 2] = [row.get(1), row.get(2)];
            answers[row.get::<i64, _>(0) as usize].push(format!("{values:?}"));
        }
        answers.iter_mut().for_each(|rows| rows.sort());
        answers
    }
}
