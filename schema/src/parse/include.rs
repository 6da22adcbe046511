//! The field `include`.

use toml::de::{DeTable, DeValue};

use super::fields::Fields;
use super::values::{self, reference};
use crate::files::Files;
use crate::report::Report;
use crate::source::Source;
use crate::spanned::{Field, List};

/// The files that `include` names.
pub(super) fn load(top: &Fields<'_>, files: &mut Files, report: &mut Report) -> List<Source> {
    report.about("include");
    let names = top.read("include", report, |value, report| {
        Some(values::list(value, report, reference))
    });
    let names = match names {
        Field::Given(names) => names.value,
        Field::Absent => List::default(),
        Field::Broken => List::broken(),
    };
    let items = Vec::from_iter(names.iter().filter_map(|name| files.require(name, report)));
    List {
        intact: names.intact && items.len() == names.len(),
        items,
    }
}

/// Reports a list of files that was written below a `[header]`, which makes it a field of that table.
pub(super) fn is_misplaced(root: &DeTable<'_>, source: &Source, report: &mut Report) -> bool {
    let is_file = |name: &str| name.ends_with(".toml");
    let mut tables = Vec::from_iter(root.values().filter_map(|value| value.get_ref().as_table()));
    while let Some(table) = tables.pop() {
        for (name, value) in table {
            match value.get_ref() {
                DeValue::Table(inner) => tables.push(inner),
                DeValue::Array(items)
                    if name.get_ref() == "include"
                        && (items.iter())
                            .any(|item| item.get_ref().as_str().is_some_and(is_file)) =>
                {
                    report.about("include");
                    report.invalid(
                        source.span(name.span()),
                        "`include` is below a header, so it is a field of that table",
                        "move it above the file's first `[header]`",
                    );
                    return true;
                }
                _ => {}
            }
        }
    }
    false
}
