//! A checked schema. Every reference in it resolves, so its readers have no user errors to report.
//!
//! Each list of declarations is sorted by name, so nothing depends on the layout of the file. The
//! events that the build derives from queries come after the declared ones.

mod selection;
mod sql;
mod words;

use std::time::Duration;

pub use self::selection::Selection;
pub use self::sql::{Database, Derivation, Derived, KeySql, Provider, Query};
pub use self::words::Word;
pub(crate) use self::words::words;

/// A whole `cache.toml`, with the files that it includes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Schema {
    /// The prefix of every Redis key.
    pub namespace: String,
    /// The id that logs and admin routes call the tenant.
    pub tenant: Option<IdIx>,
    /// The dialect of the keys' queries.
    pub database: Option<Database>,
    /// The JSON of `cache_sql::Plan`, for the outbox. It is empty if no key has `sql`.
    pub sql_plan: String,
    /// `[ids]`.
    pub ids: Vec<Id>,
    /// `[keys.*]`.
    pub keys: Vec<Key>,
    /// `[events.*]`.
    pub events: Vec<Event>,
    /// `[fan_outs.*]`.
    pub fan_outs: Vec<FanOut>,
    /// `[tables.*]`.
    pub tables: Vec<Table>,
    /// `[tokens.*]`.
    pub tokens: Vec<Token>,
    /// Differs between two schemas whenever an event could delete different guards in them.
    pub fingerprint: u64,
}

impl Schema {
    /// The events of `[events]`, without those that the build derived.
    pub fn declared_events(&self) -> &[Event] {
        &self.events[..self.events.partition_point(|event| event.derived.is_none())]
    }
}

macro_rules! positions {
    ($($position:ident: $list:ident of $item:ident),*) => {$(
        #[doc = concat!("A position in [`Schema::", stringify!($list), "`].")]
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $position(pub usize);

        impl std::ops::Index<$position> for Schema {
            type Output = $item;
            fn index(&self, at: $position) -> &$item {
                &self.$list[at.0]
            }
        }
    )*};
}
positions!(
    IdIx: ids of Id,
    KeyIx: keys of Key,
    EventIx: events of Event,
    FanOutIx: fan_outs of FanOut,
    TableIx: tables of Table
);

/// The name of a declaration or of an indexed field.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Name {
    /// As typed: ASCII letters, digits, `_`, `-` and `.`.
    pub text: String,
    /// In snake_case, without `r#`. It is a valid identifier, plain or raw.
    pub snake: String,
    /// In UpperCamelCase. It is a valid plain identifier.
    pub camel: String,
    /// The included file that has the declaration, as diagnostics name it. It is none for the
    /// schema's main file.
    pub file: Option<String>,
    /// The line of the declaration, from 1.
    pub line: usize,
}

/// The text of a Rust type. It parses as a `syn::Type`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RustType(pub String);

impl RustType {
    /// Whether it is written as an `Option<…>`.
    pub fn is_option(&self) -> bool {
        let path = syn::parse_str::<syn::Path>(&self.0);
        path.is_ok_and(|path| path.segments.last().is_some_and(|it| it.ident == "Option"))
    }
}

/// What an id is made of, which decides how it is spelt in the store.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// A UUID.
    Uuid,
    /// Text.
    String,
    /// An `i64`.
    Int,
    /// A calendar date.
    Date,
    /// A flag.
    Bool,
}

/// An entry of `[ids]`. Its Rust name is `{camel}Id`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Id {
    /// Its name.
    pub name: Name,
    /// Its form.
    pub form: Form,
    /// The user's own type, in place of a generated newtype.
    pub own_type: Option<RustType>,
    /// Attributes for the newtype, without `#[]`. Each parses as a `syn::Meta`.
    pub attrs: Vec<String>,
    /// Whether some scope has it, so that it can be flushed.
    pub scoped: bool,
}

/// An entry of `[scopes]`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Scope {
    /// Its name.
    pub name: String,
    /// Its ids, in order.
    pub ids: Vec<IdIx>,
}

/// A key's tier, with the key's overrides and the defaults applied.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Policy {
    /// The tier's name.
    pub tier: String,
    /// Longest life of a value.
    pub ttl: Duration,
    /// Longest use of a local copy without a check.
    pub local_ttl: Duration,
    /// The same while the store is unreachable.
    pub outage_ttl: Duration,
    /// Largest share taken off `ttl` at random: at least 0 and below 1.
    pub jitter: f64,
    /// Longest run of the provider.
    pub load_timeout: Duration,
    /// A read this close to expiry reloads in the background.
    pub refresh_ahead: Option<Duration>,
    /// How long past expiry a value may stand in for a failing provider.
    pub stale_on_error: Option<Duration>,
    /// How long a reader with a stand-in at hand waits for the provider.
    pub soft_timeout: Option<Duration>,
    /// Longest staleness after a commit to the outbox.
    pub max_lag: Option<Duration>,
}

/// The shape of a key's value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Accessor {
    /// `T`.
    Scalar,
    /// `Vec<T>`.
    Array,
    /// `HashMap<K, T>`, with `K` if the schema gives a `key_type`; `String` otherwise.
    Record(Option<RustType>),
    /// `HashMap<K, Vec<T>>`, likewise.
    Nested(Option<RustType>),
}

/// A field of `index` or `group`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Lookup {
    /// The items' field.
    pub field: Name,
    /// The type it is looked up by. An `Option<…>` around it in the schema has been removed.
    pub ty: RustType,
    /// Whether it gives all matches (`group`) or the first (`index`).
    pub all: bool,
}

/// A kind of write to a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Write {
    /// `INSERT`.
    Insert,
    /// `UPDATE`.
    Update,
    /// `DELETE`.
    Delete,
}

/// An entry of a key's `reads`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Reads {
    /// The table.
    pub table: TableIx,
    /// The writes that can change the key's value.
    pub on: Vec<Write>,
}

/// One way to invalidate an entry.
///
/// With no key and no id it is the namespace's epoch; with no key and one id, that id's flush.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Guard {
    /// The key it belongs to.
    pub key: Option<KeyIx>,
    /// The ids it keeps, sorted.
    pub ids: Vec<IdIx>,
}

/// One way to invalidate the entries that carry a value tag.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct TagGuard {
    /// The id of the tag.
    pub tag: IdIx,
    /// The scope's ids, less the edge's `every`, sorted.
    pub ids: Vec<IdIx>,
}

/// An entry of `[keys]`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Key {
    /// Its name.
    pub name: Name,
    /// Its `doc`.
    pub doc: Option<String>,
    /// Its scope.
    pub scope: Scope,
    /// The scope's ids, then `params`.
    pub ids: Vec<IdIx>,
    /// Those of its `params` that may be absent.
    pub optional: Vec<IdIx>,
    /// Its `sql`.
    pub sql: Option<KeySql>,
    /// Its lifetimes.
    pub policy: Policy,
    /// The shape of its value.
    pub accessor: Accessor,
    /// The item type, or the whole value of a scalar.
    pub ty: RustType,
    /// `index` and `group`, sorted by field.
    pub lookups: Vec<Lookup>,
    /// The keys it is derived from, in the order written.
    pub from: Vec<KeyIx>,
    /// The tables its provider reads.
    pub reads: Vec<Reads>,
    /// The ids its provider may tag a value with.
    pub tags: Vec<IdIx>,
    /// Whether the provider returns `Loaded<T>`. True if it has `tags`.
    pub dynamic: bool,
    /// Whether the provider also loads many entries in one call.
    pub batch: bool,
    /// For a `local_only` key, the bytes that a value counts as.
    pub local_only: Option<u64>,
    /// Its `version`, or 0.
    pub version: u64,
    /// Why no event reaches it.
    pub ttl_only: Option<String>,
    /// Every guard of an entry, its sources' included. The first is the entry's own, with all of
    /// the key's ids; the rest are sorted and distinct.
    pub guards: Vec<Guard>,
    /// The guards of its own value tags, sorted and distinct.
    pub tag_guards: Vec<TagGuard>,
    /// The events that reach it, directly or through `from`, sorted. Flushes are left out.
    pub reached_by: Vec<EventIx>,
    /// Differs whenever two builds must not read each other's stored values of this key.
    pub fingerprint: u64,
}

/// An entry of an event's `invalidates`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Edge {
    /// The key it leads to.
    pub key: KeyIx,
    /// The ids that may have any value.
    pub every: Vec<IdIx>,
    /// The fan-out that supplies one id.
    pub via: Option<FanOutIx>,
    /// The value tag that selects entries.
    pub tag: Option<IdIx>,
}

/// An entry of `[events]`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Event {
    /// Its name.
    pub name: Name,
    /// Its `doc`.
    pub doc: Option<String>,
    /// The ids it carries, in the order written.
    pub ids: Vec<IdIx>,
    /// The ids it carries as half-open ranges, in the order written.
    pub ranges: Vec<IdIx>,
    /// What it invalidates.
    pub edges: Vec<Edge>,
    /// The ids it flushes. Each is among `ids`.
    pub flush: Vec<IdIx>,
    /// Where it comes from, if the build derived it from a query.
    pub derived: Option<Derived>,
}

/// An entry of `[fan_outs]`. Its trait is `{camel}FanOut`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FanOut {
    /// Its name.
    pub name: Name,
    /// Its `doc`.
    pub doc: Option<String>,
    /// The ids it is given, in the order written.
    pub from: Vec<IdIx>,
    /// The id it returns a list of.
    pub to: IdIx,
}

/// Where a table keeps an id.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Column {
    /// In one column.
    One(String),
    /// As a half-open range: its start and its end.
    Range(String, String),
}

/// An entry of `[tables]`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Table {
    /// Its name in the database: any text.
    pub name: String,
    /// Its `columns`, if given.
    pub columns: Option<Vec<(IdIx, Column)>>,
    /// The event of each kind of write, with `changes` applied.
    pub raises: Vec<(Write, EventIx)>,
    /// The columns whose update counts, if not all do.
    pub watch: Option<Vec<String>>,
}

impl Table {
    /// The event that this kind of write raises.
    pub fn event_of(&self, write: Write) -> Option<EventIx> {
        let mut raises = self.raises.iter();
        raises.find_map(|&(raised_by, event)| (raised_by == write).then_some(event))
    }
}

/// An entry of `[tokens]`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Token {
    /// Its name.
    pub name: Name,
    /// Its `doc`.
    pub doc: Option<String>,
    /// The scope whose ids it is bound to.
    pub scope: Scope,
    /// The value it stands for.
    pub ty: RustType,
    /// How long it can be consumed.
    pub ttl: Duration,
}
