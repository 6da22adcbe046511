//! `cachegraph diff`.

mod facts;
mod sql;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use cache_schema::plumbing::Source;

use self::facts::Facts;
use super::wording::one_line;
use crate::failure::{Failure, Result};
use crate::schema_file::Opened;

/// Compare two schemas: edges gained and lost, queries and lifetimes changed
#[derive(clap::Args)]
pub struct Args {
    /// The schema before the change
    old: PathBuf,
    /// The schema after it
    new: PathBuf,
    /// Exit with 1 if they differ
    #[arg(long)]
    exit_code: bool,
}

impl Args {
    pub fn run(self) -> Result {
        let (old, new) = (Opened::at(&self.old)?, Opened::at(&self.new)?);
        sql::note_a_lone_catalog(&old, &new)?;
        note_shared_files(&old, &new)?;
        let (old, new) = (old.draft(), new.draft());
        let (old, new) = (old?, new?);
        let mut changes = changes(&Facts::of(old), &Facts::of(new));
        for (section, line) in sql::changes(old, new) {
            *changes.entry(section).or_default() += &(one_line(&line) + "\n");
        }
        let text = changes
            .iter()
            .map(|(section, lines)| format!("{section:?}\n{lines}"));
        let text = match changes.is_empty() {
            true => "No differences.\n".to_owned(),
            false => Vec::from_iter(text).join("\n"),
        };
        match io::stdout()
            .write_all(text.as_bytes())
            .map_err(Failure::from)
        {
            Ok(()) | Err(Failure::OutputClosed) if self.exit_code && !changes.is_empty() => {
                Err(Failure::Finding)
            }
            printed => printed,
        }
    }
}

/// An old copy of only the main file reads today's included files and queries, which hides their changes.
fn note_shared_files(old: &Opened, new: &Opened) -> io::Result<()> {
    let identity = |file: &Source| Path::new(file.shown_as()).canonicalize().ok();
    let olds = BTreeSet::from_iter(old.checked.files().all().iter().filter_map(identity));
    for file in new.checked.files().all().iter().skip(1) {
        if identity(file).is_some_and(|path| olds.contains(&path)) {
            let name = one_line(file.shown_as());
            writeln!(
                io::stderr(),
                "note: both schemas read {name}, so no change to that file is shown"
            )?;
        }
    }
    Ok(())
}

/// The headings, in the order printed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Section {
    Declarations,
    Queries,
    Edges,
    Reach,
    Tables,
    Triggers,
    Lifetimes,
    Settings,
}

fn changes(old: &Facts, new: &Facts) -> BTreeMap<Section, String> {
    let mut changes = BTreeMap::<_, String>::new();
    for fact @ (section, text) in old.present.symmetric_difference(&new.present) {
        let sign = if new.present.contains(fact) { '+' } else { '-' };
        *changes.entry(*section).or_default() += &format!("{sign} {}\n", one_line(text));
    }
    for (fact @ (section, name), before) in &old.values {
        if let Some(after) = new.values.get(fact).filter(|after| *after != before) {
            *changes.entry(*section).or_default() +=
                &(one_line(&format!("~ {name}: {before} -> {after}")) + "\n");
        }
    }
    changes
}
