//! One table's plan, and what its triggers record.

use std::collections::BTreeSet;
use std::fmt;

use cache_runtime::plumbing::Write;
use cache_sql::Form;
use cache_sql::plan::{Binding, Columns, Edge, KeyEdge, TablePlan};

/// Starts the `type` of a plan's outbox rows. No event's name has a colon.
const KIND_PREFIX: &str = "cachesql:";
/// After a `type` column, it tests for that.
pub(crate) const IS_CHANGE: &str = "LIKE 'cachesql:%'";

/// A plan's fingerprint.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PlanId(u64);

impl PlanId {
    pub fn parse(digits: &str) -> Option<Self> {
        let number = u64::from_str_radix(digits, 16).ok();
        number.filter(|_| digits.len() == 16).map(Self)
    }

    /// The plan that an outbox row's `type` names.
    pub fn of_kind(kind: &str) -> Option<Self> {
        Self::parse(kind.strip_prefix(KIND_PREFIX)?)
    }

    /// The `type` of its outbox rows.
    pub fn kind(self) -> String {
        format!("{KIND_PREFIX}{self}")
    }
}

impl fmt::Display for PlanId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// One way to read a column of a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Field<'a> {
    /// As an id.
    Id(&'a str, Form),
    /// As an array of ids.
    Ids(&'a str, Form),
    /// As a value to look other rows up by.
    Join(&'a str),
}

impl<'a> Field<'a> {
    /// Where a binding's value is: the step of its lookup, and the field of that step's row.
    pub fn of(binding: &'a Binding) -> Option<(usize, Self)> {
        let cell = binding.cell.as_ref()?;
        let field = if cell.elements { Self::Ids } else { Self::Id };
        Some((cell.step, field(&cell.column, binding.form)))
    }

    /// The fields of the changed row from which an edge's lookup starts.
    pub fn joins(edge: &'a Edge) -> impl Iterator<Item = Self> {
        let pairs = edge.lookup.iter().take(1).flat_map(|join| &join.on);
        pairs.map(|(own, _)| Self::Join(own))
    }

    pub fn column(self) -> &'a str {
        let (Self::Id(column, _) | Self::Ids(column, _) | Self::Join(column)) = self;
        column
    }
}

/// A table with its plan.
#[derive(Debug)]
pub(crate) struct Tracked {
    pub id: PlanId,
    pub plan: TablePlan,
}

impl Tracked {
    pub fn new(plan: TablePlan) -> Self {
        Self {
            id: PlanId(plan.fingerprint()),
            plan,
        }
    }

    /// Reads a stored plan, unless it is damaged or has something that this version would overlook.
    pub fn parse(id: PlanId, json: &str) -> Option<Self> {
        let tracked = Self::new(serde_json::from_str(json).ok()?);
        (tracked.id == id && tracked.plan.edges.iter().all(is_sound)).then_some(tracked)
    }

    pub fn edges(&self) -> impl Iterator<Item = &Edge> {
        self.plan.edges.iter().map(|each| &each.edge)
    }

    /// The writes that matter to some edge.
    pub fn writes(&self) -> impl Iterator<Item = Write> {
        let matters = |write: &Write| {
            self.edges().any(|edge| match write {
                Write::Insert => edge.on_insert,
                Write::Update => edge.on_update != Columns::Only(BTreeSet::new()),
                Write::Delete => edge.on_delete,
            })
        };
        [Write::Insert, Write::Update, Write::Delete]
            .into_iter()
            .filter(matters)
    }

    /// What a trigger records of a row, in the payload's order.
    pub fn fields(&self) -> Vec<Field<'_>> {
        let bindings = self
            .edges()
            .flat_map(|edge| &edge.ids)
            .filter_map(Field::of);
        let own = bindings
            .filter(|(step, _)| *step == 0)
            .map(|(_, field)| field);
        let fields: BTreeSet<_> = own.chain(self.edges().flat_map(Field::joins)).collect();
        fields.into_iter().collect()
    }

    /// The columns of which a trigger records whether an update changed them, in the payload's order.
    pub fn watched(&self) -> Vec<&str> {
        let listed = self.edges().filter_map(|edge| match &edge.on_update {
            Columns::Only(columns) => Some(columns),
            Columns::All => None,
        });
        Vec::from_iter(BTreeSet::from_iter(listed.flatten().map(String::as_str)))
    }

    pub fn watches_all(&self) -> bool {
        self.edges().any(|edge| edge.on_update == Columns::All)
    }

    /// Every column that its triggers name.
    pub fn named_columns(&self) -> Vec<&str> {
        let fields = self.fields().into_iter().map(Field::column);
        Vec::from_iter(BTreeSet::from_iter(fields.chain(self.watched())))
    }

    /// The column that holds the row's tenant, if one does.
    pub fn tenant(&self) -> Option<(&str, Form)> {
        self.plan.edges.iter().find_map(|each| {
            let mut ids = each.edge.ids.iter();
            match Field::of(ids.find(|id| each.tenant.as_ref() == Some(&id.id))?)? {
                (0, Field::Id(column, form)) => Some((column, form)),
                _ => None,
            }
        })
    }

    /// The keys that it has an edge to.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.plan.edges.iter().map(|each| each.key.as_str())
    }
}

/// The names of keys and ids go into Redis's names as they are, so they must not hold its grammar.
fn is_sound(KeyEdge { key, edge, .. }: &KeyEdge) -> bool {
    let is_plain = |name: &str| {
        !name.is_empty()
            && name
                .chars()
                .all(|c| c.is_alphanumeric() || "_-.".contains(c))
    };
    let is_reached = |id: &Binding| (id.cell.iter()).all(|cell| cell.step <= edge.lookup.len());
    is_plain(key)
        && edge.ids.iter().all(|id| is_plain(&id.id) && is_reached(id))
        && edge.lookup.iter().all(|join| !join.on.is_empty())
}
