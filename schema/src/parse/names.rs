//! What may be a name.

use heck::{ToSnakeCase, ToUpperCamelCase};

use super::values::{self, Value};
use crate::diagnostic::Code;
use crate::limits;
use crate::model::Name;
use crate::report::{Report, shown};
use crate::source::Span;
use crate::spanned::Ref;

/// Where a name ends up, which decides what it may hold.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Naming {
    /// In identifiers.
    Rust,
    /// Only in the schema and in reports.
    Label,
    /// In SQL, quoted.
    Sql,
}

/// The name, with its Rust spellings if it needs them and can have them. The caller sets its place.
pub(super) fn name(typed: &Ref, naming: Naming, report: &mut Report) -> Name {
    let mut name = Name {
        text: typed.value.clone(),
        snake: String::new(),
        camel: String::new(),
        file: None,
        line: 0,
    };
    if naming == Naming::Sql {
        is_sql_name(&typed.value, typed.span, report);
    } else if is_label(typed, report) && naming == Naming::Rust {
        let snake = typed.value.to_snake_case();
        if !snake.starts_with(|c: char| c.is_ascii_alphabetic()) {
            let message = format!("`{}` cannot be a Rust name", typed.value);
            report.invalid(typed.span, message, "start it with a letter");
        } else if matches!(&*snake, "self" | "crate" | "super") {
            let message = format!(
                "`{}` cannot be a Rust name, not even as `r#{snake}`",
                typed.value
            );
            report.invalid(typed.span, message, "choose another name");
        } else {
            (name.snake, name.camel) = (snake, typed.value.to_upper_camel_case());
        }
    }
    name
}

fn is_label(typed: &Ref, report: &mut Report) -> bool {
    let fix = "use ASCII letters, digits, `_`, `-` and `.`";
    if typed.value.is_empty() {
        report.invalid(typed.span, "a name cannot be empty", fix);
    } else if let Some(odd) = typed.value.chars().find(|&c| !is_name_char(c)) {
        report.invalid(
            typed.span,
            format!("the name `{}` cannot hold {odd:?}", shown(&typed.value)),
            fix,
        );
    } else if typed.value.len() > limits::NAME_BYTES {
        let message = format!("this name is longer than {} characters", limits::NAME_BYTES);
        report.add(Code::Limit, typed.span, message, "shorten it");
    } else {
        return true;
    }
    false
}

fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | '-' | '.')
}

fn is_sql_name(name: &str, span: Span, report: &mut Report) -> bool {
    let valid = !name.is_empty() && !name.contains('\0');
    if !valid {
        report.invalid(
            span,
            "the name of a table or column cannot be empty or hold a NUL",
            "write it as the database does",
        );
    }
    valid
}

pub(super) fn column(value: Value<'_>, report: &mut Report) -> Option<String> {
    values::text(value, report).filter(|name| is_sql_name(name, value.span, report))
}

pub(super) fn namespace(value: Value<'_>, report: &mut Report) -> Option<String> {
    let text = values::text(value, report)?;
    if (1..=limits::NAME_BYTES).contains(&text.len())
        && text.chars().all(|c| is_name_char(c) || c == ':')
    {
        return Some(text);
    }
    let fix = format!(
        "use 1 to {} of the ASCII letters, digits, `_`, `-`, `.` and `:`",
        limits::NAME_BYTES
    );
    report.invalid(
        value.span,
        format!("`{}` cannot be a namespace", shown(&text)),
        fix,
    );
    None
}
