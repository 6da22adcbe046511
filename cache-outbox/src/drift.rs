//! How a database can differ from the schema.

use std::fmt;

use crate::Dialect;

/// One difference that [`Outbox::check`](crate::Outbox::check) found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Drift {
    /// Some or all of the outbox's own tables are missing.
    NoOutbox,
    /// A table cannot have the triggers that the schema asks for.
    #[non_exhaustive]
    Table {
        /// Its name in the schema.
        table: String,
        /// What is wrong.
        problem: TableProblem,
    },
    /// A trigger is not as the schema has it. [`Outbox::install`](crate::Outbox::install) repairs it.
    #[non_exhaustive]
    Trigger {
        /// The table it is on, or belongs on.
        table: String,
        /// Its name.
        trigger: String,
        /// What is wrong.
        problem: TriggerProblem,
    },
    /// A MySQL foreign key changes a table's rows without firing its triggers.
    #[non_exhaustive]
    Cascade {
        /// The table whose triggers it bypasses.
        table: String,
        /// The foreign key's name.
        constraint: String,
        /// The table it refers to.
        parent: String,
    },
    /// The schema's queries are for another kind of database.
    #[non_exhaustive]
    Dialect {
        /// The schema's `database`.
        expected: Dialect,
    },
    /// The build of a key with `sql` took something for granted that is not so.
    #[non_exhaustive]
    Assumption {
        /// The key.
        key: String,
        /// What it took for granted, as a sentence.
        assumption: String,
    },
    /// The database lacks the plan by which relays read the rows that a table's triggers raise.
    /// [`Outbox::install`](crate::Outbox::install) stores it.
    #[non_exhaustive]
    NoPlan {
        /// A table that keys with `sql` read.
        table: String,
    },
    /// A column ignores case, and its id does not. A read under another spelling than the row's
    /// finds that row, and its entry is never invalidated.
    #[non_exhaustive]
    Loose {
        /// The table's name in the schema.
        table: String,
        /// The column.
        column: String,
        /// The id that it holds.
        id: String,
    },
    /// A lookup reads a whole table, for lack of an index. It is slow, but nothing goes stale.
    #[non_exhaustive]
    Unindexed {
        /// The table that it reads.
        table: String,
        /// The columns that it searches. An index that starts with any of them will do.
        columns: Vec<String>,
    },
}

/// What is wrong with a trigger.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TriggerProblem {
    /// The database lacks it.
    Missing,
    /// It has another definition.
    Changed,
    /// It does not fire.
    Disabled,
    /// The schema no longer has it.
    Obsolete,
    /// It works, but a `mysqldump` of it cannot be restored: MySQL was sent a script as one string,
    /// and kept the `;` after the trigger.
    Unrestorable,
    /// It runs as a role that is gone or has lost its privileges, and so fails every write.
    Unauthorized,
    /// It is as version 0.1 made it from this schema. It works, but fails writes after some migrations.
    Outdated,
}

/// Why a table can have no triggers, or no backfill.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableProblem {
    /// The schema's `[tables]` lacks it.
    Undeclared,
    /// The schema gives it no `columns`.
    NoColumns,
    /// The schema gives it no event for an update or an insert.
    NoEvent,
    /// The database lacks it.
    Missing,
    /// It lacks this column.
    MissingColumn(String),
    /// It is in another MySQL or SQLite database than the outbox.
    Elsewhere,
    /// A column's values are no ids of the form that the schema gives it.
    #[non_exhaustive]
    WrongType {
        /// The column.
        column: String,
        /// Its type.
        found: String,
        /// The id that it should hold.
        id: String,
    },
    /// Row security would hide rows from a backfill.
    RowSecurity,
    /// The table has `watch`, and the schema names this virtual generated column of PostgreSQL.
    /// Triggers cannot tell when such a column changes.
    VirtualColumn(String),
}

impl fmt::Display for Drift {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoOutbox => f.write_str("the outbox's tables are missing"),
            Self::Table { table, problem } => write!(f, "the table `{table}` {problem}"),
            Self::Trigger {
                table,
                trigger,
                problem,
            } => write!(f, "the trigger `{trigger}` on `{table}` {problem}"),
            Self::Cascade {
                table,
                constraint,
                parent,
            } => write!(
                f,
                "the foreign key `{constraint}` cascades from `{parent}` to `{table}` \
                 without firing its triggers"
            ),
            Self::Dialect { expected } => write!(
                f,
                "the schema's queries are for {expected}, and this is another kind of database"
            ),
            Self::Assumption { key, assumption } => write!(
                f,
                "the build of the key `{key}` assumed that {assumption}, which is not so; \
                 run `cachegraph prepare` and build again"
            ),
            Self::NoPlan { table } => write!(f, "the plan for the table `{table}` is not stored"),
            Self::Loose { table, column, id } => write!(
                f,
                "the column `{column}` of `{table}` ignores case, so an entry that is read under \
                 another spelling stays stale; give the id `{id}` a `type` that lower-cases it, \
                 or the column an exact type or collation"
            ),
            Self::Unindexed { table, columns } => write!(
                f,
                "a lookup reads all of `{table}`, since no index starts with `{}`",
                columns.join("` or `")
            ),
        }
    }
}

impl fmt::Display for TriggerProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "is missing",
            Self::Changed => "differs from the schema",
            Self::Disabled => "is disabled",
            Self::Obsolete => "is no longer in the schema",
            Self::Unrestorable => "ends in `;`, so a mysqldump of it cannot be restored",
            Self::Unauthorized => "runs as a role that is gone or has lost its privileges",
            Self::Outdated => "is that of an earlier version",
        })
    }
}

impl fmt::Display for TableProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Undeclared => f.write_str("is not among the schema's `[tables]`"),
            Self::NoColumns => f.write_str("has no `columns` in the schema"),
            Self::NoEvent => f.write_str("has no event for an update or an insert"),
            Self::Missing => f.write_str("is not a table in the database"),
            Self::MissingColumn(column) => write!(f, "has no column `{column}` in the database"),
            Self::Elsewhere => f.write_str("must be in the same database as the outbox"),
            Self::WrongType { column, found, id } => write!(
                f,
                "has the type `{found}` in its column `{column}`, which cannot hold the id `{id}`"
            ),
            Self::VirtualColumn(column) => write!(
                f,
                "has the virtual column `{column}`, which triggers cannot read; make it `STORED`, \
                 or remove the table's `watch`"
            ),
            Self::RowSecurity => f.write_str(
                "has row security, which would hide rows from a backfill; use a role with `BYPASSRLS`",
            ),
        }
    }
}
