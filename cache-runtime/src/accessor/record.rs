use std::borrow::Borrow;
use std::collections::{HashMap, hash_map};
use std::hash::Hash;

use super::Collection;

/// The value of a `record` key.
#[derive(Debug)]
pub struct Record<K, T>(HashMap<K, T>);

impl<K: Eq + Hash, T> Record<K, T> {
    /// The whole map.
    pub fn all(&self) -> &HashMap<K, T> {
        &self.0
    }

    /// The item under `key`.
    pub fn by_key<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<&T>
    where
        K: Borrow<Q>,
    {
        self.0.get(key)
    }

    /// Whether there is an item under `key`.
    pub fn has<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.0.contains_key(key)
    }

    /// The keys, in no particular order.
    pub fn keys(&self) -> hash_map::Keys<'_, K, T> {
        self.0.keys()
    }

    /// The items, in no particular order.
    pub fn values(&self) -> hash_map::Values<'_, K, T> {
        self.0.values()
    }

    /// The number of items.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<K, T> From<HashMap<K, T>> for Record<K, T> {
    fn from(items: HashMap<K, T>) -> Self {
        Self(items)
    }
}

impl<K, T> Collection for Record<K, T> {
    type Value = HashMap<K, T>;

    fn value(&self) -> &Self::Value {
        &self.0
    }
}
