//! How a database can differ from the schema.

use std::fmt;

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
        }
    }
}
