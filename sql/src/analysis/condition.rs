//! What is known to be true of a row that affects the answer.
//!
//! A condition has no negation and no test of a column for NULL. So one that is true of an outer
//! join's row of NULLs is also true of any row in its place, and a part can always be left out.

use std::rc::Rc;

/// A condition's `OR`s are told apart in at most this many cases. Further ones bind nothing.
const MAX_CASES: usize = 32;

/// A value that an equality can name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Term {
    /// A column of one occurrence of a table.
    Column { occurrence: usize, name: Rc<str> },
    /// An output of a subquery, or an element of an array, by its position in `Walked::variables`.
    Variable(usize),
    /// An id, by its position in the key.
    Id(usize),
}

#[derive(Debug)]
pub(super) enum Fact {
    /// The two are equal. `text` is the predicate that says so, unless one only passes the other on.
    Equal {
        left: Term,
        right: Term,
        text: Option<Rc<str>>,
    },
    /// The variable is one of the array's elements.
    Element { variable: usize, array: Term },
    /// The id is absent.
    Absent { id: usize, text: Rc<str> },
}

#[derive(Debug, Clone, Default)]
pub(super) enum Condition {
    #[default]
    True,
    Fact(Rc<Fact>),
    All(Rc<[Condition]>),
    Any(Rc<[Condition]>),
}

impl From<Fact> for Condition {
    fn from(fact: Fact) -> Self {
        Self::Fact(Rc::new(fact))
    }
}

impl Condition {
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::from_iter(parts.into_iter().filter(|part| !part.is_true()));
        match parts.len() {
            0 | 1 => parts.pop().unwrap_or_default(),
            _ => Self::All(parts.into()),
        }
    }

    pub fn any(arms: impl IntoIterator<Item = Self>) -> Self {
        let arms = Vec::from_iter(arms);
        match arms.iter().any(Self::is_true) {
            true => Self::True,
            false => Self::Any(arms.into()),
        }
    }

    pub fn and(&self, other: &Self) -> Self {
        Self::all([self.clone(), other.clone()])
    }

    fn is_true(&self) -> bool {
        matches!(self, Self::True)
    }

    /// Lists of facts, one of which is wholly true whenever this is.
    pub fn cases(&self) -> Vec<Vec<&Fact>> {
        let mut cases = Vec::new();
        split(self, Vec::new(), Vec::new(), MAX_CASES, &mut cases);
        cases
    }
}

fn split<'a>(
    condition: &'a Condition,
    mut facts: Vec<&'a Fact>,
    mut choices: Vec<&'a [Condition]>,
    allowed: usize,
    cases: &mut Vec<Vec<&'a Fact>>,
) {
    let mut unread = vec![condition];
    while let Some(condition) = unread.pop() {
        match condition {
            Condition::True => {}
            Condition::Fact(fact) => facts.push(fact),
            Condition::All(parts) => unread.extend(parts.iter().rev()),
            Condition::Any(arms) => choices.push(arms),
        }
    }
    choices.retain(|arms| arms.len() <= allowed);
    // Optional filters go last, since another choice may be what binds the tenant.
    let is_absence = |arm: &Condition| matches!(arm, Condition::Fact(fact) if matches!(**fact, Fact::Absent { .. }));
    let next = (0..choices.len()).min_by_key(|at| choices[*at].iter().any(is_absence));
    let Some(arms) = next.map(|at| choices.remove(at)) else {
        return cases.push(facts);
    };
    for arm in arms {
        let allowed = allowed / arms.len();
        split(arm, facts.clone(), choices.clone(), allowed, cases);
    }
}
