//! From TOML to declarations that keep their places. Nothing here looks inside two declarations at once.

pub(crate) mod ast;
mod declarations;
mod fields;
mod include;
mod key;
mod names;
mod nesting;
mod pasted;
mod quantities;
pub(crate) mod rust;
mod sections;
mod sql;
mod values;

use std::collections::{BTreeSet, VecDeque};

use toml::de::DeTable;

use self::ast::Document;
use self::fields::Fields;
use crate::diagnostic::Code;
use crate::files::Files;
use crate::language::TOP_LEVEL;
use crate::limits;
use crate::report::{Report, shown};
use crate::source::{FileIx, Source};
use crate::spanned::{Field, List};

/// Reads the schema's main file and those that it includes, each of them once. Gives nothing if one
/// is missing or is not TOML, since every use of its declarations would look like a mistake.
pub(crate) fn parse(files: &mut Files, report: &mut Report) -> Option<Document> {
    report.flaw(files.schema());
    let (mut document, mut intact) = (Document::default(), true);
    let mut waiting = VecDeque::from([files.schema().clone()]);
    let mut seen = BTreeSet::new();
    while let Some(source) = waiting.pop_front() {
        if seen.insert(source.file()) {
            let included = file(&source, &mut document, files, report);
            intact &= included.intact;
            waiting.extend(included.items);
        }
    }
    sections::sort(&mut document, report);
    intact.then_some(document)
}

/// Adds one file to the document, and gives the files that it includes.
fn file(
    source: &Source,
    document: &mut Document,
    files: &mut Files,
    report: &mut Report,
) -> List<Source> {
    report.about("");
    let Some(root) = toml(source, report) else {
        return List::broken();
    };
    if source.text().trim().is_empty() {
        let fix = "declare some keys, or check that this is the right file";
        report.add(Code::Unused, source.span(0..0), "the file is empty", fix);
    }
    if include::is_misplaced(&root, source, report) {
        return List::broken();
    }
    let top = Fields::top_level(&root, source, &TOP_LEVEL, report);
    if source.file() == FileIx::SCHEMA {
        settings(&top, document, report);
    } else {
        refuse_settings(&top, files.schema(), document, report);
    }
    sections::add(&top, source, document, report);
    include::load(&top, files, report)
}

fn settings(top: &Fields<'_>, document: &mut Document, report: &mut Report) {
    report.about("namespace");
    document.namespace = top
        .read("namespace", report, names::namespace)
        .value()
        .cloned();
    report.about("tenant");
    document.tenant = top.read("tenant", report, values::text).given().cloned();
    report.about("database");
    document.database = top.read("database", report, |value, report| {
        values::word(value, "a database", report)
    });
    report.about("driver");
    document.driver = top.read("driver", report, |value, report| {
        values::word(value, "a driver", report)
    });
}

/// A setting holds for every key, and in an included file it would seem to hold for that file's.
fn refuse_settings(top: &Fields<'_>, main: &Source, document: &mut Document, report: &mut Report) {
    for name in ["namespace", "tenant", "database", "driver"] {
        if let Some(field) = top.get(name).filter(|field| field.name == name) {
            let message =
                format!("`{name}` is for the whole schema, so an included file cannot set it");
            let fix = format!("set it only in {}", shown(main.shown_as()));
            report.about(name);
            report.invalid(field.name_span, message, fix);
        }
    }
    if top.get("database").is_some() && document.database.is_absent() {
        document.database = Field::Broken;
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
