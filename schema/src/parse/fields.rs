//! A TOML table with a fixed set of fields.

use toml::de::{DeTable, DeValue};

use super::values::{self, Value};
use crate::diagnostic::Code;
use crate::language::Section;
use crate::nearest::nearest;
use crate::report::{Report, listed, shown};
use crate::source::{Source, Span};
use crate::spanned::{Field, List};

pub(super) struct Fields<'a> {
    section: &'static Section,
    /// Fields by their right names. A misspelt one is here too, after those spelt right: it has
    /// been reported, and reading it as meant spares the errors that its absence would cause.
    found: Vec<(&'static str, Value<'a>)>,
    /// Where the table is named, or `None` if it is not a table after all.
    place: Option<Span>,
    /// Unknown fields that resemble no known one.
    strays: Vec<Value<'a>>,
}

impl<'a> Fields<'a> {
    pub fn of(value: Value<'a>, section: &'static Section, report: &mut Report) -> Self {
        let mut fields = Fields {
            section,
            found: Vec::new(),
            place: None,
            strays: Vec::new(),
        };
        let DeValue::Table(table) = value.toml else {
            let first = section.names().next().unwrap_or_default();
            value.expected::<()>("a table", &format!("`{{ {first} = … }}`"), report);
            return fields;
        };
        let written = values::fields_of(table, value.span.file);
        if let Some(inner) = unquoted_dotted_name(&written, section) {
            let name = format!("{}.{}", shown(value.name), shown(inner.name));
            let message = format!("unknown field `{}`", shown(inner.name));
            let fix = format!("a name with a dot in it needs quotes: `\"{name}\"`");
            report.add(Code::UnknownName, inner.name_span, message, fix);
            return fields;
        }
        fields.place = Some(value.name_span);
        for field in written {
            fields.take(field, report);
        }
        fields
            .found
            .sort_by_key(|(name, field)| *name != field.name);
        fields
    }

    pub fn top_level(
        table: &'a DeTable<'a>,
        source: &Source,
        section: &'static Section,
        report: &mut Report,
    ) -> Self {
        let start = source.span(0..0);
        let mut fields = Fields {
            section,
            found: Vec::new(),
            place: Some(start),
            strays: Vec::new(),
        };
        for field in values::fields_of(table, start.file) {
            report.about(field.name);
            fields.take(field, report);
        }
        fields
            .found
            .sort_by_key(|(name, field)| *name != field.name);
        fields
    }

    fn take(&mut self, field: Value<'a>, report: &mut Report) {
        let known = Vec::from_iter(self.section.names());
        if let Some(name) = known.iter().find(|name| **name == field.name) {
            self.found.push((name, field));
            return;
        }
        let mut message = format!("unknown field `{}`", shown(field.name));
        let fix = if let Some(at) = nearest(field.name, known.iter().copied()) {
            self.found.push((known[at], field));
            message += &format!("; did you mean `{}`?", known[at]);
            format!("write `{}`", known[at])
        } else {
            self.strays.push(field);
            format!(
                "the fields here are {}",
                listed(known.iter().copied(), "and")
            )
        };
        report.add(Code::UnknownName, field.name_span, message, fix);
    }

    /// The field, then any that seem to be misspellings of it.
    pub fn all(&self, name: &'static str) -> impl Iterator<Item = Value<'a>> {
        debug_assert!(
            self.section.names().any(|known| known == name),
            "`{name}` is not listed in language.rs"
        );
        self.found
            .iter()
            .filter(move |(found, _)| *found == name)
            .map(|(_, field)| *field)
    }

    pub fn has_strays(&self) -> bool {
        !self.strays.is_empty()
    }

    pub fn get(&self, name: &'static str) -> Option<Value<'a>> {
        self.all(name).next()
    }

    /// Reads a field, and reports its absence if the section requires it.
    pub fn read<T>(
        &self,
        name: &'static str,
        report: &mut Report,
        read: impl FnOnce(Value<'a>, &mut Report) -> Option<T>,
    ) -> Field<T> {
        let Some(field) = self.get(name) else {
            return match self.place {
                Some(place) if self.section.required.contains(&name) => {
                    let fix = format!("add `{name} = …`");
                    report.invalid(place, format!("missing field `{name}`"), fix);
                    Field::Broken
                }
                Some(_) => Field::Absent,
                None => Field::Broken,
            };
        };
        // The guess at a misspelt field may be wrong, so its value is not complained about.
        let mut unheard = Report::default();
        let report = if field.name == name {
            report
        } else {
            &mut unheard
        };
        read(field, report).map_or(Field::Broken, |value| Field::Given(field.at(value)))
    }

    pub fn list<T>(
        &self,
        name: &'static str,
        report: &mut Report,
        read: impl Fn(Value<'a>, &mut Report) -> Option<T>,
    ) -> List<T> {
        // An array under an unknown name may have been meant as any list that is absent.
        let stray_list = self
            .strays
            .iter()
            .any(|stray| matches!(stray.toml, DeValue::Array(_)));
        match self.read(name, report, |field, report| {
            Some(values::list(field, report, read))
        }) {
            Field::Given(list) => list.value,
            Field::Absent if !stray_list => List::default(),
            Field::Absent | Field::Broken => List::broken(),
        }
    }
}

/// `[events.member.added]` declares the event `member`, with nothing in it but a table `added`.
fn unquoted_dotted_name<'a>(written: &[Value<'a>], section: &Section) -> Option<Value<'a>> {
    let is_stray_table = |field: &Value<'_>| {
        matches!(field.toml, DeValue::Table(_)) && section.names().all(|name| name != field.name)
    };
    written
        .first()
        .copied()
        .filter(|_| written.iter().all(is_stray_table))
}
