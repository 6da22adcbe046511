//! Values that keep the place where they were written, and that may be broken.
//!
//! Whatever is marked as broken has been reported already. Later checks skip it and say nothing.

use crate::source::Span;

/// A value and where it was written.
#[derive(Debug, Clone, Copy)]
pub(crate) struct At<T> {
    pub value: T,
    pub span: Span,
}

/// The name of a declaration, where another uses it.
pub(crate) type Ref = At<String>;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) enum Field<T> {
    #[default]
    Absent,
    Broken,
    Given(At<T>),
}

impl<T> Field<T> {
    pub fn given(&self) -> Option<&At<T>> {
        match self {
            Field::Given(given) => Some(given),
            Field::Absent | Field::Broken => None,
        }
    }

    pub fn value(&self) -> Option<&T> {
        self.given().map(|given| &given.value)
    }

    pub fn is_absent(&self) -> bool {
        matches!(self, Field::Absent)
    }

    pub fn is_broken(&self) -> bool {
        matches!(self, Field::Broken)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct List<T> {
    pub items: Vec<T>,
    /// False if the user may have meant more items than these.
    pub intact: bool,
}

impl<T> List<T> {
    pub fn broken() -> Self {
        List {
            items: Vec::new(),
            intact: false,
        }
    }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        List {
            items: Vec::new(),
            intact: true,
        }
    }
}

impl<T> std::ops::Deref for List<T> {
    type Target = [T];
    fn deref(&self) -> &[T] {
        &self.items
    }
}
