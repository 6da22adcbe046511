//! Gathers each section's declarations from all the files.

use super::ast::{Decl, Document};
use super::fields::Fields;
use super::names::{self, Naming};
use super::values::{self, Value};
use super::{declarations, key};
use crate::diagnostic::Code;
use crate::limits;
use crate::report::{Report, shown};
use crate::source::{FileIx, Source};
use crate::spanned::List;

/// Adds the declarations of one file.
pub(super) fn add(top: &Fields<'_>, source: &Source, to: &mut Document, report: &mut Report) {
    use declarations::{event, fan_out, id, scope, table, tier, token};
    let mut file = File {
        top,
        source,
        report,
    };
    file.read("ids", Naming::Rust, id, &mut to.ids);
    file.read("scopes", Naming::Label, scope, &mut to.scopes);
    file.read("tiers", Naming::Label, tier, &mut to.tiers);
    file.read("keys", Naming::Rust, key::key, &mut to.keys);
    file.read("events", Naming::Rust, event, &mut to.events);
    file.read("fan_outs", Naming::Rust, fan_out, &mut to.fan_outs);
    file.read("tables", Naming::Sql, table, &mut to.tables);
    file.read("tokens", Naming::Rust, token, &mut to.tokens);
}

struct File<'a> {
    top: &'a Fields<'a>,
    source: &'a Source,
    report: &'a mut Report,
}

impl File<'_> {
    /// Broken declarations stay, so that references to them resolve.
    fn read<T>(
        &mut self,
        section: &'static str,
        naming: Naming,
        body: fn(Value<'_>, &mut Report) -> T,
        list: &mut List<Decl<T>>,
    ) {
        let is_included = self.source.file() != FileIx::SCHEMA;
        for value in self.top.all(section) {
            self.report.about(section);
            let Some(entries) = values::entries(value, self.report) else {
                list.intact = false;
                continue;
            };
            for (name, value) in entries {
                self.report.about(&name.value);
                let span = name.span;
                if list.items.len() == limits::DECLARATIONS {
                    let message = format!(
                        "`{section}` has more than {} declarations",
                        limits::DECLARATIONS
                    );
                    let fix = "divide them between two caches";
                    self.report.add(Code::Limit, span, message, fix);
                }
                let mut name = names::name(&name, naming, self.report);
                name.file = is_included.then(|| self.source.shown_as().to_owned());
                name.line = self.source.line_of(span.start);
                list.items.push(Decl {
                    name,
                    span,
                    body: body(value, self.report),
                });
            }
        }
    }
}

/// Sorts each section by name, and reports each name that it has twice.
pub(super) fn sort(document: &mut Document, report: &mut Report) {
    sort_section("id", &mut document.ids, report);
    sort_section("scope", &mut document.scopes, report);
    sort_section("tier", &mut document.tiers, report);
    sort_section("key", &mut document.keys, report);
    sort_section("event", &mut document.events, report);
    sort_section("fan-out", &mut document.fan_outs, report);
    sort_section("table", &mut document.tables, report);
    sort_section("token", &mut document.tokens, report);
}

fn sort_section<T>(kind: &str, list: &mut List<Decl<T>>, report: &mut Report) {
    list.items.sort_by(|a, b| a.name.text.cmp(&b.name.text));
    let written = list.len();
    list.items.dedup_by(|again, first| {
        let is_same = again.name.text == first.name.text;
        if is_same {
            let message = format!("{kind} `{}` is declared twice", shown(&first.name.text));
            let fix = "merge the two or rename one; every file can use what another declares";
            report.about(&first.name.text);
            report
                .add(Code::NameClash, again.span, message, fix)
                .see(first.span, "the first is here");
        }
        is_same
    });
    list.intact &= list.len() == written;
}
