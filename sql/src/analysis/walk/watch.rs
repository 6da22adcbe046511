//! Which columns' updates can change the answer.

use std::collections::BTreeSet;

use super::Walker;
use super::scope::Source;
use crate::analysis::condition::Term;
use crate::analysis::problem::{Problem, ProblemKind};
use crate::catalog::Computed;
use crate::plan::Columns;
use crate::{Assumption, Dialect};

impl Walker<'_> {
    /// Notes that an update of this column can change the answer.
    pub(super) fn uses(&mut self, term: Option<&Term>) {
        let Some(Term::Column {
            occurrence: at,
            name,
        }) = term
        else {
            return;
        };
        let (table, column) = (self.walked.occurrences[*at].table.clone(), name.to_string());
        let found = self.key.catalog.and_then(|it| it.column(&table, &column));
        let watched = match found.and_then(|found| found.computed) {
            None => {
                let watched = Columns::Only(BTreeSet::from([column.clone()]));
                (self.analysis.assumptions).insert(Assumption::HasColumn { table, column });
                watched
            }
            Some(Computed::Virtual) => Columns::All,
            Some(Computed::Volatile) => {
                self.changes_unseen(*at, &column);
                Columns::All
            }
        };
        self.walked.occurrences[*at].columns.merge(&watched);
    }

    /// The same for every column.
    pub(super) fn uses_all(&mut self, source: &Source) {
        let Some(at) = source.occurrence else {
            return;
        };
        self.walked.occurrences[at].columns = Columns::All;
        let table = self.walked.occurrences[at].table.clone();
        let found = self.key.catalog.and_then(|it| it.tables.get(&table));
        if let Some(column) = found.and_then(|found| found.volatile_columns().next()) {
            self.changes_unseen(at, &column.name);
        } else if self.key.dialect == Dialect::MySql {
            (self.analysis.assumptions).insert(Assumption::Steady { table });
        }
    }

    fn changes_unseen(&mut self, occurrence: usize, column: &str) {
        let occurrence = &self.walked.occurrences[occurrence];
        let message = format!(
            "the generated column `{}.{column}` can change the answer with no write that a trigger sees",
            occurrence.table
        );
        let help = "select the columns that it is computed from";
        let place = occurrence.place.clone();
        (self.analysis).note(Problem::new(ProblemKind::Unseen, place, message, help));
    }
}
