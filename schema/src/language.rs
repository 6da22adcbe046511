//! Every field of `cache.toml`. The parser takes its known and required fields from here, and
//! `cargo xtask codegen` makes the JSON Schema from it.
//!
//! To add a field, list it here, read it in `parse`, and run that command. A field's comment is what
//! an editor shows for it.

use self::Syntax::*;
use crate::model::{Database, Form, Word, Write, words};

/// A TOML table with a fixed set of fields.
#[derive(Debug)]
pub struct Section {
    /// The names of the fields that must be given.
    pub required: &'static [&'static str],
    own: &'static [FieldSpec],
    /// Another section, all of whose fields this one accepts as well.
    extends: Option<&'static Section>,
}

impl Section {
    /// Its fields, in the order in which messages list them.
    pub fn fields(&self) -> impl Iterator<Item = &'static FieldSpec> + Clone + use<> {
        let inherited = self.extends.map_or(&[][..], |section| section.own);
        self.own.iter().chain(inherited)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &'static str> + Clone + use<> {
        self.fields().map(|field| field.name)
    }
}

/// A field of a [`Section`].
#[derive(Debug)]
pub struct FieldSpec {
    /// Its name.
    pub name: &'static str,
    /// What its value looks like.
    pub syntax: Syntax,
    /// What it means, in whole sentences.
    pub about: &'static str,
}

/// What a value looks like, as far as an editor can check it.
#[derive(Debug)]
pub enum Syntax {
    /// Any string.
    Text,
    /// A string that matches this regular expression.
    Matching(&'static str),
    /// One of these strings.
    OneOf(&'static [&'static str]),
    /// `true` or `false`.
    Flag,
    /// An integer, 0 or more.
    Whole,
    /// A number, at least 0 and below 1.
    Share,
    /// A number of bytes, with or without a unit.
    Size,
    /// A duration.
    Duration,
    /// A duration, or `"off"`.
    DurationOrOff,
    /// One string, or an array of two.
    TextOrPair,
    /// An array.
    List(&'static Syntax),
    /// A table whose names are the user's own, and what one entry means.
    Named(&'static Syntax, &'static str),
    /// A table with fixed fields.
    Table(&'static Section),
    /// Such a table, or a string that stands for its first field.
    TableOrFirst(&'static Section),
    /// Any of these.
    AnyOf(&'static [Syntax]),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Driver {
    Sqlx,
}
words! { Driver { Sqlx = "sqlx" } }

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    Scalar,
    Array,
    Record,
    Nested,
}
words! { Shape { Scalar = "scalar", Array = "array", Record = "record", Nested = "nested" } }

macro_rules! sections {
    ($(
        $section:ident $(extends $base:ident)? $(requires [$($required:ident),*])? {
            $($(#[doc = $about:literal])+ $name:ident: $syntax:expr,)*
        }
    )*) => {$(
        #[doc = concat!("The fields of `", stringify!($section), "`.")]
        pub static $section: Section = Section {
            required: &[$($(stringify!($required)),*)?],
            own: &[$(FieldSpec {
                name: stringify!($name),
                syntax: $syntax,
                about: concat!($($about),+).trim_ascii_start(),
            }),*],
            extends: sections!(@base $($base)?),
        };
    )*};
    (@base) => { None };
    (@base $base:ident) => { Some(&$base) };
}

sections! {
    TOP_LEVEL {
        /// Further files of declarations, by their paths from this file's folder. They cannot set
        /// `namespace`, `tenant`, `database` or `driver`.
        include: List(&Text),
        /// The prefix of every Redis key. Default: "cache".
        namespace: Matching("^[A-Za-z0-9_.:-]{1,128}$"),
        /// The id that outbox rows, logs and admin routes call the tenant.
        tenant: Text,
        /// The dialect of every key's `sql`. "mysql" also stands for MariaDB.
        database: OneOf(Database::NAMES),
        /// Generates the provider of each key with `sql`, for this library.
        driver: OneOf(Driver::NAMES),
        /// The ids that keys and events are made of.
        ids: Named(
            &AnyOf(&[OneOf(Form::NAMES), Table(&ID)]),
            "An id: its form, or a table. `org` generates the type `OrgId`.",
        ),
        /// Named lists of ids that say whom a value belongs to.
        scopes: Named(&List(&Text), "The ids of a scope. The first decides the cluster slot."),
        /// Named sets of lifetimes.
        tiers: Named(&TableOrFirst(&TIER), "A tier: its `ttl` alone, or a table."),
        /// What is cached.
        keys: Named(
            &Table(&KEY),
            "A cached value. An event must reach it, unless it has `ttl_only`.",
        ),
        /// What happens to the data, and which keys that invalidates.
        events: Named(&Table(&EVENT), "A change to the data. Put a name with a dot in quotes."),
        /// Lookups for edges whose key has an id that the event lacks.
        fan_outs: Named(
            &Table(&FAN_OUT),
            "A query of yours that turns an event's ids into a list of another id.",
        ),
        /// Which events announce the changes of each database table.
        tables: Named(&Table(&TABLE), "A table, by its name in the database."),
        /// One-time tokens, each consumed once at most.
        tokens: Named(&Table(&TOKEN), "A kind of token. It has no provider and no events."),
    }

    ID requires [form] {
        /// What the id is made of, which decides how it is spelt in Redis. `int` is an i64.
        form: OneOf(Form::NAMES),
        /// Your own Rust type, in place of a generated one. It converts to and from the form.
        type: Text,
        /// Attributes for the generated type, without `#[]`, such as "derive(sqlx::Type)".
        attrs: List(&Text),
    }

    TIER requires [ttl] {
        /// The longest life of a value, such as "15m", "1h 30m" or "30 days".
        ttl: Duration,
        /// How long a process uses its copy without a check. "0s" checks on each read.
        /// Default: "100ms".
        local_ttl: Duration,
        /// Takes the place of `local_ttl` while Redis is unreachable.
        /// Default: "30s", or "0s" if `local_ttl` is zero.
        outage_ttl: Duration,
        /// The largest share taken off `ttl` at random. Default: 0.1.
        jitter: Share,
        /// How long the provider may take before the read fails. Default: "30s".
        load_timeout: Duration,
        /// A read this close to expiry reloads in the background. Default: "off".
        refresh_ahead: DurationOrOff,
        /// How long after expiry a value may stand in while its provider fails. Default: "off".
        stale_on_error: DurationOrOff,
        /// How long a reader that has a stand-in waits for the provider. Default: "off".
        soft_timeout: DurationOrOff,
        /// How long after a commit to the outbox a read may be stale, even with no relay. Default: "30s" for a key with `sql`, and otherwise "off".
        max_lag: DurationOrOff,
    }

    KEY extends TIER requires [scope, tier, type] {
        /// A scope from `[scopes]`. Its ids are the key's first.
        scope: Text,
        /// A tier from `[tiers]`. The key can override any of its fields.
        tier: Text,
        /// The Rust type of an item, or of the whole value of a scalar.
        type: Text,
        /// The value's shape: T, Vec<T>, HashMap<K, T> or HashMap<K, Vec<T>>. Default: "scalar".
        accessor: OneOf(Shape::NAMES),
        /// The Rust type of a record's or a nested record's keys. Default: "String".
        key_type: Text,
        /// Fields to find the first matching item by, as { field = "Type" }.
        /// For an array or a nested record.
        index: Named(&Text, "The Rust type of this field of the items."),
        /// Fields to find all matching items by, as { field = "Type" }.
        /// For an array or a nested record.
        group: Named(&Text, "The Rust type of this field of the items."),
        /// The key's ids beyond those of its scope.
        params: List(&Text),
        /// Those of `params` that may be absent. Their arguments are `Option`s.
        optional: List(&Text),
        /// The one `SELECT` that gives its value, in which `:org` stands for the id `org`. The
        /// build derives its events and triggers. Also { file = "…" }, or a table of named queries.
        sql: AnyOf(&[
            Text,
            Table(&QUERY_FILE),
            Named(&TableOrFirst(&QUERY_FILE), "A query: its text, or { file = \"…\" }."),
        ]),
        /// With `sql`: the tables whose writes may clear the key for all tenants, or true for any.
        wide: AnyOf(&[Flag, List(&Text)]),
        /// With `sql`: why the query may depend on what no trigger sees, such as the time, in words.
        unseen: Matching(r"\S"),
        /// With `sql`: false leaves the key's provider to you, despite the schema's `driver`.
        driver: Flag,
        /// The keys that it is derived from. Whatever invalidates them invalidates it.
        from: List(&Text),
        /// The tables that its provider reads. Their changes must reach the key.
        reads: List(&TableOrFirst(&READS)),
        /// The ids that the provider can attach to a value, for edges with `tag`.
        /// Turns `dynamic` on.
        tags: List(&Text),
        /// The provider returns Loaded<T>, with which it can shorten the lifetime or decline
        /// caching.
        dynamic: Flag,
        /// The provider can also load many entries in one call.
        batch: Flag,
        /// The value stays in the process, and needs no serde.
        local_only: Flag,
        /// What a `local_only` value counts as in the local tier: bytes, or a size such as
        /// "4 KiB". Default: 1024.
        weight: Size,
        /// Raise it when the type's meaning changes, so that older values are not read. Default: 0.
        version: Whole,
        /// Why no event reaches this key, in words. It then relies on expiry alone.
        ttl_only: Matching(r"\S"),
        /// Becomes the rustdoc of the generated item.
        doc: Text,
    }

    QUERY_FILE requires [file] {
        /// The file that holds the query, by its path from this file's folder.
        file: Text,
    }

    READS requires [table] {
        /// A table from `[tables]`.
        table: Text,
        /// The writes that can change the value. Default: all three.
        on: List(&OneOf(Write::NAMES)),
        /// Why no update of this table can move a row into a value, in words. An edge with `tag`
        /// is then enough for its updates.
        tags_suffice: Matching(r"\S"),
    }

    EVENT {
        /// The keys that it invalidates. Each id of a key comes from the event, `every` or `via`.
        invalidates: List(&TableOrFirst(&EDGE)),
        /// The ids that the event carries.
        ids: List(&Text),
        /// The int or date ids that it carries as a range, without its end.
        ranges: List(&Text),
        /// Clears every key that has one of these ids. This does not count as reaching a key.
        flush: List(&Text),
        /// Becomes the rustdoc of the generated item.
        doc: Text,
    }

    EDGE requires [key] {
        /// The key to invalidate.
        key: Text,
        /// The key's ids that may have any value, or "*" for all that the event lacks, except the tenant.
        every: AnyOf(&[List(&Text), OneOf(&["*"])]),
        /// A fan-out that supplies the values of one of the key's ids.
        via: Text,
        /// Invalidates only the entries tagged with the event's value of this id.
        tag: Text,
    }

    FAN_OUT requires [from, to] {
        /// The event's ids that it is given.
        from: List(&Text),
        /// The id that it returns a list of.
        to: Text,
        /// Becomes the rustdoc of the generated item.
        doc: Text,
    }

    TABLE {
        /// The event for whichever of `insert`, `update` and `delete` is not given.
        changes: Text,
        /// The event that announces a new row.
        insert: Text,
        /// The event that announces a changed row.
        update: Text,
        /// The event that announces a deleted row.
        delete: Text,
        /// Where a row keeps the ids of its events. With it, triggers can be generated.
        columns: Named(
            &TextOrPair,
            "The column that holds this id, or a range's start and end columns.",
        ),
        /// An update counts only if it changes one of these columns, or an id.
        watch: List(&Text),
    }

    TOKEN requires [scope, type, ttl] {
        /// The scope whose ids a token is bound to.
        scope: Text,
        /// The Rust type of the value that a token stands for.
        type: Text,
        /// How long a token can be consumed, such as "10m".
        ttl: Duration,
        /// Becomes the rustdoc of the generated item.
        doc: Text,
    }
}
