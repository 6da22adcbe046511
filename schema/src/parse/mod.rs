//! From TOML to declarations that keep their places. Nothing here looks at two declarations at once.

pub(crate) mod ast;
mod declarations;
mod fields;
mod key;
mod names;
mod nesting;
mod pasted;
mod quantities;
pub(crate) mod rust;
mod sql;
mod values;

use toml::de::DeTable;

use self::ast::{Decl, Document};
use self::fields::Fields;
use self::names::Naming;
use self::values::Value;
use crate::diagnostic::Code;
use crate::files::Files;
use crate::language::TOP_LEVEL;
use crate::limits;
use crate::report::{Report, shown};
use crate::source::Source;
use crate::spanned::{At, List};

pub(crate) fn parse(files: &mut Files, report: &mut Report) -> Option<Document> {
    let source = &files.schema().clone();
    report.flaw(source);
    let root = toml(source, report)?;
    if source.text().trim().is_empty() {
        let fix = "declare some keys, or check that this is the right file";
        report.add(Code::Unused, source.span(0..0), "the file is empty", fix);
    }

    let top = Fields::top_level(&root, source, &TOP_LEVEL, report);
    report.about("namespace");
    let namespace = top
        .read("namespace", report, names::namespace)
        .value()
        .cloned();
    report.about("tenant");
    let tenant = top.read("tenant", report, values::text).given().cloned();
    report.about("database");
    let database = top.read("database", report, |value, report| {
        values::word(value, "a database", report)
    });
    report.about("driver");
    let driver = top.read("driver", report, |value, report| {
        values::word(value, "a driver", report)
    });
    let mut sections = Sections {
        top,
        source,
        report,
    };
    Some(Document {
        namespace,
        tenant,
        database,
        driver,
        ids: sections.read("ids", Naming::Rust, declarations::id),
        scopes: sections.read("scopes", Naming::Label, declarations::scope),
        tiers: sections.read("tiers", Naming::Label, declarations::tier),
        keys: sections.read("keys", Naming::Rust, key::key),
        events: sections.read("events", Naming::Rust, declarations::event),
        fan_outs: sections.read("fan_outs", Naming::Rust, declarations::fan_out),
        tables: sections.read("tables", Naming::Sql, declarations::table),
        tokens: sections.read("tokens", Naming::Rust, declarations::token),
    })
}

struct Sections<'a> {
    top: Fields<'a>,
    source: &'a Source,
    report: &'a mut Report,
}

impl Sections<'_> {
    /// A section's declarations, sorted by name. Broken ones stay, so that references to them resolve.
    fn read<T>(
        &mut self,
        section: &'static str,
        naming: Naming,
        body: fn(Value<'_>, &mut Report) -> T,
    ) -> List<Decl<T>> {
        let mut list = List::default();
        for value in self.top.all(section) {
            self.report.about(section);
            let Some(entries) = values::entries(value, self.report) else {
                list.intact = false;
                continue;
            };
            for (name, value) in entries {
                self.report.about(&name.value);
                if list.items.len() == limits::DECLARATIONS {
                    let message = format!(
                        "`{section}` has more than {} declarations",
                        limits::DECLARATIONS
                    );
                    self.report
                        .add(Code::Limit, name.span, message, "split the schema in two");
                }
                let At { span, .. } = name;
                let mut name = names::name(&name, naming, self.report);
                name.line = self.source.line_of(span.start);
                list.items.push(Decl {
                    name,
                    span,
                    body: body(value, self.report),
                });
            }
        }
        list.items.sort_by(|a, b| a.name.text.cmp(&b.name.text));
        list
    }
}

/// Gives nothing if the file is not TOML: what the TOML parser recovers would only mislead.
fn toml<'a>(source: &'a Source, report: &mut Report) -> Option<DeTable<'a>> {
    if source.flaw().is_some() {
        return None;
    }
    if let Some(span) = nesting::too_deep(source) {
        let message = format!("this is nested more than {} deep", limits::TOML_NESTING);
        let fix = "close the brackets before it, or check that this is the right file";
        report.add(Code::Limit, span, message, fix);
        return None;
    }
    let (root, errors) = DeTable::parse_recoverable(source.text());
    report_syntax(&errors, source, report);
    errors.is_empty().then(|| root.into_inner())
}

fn report_syntax(errors: &[toml::de::Error], source: &Source, report: &mut Report) {
    let mut errors: Vec<_> = errors
        .iter()
        .map(|error| {
            (
                source.clamp(source.span(error.span().unwrap_or_default())),
                error.message(),
            )
        })
        .collect();
    errors.sort_by_key(|(span, _)| span.start);
    // After one mistake the parser often stumbles over the rest of the line.
    errors.dedup_by_key(|(span, _)| source.line_of(span.start));
    let mut resumed_at = 0;
    for (span, message) in errors {
        let fix = if message.starts_with("duplicate key") {
            "remove or rename one of the two"
        } else {
            "correct the TOML; the rest of the schema is checked once it parses"
        };
        let (message, fix) = pasted::cause(source, span).unwrap_or_else(|| (shown(message), fix));
        let line = source.line_around(span.start);
        // If the lines since the last mistake do not parse alone, this one is inside an open
        // bracket or string. The parser may never find the end of that, and blame every later line.
        if DeTable::parse(&source.text()[resumed_at..line.start]).is_err() {
            let unclosed = "or close a bracket or quote that an earlier line leaves open";
            report.add(Code::Syntax, span, message, fix).or(unclosed);
            break;
        }
        report.add(Code::Syntax, span, message, fix);
        resumed_at = line.end;
    }
}
