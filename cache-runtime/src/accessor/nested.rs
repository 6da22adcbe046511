use std::borrow::Borrow;
use std::collections::{HashMap, hash_map};
use std::hash::Hash;

use super::Collection;
use super::index::{Items, Position};

/// The value of a `nested` key: groups of items.
///
/// A group keeps the provider's order. The groups themselves have none, so an `index` on a field
/// that repeats across groups gives any one of its items.
#[derive(Debug)]
pub struct Nested<K, T> {
    groups: HashMap<K, Vec<T>>,
    /// Numbers the groups, for indexes.
    order: Vec<K>,
}

impl<K: Eq + Hash, T> Nested<K, T> {
    /// The whole map.
    pub fn all(&self) -> &HashMap<K, Vec<T>> {
        &self.groups
    }

    /// The items under `key`; none if there is no such group.
    pub fn group<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> &[T]
    where
        K: Borrow<Q>,
    {
        self.groups.get(key).map_or(&[], Vec::as_slice)
    }

    /// The items of all groups.
    pub fn deep(&self) -> impl Iterator<Item = &T> + Clone {
        self.groups.values().flatten()
    }

    /// The keys of the groups.
    pub fn keys(&self) -> hash_map::Keys<'_, K, Vec<T>> {
        self.groups.keys()
    }
}

impl<K: Clone, T> From<HashMap<K, Vec<T>>> for Nested<K, T> {
    fn from(groups: HashMap<K, Vec<T>>) -> Self {
        let order = groups.keys().cloned().collect();
        Self { groups, order }
    }
}

impl<K, T> Collection for Nested<K, T> {
    type Value = HashMap<K, Vec<T>>;

    fn value(&self) -> &Self::Value {
        &self.groups
    }
}

impl<K: Eq + Hash, T> Items for Nested<K, T> {
    type Item = T;

    fn visit(&self, visit: &mut dyn FnMut(Position, &T)) {
        for (group, key) in self.order.iter().enumerate() {
            for (item, value) in self.group(key).iter().enumerate() {
                visit(Position::new(group, item), value);
            }
        }
    }

    fn at(&self, position: Position) -> Option<&T> {
        let (group, item) = position.parts();
        self.group(self.order.get(group)?).get(item)
    }
}
