//! The runtime's descriptor of a checked schema, as the generator would write it.

use cache_runtime::plumbing::*;
use cache_schema::plumbing::model as checked;

fn all<T, U>(items: &'static [T], each: impl Fn(&'static T) -> U) -> &'static [U] {
    items.iter().map(each).collect::<Vec<_>>().leak()
}

fn id(id: &checked::IdIx) -> IdIx {
    IdIx(id.0)
}

pub fn describe(schema: &checked::Schema) -> &'static Graph {
    let schema: &'static checked::Schema = Box::leak(Box::new(schema.clone()));
    Box::leak(Box::new(Graph {
        namespace: &schema.namespace,
        tenant: schema.tenant.as_ref().map(id),
        fingerprint: schema.fingerprint,
        ids: all(&schema.ids, |id| IdDesc {
            name: &id.name.text,
            form: form(id.form),
            scoped: id.scoped,
        }),
        keys: all(&schema.keys, key),
        events: all(&schema.events, event),
        tables: all(&schema.tables, table),
        fan_outs: all(&schema.fan_outs, |fan_out| FanOutDesc {
            name: &fan_out.name.text,
            from: all(&fan_out.from, id),
            to: id(&fan_out.to),
        }),
        tokens: all(&schema.tokens, |token| TokenDesc {
            name: &token.name.text,
            ids: all(&token.scope.ids, id),
            ttl: token.ttl,
        }),
    }))
}

fn form(form: checked::Form) -> Form {
    match form {
        checked::Form::Uuid => Form::Uuid,
        checked::Form::String => Form::String,
        checked::Form::Int => Form::Int,
        checked::Form::Date => Form::Date,
    }
}

fn key(key: &'static checked::Key) -> KeyDesc {
    let checked::Policy {
        ttl,
        local_ttl,
        outage_ttl,
        jitter,
        load_timeout,
        refresh_ahead,
        stale_on_error,
        soft_timeout,
        ..
    } = key.policy;
    KeyDesc {
        name: &key.name.text,
        ids: all(&key.ids, id),
        scope_len: key.scope.ids.len(),
        policy: Policy {
            ttl,
            local_ttl,
            outage_ttl,
            jitter,
            load_timeout,
            refresh_ahead,
            stale_on_error,
            soft_timeout,
        },
        sources: all(&key.from, |source| KeyIx(source.0)),
        guards: all(&key.guards, |guard| {
            GuardDesc(guard.key.map(|key| KeyIx(key.0)), all(&guard.ids, id))
        }),
        tags: all(&key.tags, id),
        tag_guards: all(&key.tag_guards, |guard| {
            TagGuardDesc(id(&guard.tag), all(&guard.ids, id))
        }),
        local_only: key.local_only,
        fingerprint: key.fingerprint,
    }
}

fn event(event: &'static checked::Event) -> EventDesc {
    EventDesc {
        name: &event.name.text,
        ids: all(&event.ids, id),
        ranges: all(&event.ranges, id),
        edges: all(&event.edges, |edge| EdgeDesc {
            key: KeyIx(edge.key.0),
            every: all(&edge.every, id),
            via: edge.via.map(|via| FanOutIx(via.0)),
            tag: edge.tag.as_ref().map(id),
        }),
        flush: all(&event.flush, id),
    }
}

fn table(table: &'static checked::Table) -> TableDesc {
    let column = |(at, column): &'static (_, _)| match column {
        checked::Column::One(name) => (id(at), Column::One(name)),
        checked::Column::Range(start, end) => (id(at), Column::Range(start, end)),
    };
    let write = |write: &checked::Write| match write {
        checked::Write::Insert => Write::Insert,
        checked::Write::Update => Write::Update,
        checked::Write::Delete => Write::Delete,
    };
    TableDesc {
        name: &table.name,
        columns: table.columns.as_ref().map(|columns| all(columns, column)),
        raises: all(&table.raises, |(kind, event)| {
            (write(kind), EventIx(event.0))
        }),
        watch: table.watch.as_ref().map(|watch| all(watch, String::as_str)),
    }
}
