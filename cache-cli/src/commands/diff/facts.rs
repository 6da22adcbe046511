//! What two schemas are compared by.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use cache_schema::plumbing::model::{Accessor, Column, Edge, IdIx, Key, Schema, Word};
use cache_schema::plumbing::spoken;

use super::{Section, sql};
use crate::commands::wording::{id_list, joined};

/// A schema as statements that do not depend on the file's layout.
#[derive(Default)]
pub struct Facts {
    /// What is gained or lost.
    pub present: BTreeSet<(Section, String)>,
    /// What is changed, and is only compared if both schemas have it.
    pub values: BTreeMap<(Section, String), String>,
}

impl Facts {
    pub fn of(schema: &Schema) -> Self {
        let mut facts = Self::default();
        facts.declarations(schema);
        facts.events(schema);
        facts.tables(schema);
        sql::add_facts(&mut facts, schema);
        for key in &schema.keys {
            facts.key(schema, key);
            facts.lifetimes(key);
        }
        facts
    }

    pub fn has(&mut self, section: Section, fact: String) {
        self.present.insert((section, fact));
    }

    pub fn set(
        &mut self,
        section: Section,
        owner: &str,
        fields: impl IntoIterator<Item = (&'static str, String)>,
    ) {
        for (field, value) in fields {
            let value = if value.is_empty() {
                "none".to_owned()
            } else {
                value
            };
            self.values
                .insert((section, format!("{owner} {field}")), value);
        }
    }

    fn declare(
        &mut self,
        kind: &str,
        name: &str,
        fields: impl IntoIterator<Item = (&'static str, String)>,
    ) {
        let owner = format!("{kind} {name}");
        self.set(Section::Settings, &owner, fields);
        self.has(Section::Declarations, owner);
    }

    fn declarations(&mut self, schema: &Schema) {
        let tenant = id_list(schema, schema.tenant.as_slice());
        self.set(
            Section::Settings,
            "the",
            [("namespace", schema.namespace.clone()), ("tenant", tenant)],
        );
        for id in &schema.ids {
            self.declare(
                "id",
                &id.name.text,
                [
                    ("form", id.form.name().to_owned()),
                    (
                        "type",
                        id.own_type.clone().map(|ty| ty.0).unwrap_or_default(),
                    ),
                    ("attrs", id.attrs.join(", ")),
                ],
            );
        }
        for fan_out in &schema.fan_outs {
            let ends = [
                ("from", id_list(schema, &fan_out.from)),
                ("to", id_list(schema, &[fan_out.to])),
            ];
            self.declare("fan-out", &fan_out.name.text, ends);
        }
        for token in &schema.tokens {
            let name = &token.name.text;
            self.declare(
                "token",
                name,
                [
                    ("ids", id_list(schema, &token.scope.ids)),
                    ("type", token.ty.0.clone()),
                ],
            );
            self.set(
                Section::Lifetimes,
                &format!("token {name}"),
                [("ttl", spoken(token.ttl))],
            );
        }
    }

    fn events(&mut self, schema: &Schema) {
        for event in schema.declared_events() {
            let name = &event.name.text;
            self.declare(
                "event",
                name,
                [
                    ("ids", id_set(schema, &event.ids)),
                    ("ranges", id_set(schema, &event.ranges)),
                ],
            );
            for edge in &event.edges {
                self.has(
                    Section::Edges,
                    format!("{name} -> {}", edge_text(schema, edge)),
                );
            }
            for &id in &event.flush {
                self.has(
                    Section::Edges,
                    format!("{name} flushes {}", schema[id].name.text),
                );
            }
        }
    }

    fn tables(&mut self, schema: &Schema) {
        for table in &schema.tables {
            let columns = table.columns.as_ref().map(|columns| {
                let columns = columns.iter().map(|(id, column)| match column {
                    Column::One(column) => format!("{} = {column}", schema[*id].name.text),
                    Column::Range(start, end) => {
                        format!("{} = {start}..{end}", schema[*id].name.text)
                    }
                });
                format!("{{{}}}", joined(&BTreeSet::from_iter(columns), ", "))
            });
            let watch = table
                .watch
                .as_ref()
                .map(|watch| joined(BTreeSet::from_iter(watch), ", "));
            let watch = watch.unwrap_or_else(|| "every column".to_owned());
            self.declare(
                "table",
                &table.name,
                [("columns", columns.unwrap_or_default()), ("watch", watch)],
            );
            for &(write, event) in &table.raises {
                self.has(
                    Section::Tables,
                    format!(
                        "{} {} raises {}",
                        table.name,
                        write.name(),
                        schema[event].name.text
                    ),
                );
            }
        }
    }

    fn key(&mut self, schema: &Schema, key: &Key) {
        let name = &key.name.text;
        let (accessor, key_type) = match &key.accessor {
            Accessor::Scalar => ("scalar", None),
            Accessor::Array => ("array", None),
            Accessor::Record(key_type) => ("record", Some(key_type)),
            Accessor::Nested(key_type) => ("nested", Some(key_type)),
        };
        let key_type = key_type.map(|ty| ty.as_ref().map_or("String", |ty| &ty.0));
        let lookups = |all| {
            let lookups = key.lookups.iter().filter(|lookup| lookup.all == all);
            Vec::from_iter(lookups.map(|lookup| format!("{} = {}", lookup.field.text, lookup.ty.0)))
                .join(", ")
        };
        self.declare(
            "key",
            name,
            [
                ("scope", key.scope.name.clone()),
                ("ids", id_list(schema, &key.ids)),
                ("optional", id_set(schema, &key.optional)),
                ("type", key.ty.0.clone()),
                ("accessor", accessor.to_owned()),
                ("key_type", key_type.unwrap_or_default().to_owned()),
                ("index", lookups(false)),
                ("group", lookups(true)),
                ("tags", id_set(schema, &key.tags)),
                ("dynamic", key.dynamic.to_string()),
                ("batch", key.batch.to_string()),
                (
                    "local_only",
                    key.local_only.map_or("false".to_owned(), |weight| {
                        format!("true, weighing {weight}")
                    }),
                ),
                ("version", key.version.to_string()),
                ("ttl_only", key.ttl_only.clone().unwrap_or_default()),
            ],
        );
        for &source in &key.from {
            self.has(
                Section::Edges,
                format!("{name} derives from {}", schema[source].name.text),
            );
        }
        for &event in &key.reached_by {
            let cause = match &schema[event].derived {
                Some(derived) => format!("table {}", derived.table),
                None => schema[event].name.text.clone(),
            };
            self.has(Section::Reach, format!("{cause} reaches {name}"));
        }
        for reads in &key.reads {
            for &write in &reads.on {
                self.has(
                    Section::Tables,
                    format!(
                        "{} {} is read by {name}",
                        schema[reads.table].name,
                        write.name()
                    ),
                );
            }
        }
    }

    fn lifetimes(&mut self, key: &Key) {
        let policy = &key.policy;
        let or_off = |duration: Option<Duration>| duration.map_or("off".to_owned(), spoken);
        self.set(
            Section::Lifetimes,
            &format!("key {}", key.name.text),
            [
                ("ttl", spoken(policy.ttl)),
                ("local_ttl", spoken(policy.local_ttl)),
                ("outage_ttl", spoken(policy.outage_ttl)),
                ("jitter", policy.jitter.to_string()),
                ("load_timeout", spoken(policy.load_timeout)),
                ("refresh_ahead", or_off(policy.refresh_ahead)),
                ("stale_on_error", or_off(policy.stale_on_error)),
                ("soft_timeout", or_off(policy.soft_timeout)),
                ("max_lag", or_off(policy.max_lag)),
            ],
        );
    }
}

pub fn edge_text(schema: &Schema, edge: &Edge) -> String {
    let mut text = schema[edge.key].name.text.clone();
    if !edge.every.is_empty() {
        text += &format!(" for every {}", id_set(schema, &edge.every));
    }
    if let Some(via) = edge.via {
        text += &format!(" via {}", schema[via].name.text);
    }
    if let Some(tag) = edge.tag {
        text += &format!(" tagged {}", schema[tag].name.text);
    }
    text
}

/// Ids whose order means nothing.
fn id_set(schema: &Schema, ids: &[IdIx]) -> String {
    joined(
        BTreeSet::from_iter(ids.iter().map(|&id| &schema[id].name.text)),
        ", ",
    )
}
