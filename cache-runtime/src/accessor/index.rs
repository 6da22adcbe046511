//! `index` and `group`: lookups by a field, built once per load.

#![allow(missing_docs)]

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;

use foldhash::HashMap;

use crate::heap;

#[derive(Debug, Clone, Copy)]
pub struct Position {
    group: u32,
    item: u32,
}

impl Position {
    /// Each half is small, so that an index fits the processor's cache.
    pub(super) fn new(group: usize, item: usize) -> Self {
        let narrow = |at| u32::try_from(at).unwrap_or(u32::MAX);
        Self {
            group: narrow(group),
            item: narrow(item),
        }
    }

    #[inline]
    pub(super) fn parts(self) -> (usize, usize) {
        (self.group as usize, self.item as usize)
    }
}

/// A collection that can be indexed.
pub trait Items {
    type Item;
    fn visit(&self, visit: &mut dyn FnMut(Position, &Self::Item));
    fn at(&self, position: Position) -> Option<&Self::Item>;
}

/// A field that holds an `F`, or may.
#[diagnostic::on_unimplemented(
    message = "cache.toml indexes a field as `{F}`, but its type is `{Self}`",
    note = "the field must be `{F}` or `Option<{F}>`"
)]
pub trait Field<F> {
    fn value(&self) -> Option<&F>;
}

#[diagnostic::do_not_recommend]
impl<F> Field<F> for F {
    fn value(&self) -> Option<&F> {
        Some(self)
    }
}

#[diagnostic::do_not_recommend]
impl<F> Field<F> for Option<F> {
    fn value(&self) -> Option<&F> {
        self.as_ref()
    }
}

fn by_field<F: Clone + Eq + Hash, P, C: Items, V: Field<F>>(
    items: &C,
    field: fn(&C::Item) -> &V,
    add: fn(std::collections::hash_map::Entry<'_, F, P>, Position),
) -> HashMap<F, P> {
    let mut positions = HashMap::default();
    items.visit(&mut |position, item| {
        if let Some(value) = field(item).value() {
            add(positions.entry(value.clone()), position);
        }
    });
    positions
}

fn bytes<F: Hash, P>(positions: &HashMap<F, P>) -> usize {
    let keys: usize = positions.keys().map(heap::owned_by).sum();
    keys + heap::table(positions.len(), positions.len() * size_of::<(F, P)>())
}

/// The first item for each value of a field.
#[derive(Debug)]
pub struct Index<F>(HashMap<F, Position>);

impl<F: Clone + Eq + Hash> Index<F> {
    pub fn new<C: Items, V: Field<F>>(items: &C, field: fn(&C::Item) -> &V) -> Self {
        Self(by_field(items, field, |entry, position| {
            entry.or_insert(position);
        }))
    }

    pub fn bytes(&self) -> usize {
        bytes(&self.0)
    }

    #[inline]
    pub fn get<'a, C: Items, Q>(&self, items: &'a C, value: &Q) -> Option<&'a C::Item>
    where
        F: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        items.at(*self.0.get(value)?)
    }

    pub fn has<Q: Eq + Hash + ?Sized>(&self, value: &Q) -> bool
    where
        F: Borrow<Q>,
    {
        self.0.contains_key(value)
    }
}

/// All items for each value of a field.
#[derive(Debug)]
pub struct Group<F>(HashMap<F, Vec<Position>>);

impl<F: Clone + Eq + Hash> Group<F> {
    pub fn new<C: Items, V: Field<F>>(items: &C, field: fn(&C::Item) -> &V) -> Self {
        Self(by_field(items, field, |entry, position| {
            entry.or_default().push(position)
        }))
    }

    pub fn bytes(&self) -> usize {
        let list = |positions: &Vec<Position>| {
            heap::allocation(positions.capacity() * size_of::<Position>())
        };
        bytes(&self.0) + self.0.values().map(list).sum::<usize>()
    }

    pub fn get<'a, C: Items + Sync, Q>(&'a self, items: &'a C, value: &Q) -> Matches<'a, C::Item>
    where
        F: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let positions = self.0.get(value).map_or(&[][..], Vec::as_slice).iter();
        Matches { items, positions }
    }

    pub fn has<Q: Eq + Hash + ?Sized>(&self, value: &Q) -> bool
    where
        F: Borrow<Q>,
    {
        self.0.contains_key(value)
    }
}

/// The items that a `group` lookup found, in the provider's order.
pub struct Matches<'a, T> {
    items: &'a (dyn Items<Item = T> + Sync),
    positions: std::slice::Iter<'a, Position>,
}

impl<T> Matches<'_, T> {
    /// Whether no items are left.
    pub fn is_empty(&self) -> bool {
        self.positions.as_slice().is_empty()
    }
}

impl<'a, T: 'a> Iterator for Matches<'a, T> {
    type Item = &'a T;

    fn next(&mut self) -> Option<&'a T> {
        self.items.at(*self.positions.next()?)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<'a, T: 'a> ExactSizeIterator for Matches<'a, T> {}

impl<T> Clone for Matches<'_, T> {
    fn clone(&self) -> Self {
        let (items, positions) = (self.items, self.positions.clone());
        Self { items, positions }
    }
}

impl<T: fmt::Debug> fmt::Debug for Matches<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}
