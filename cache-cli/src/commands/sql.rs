//! `cachegraph sql`.

use std::io::{Write, stderr, stdout};

use cache_outbox::{Dialect, Drift};

use crate::failure::{Failure, Result};
use crate::live::database::DatabaseArgs;
use crate::live::text::printable;
use crate::live::{Cache, Live, block_on};
use crate::schema_file::SchemaFile;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("action").required(true).multiple(true))]
pub struct Args {
    /// Print the SQL for this kind of database; it can be applied twice
    #[arg(long, group = "action", ignore_case = true)]
    dialect: Option<DialectName>,
    /// Report where the database differs from the schema, and fail if it does
    #[arg(long, group = "action", conflicts_with = "apply")]
    check: bool,
    /// Apply the SQL to the database
    #[arg(long, group = "action")]
    apply: bool,
    /// Drop now the triggers that only other builds' queries need
    #[arg(long, group = "action", conflicts_with = "check")]
    retire: bool,
    #[command(flatten)]
    database: DatabaseArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DialectName {
    #[value(alias = "postgresql")]
    Postgres,
    #[value(alias = "mariadb")]
    Mysql,
    Sqlite,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let live = Live::read(schema)?;
        if let Some(dialect) = self
            .dialect
            .filter(|_| !self.check && !self.apply && !self.retire)
        {
            let dialect = match dialect {
                DialectName::Postgres => Dialect::Postgres,
                DialectName::Mysql => Dialect::MySql,
                DialectName::Sqlite => Dialect::Sqlite,
            };
            let plan = serde_json::from_str::<cache_sql::Plan>(live.graph.sql_plan);
            let expected = plan.map_or(dialect, |plan| plan.database.into());
            if expected != dialect {
                return Err(Failure::usage(format!(
                    "the schema's queries are for {expected}, and not for {dialect}"
                )));
            }
            return Ok(write!(stdout(), "{}", cache_outbox::sql::<Cache>(dialect))?);
        }
        block_on(async {
            let outbox = self.database.outbox(live).await?;
            if self.retire {
                outbox.retire().await?;
                writeln!(stdout(), "no other build's queries have triggers now")?;
                if !self.apply {
                    return Ok(());
                }
            }
            if self.apply {
                outbox.install().await?;
            }
            let mut differences = outbox.check().await?;
            // Only the application can tell what an id's own type does.
            differences.retain(
                |drift| !matches!(drift, Drift::Loose { id, .. } if live.own_text_ids.contains(id)),
            );
            let (loose, differences): (Vec<_>, Vec<_>) =
                (differences.into_iter()).partition(|drift| matches!(drift, Drift::Loose { .. }));
            // It is harmless where every id comes from the database, so it fails nothing.
            for column in loose {
                writeln!(stderr(), "warning: {}", printable(&column.to_string()))?;
            }
            if differences.is_empty() {
                return Ok(writeln!(
                    stdout(),
                    "the outbox and its triggers match the schema"
                )?);
            }
            for difference in &differences {
                writeln!(stdout(), "{}", printable(&difference.to_string()))?;
            }
            // A missing index is the user's to add, and no failure to apply the SQL.
            let is_advice = |drift| matches!(drift, &Drift::Unindexed { .. });
            match self.apply && differences.iter().all(is_advice) {
                true => Ok(()),
                false => Err(Failure::Finding),
            }
        })
    }
}
