//! A key's queries, and the reasons for each edge that the build derived from them.

use cache_schema::plumbing::model::{Derivation, Event, KeySql, Provider, Schema};

use super::{Page, Row, row};
use crate::commands::wording::{one_line, watched_writes};

pub fn facts(sql: &KeySql) -> [Row; 2] {
    let provider = match sql.provider {
        Provider::Generated { .. } => "generated".to_owned(),
        Provider::Own => "your own".to_owned(),
        Provider::NotGenerated(reason) => format!("your own, since {reason}"),
    };
    let unseen = one_line(sql.unseen.as_deref().unwrap_or_default());
    [row("provider", provider), row("unseen", unseen)]
}

pub fn queries(page: &mut Page, sql: &KeySql) {
    for query in &sql.queries {
        let name = query.name.as_ref().map_or("", |name| &name.text);
        let lines = query.written.trim().lines().map(|line| {
            let indent = line.len() - line.trim_start_matches([' ', '\t']).len();
            row(" ".repeat(indent) + &one_line(line), "")
        });
        page.section(format!("Query {name}").trim_end(), lines.collect());
    }
}

/// A section for each way in which a row raises the event. A declared event has none.
pub fn derivations(page: &mut Page, schema: &Schema, event: &Event) {
    let derivations = event.derived.iter().flat_map(|it| &it.derivations);
    for (at, derivation) in derivations.enumerate() {
        let also = if at == 0 { "" } else { "also " };
        let heading = format!("When {} is {also}raised", one_line(&event.name.text));
        page.section(&heading, reasons(schema, derivation));
    }
}

fn reasons(schema: &Schema, derivation: &Derivation) -> Vec<Row> {
    let mut rows = vec![row("on", one_line(&watched_writes(derivation)))];
    for (label, texts) in [
        ("because", &derivation.predicates),
        ("lookup", &derivation.lookup),
    ] {
        let labels = std::iter::once(label).chain(std::iter::repeat(""));
        rows.extend(
            labels
                .zip(texts)
                .map(|(label, text)| row(label, one_line(text))),
        );
    }
    for (id, column) in &derivation.bound {
        let id = &schema[*id].name.text;
        rows.push(match column {
            Some(column) => row(format!("one {id}"), one_line(column)),
            None => row(format!("no {id}"), "the entry without it"),
        });
    }
    for (id, why) in &derivation.unbound {
        let id = &schema[*id].name.text;
        rows.push(row(format!("every {id}"), one_line(why)));
    }
    rows
}
