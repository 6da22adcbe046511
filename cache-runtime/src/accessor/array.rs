use super::Collection;
use super::index::{Items, Position};

/// The value of an `array` key, in the provider's order.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, org, user| {
/// let members = cache.members(&org).await?;
/// assert!(members.find(|member| member.role == "owner").is_some());
/// // The schema's `index` and `group` add lookups that take constant time.
/// assert!(members.by_user(&user).is_some());
/// assert_eq!(members.by_role("owner").count(), 1);
/// # Ok(()) });
/// ```
#[derive(Debug)]
pub struct Array<T>(Vec<T>);

impl<T> Array<T> {
    /// All items.
    pub fn all(&self) -> &[T] {
        &self.0
    }

    /// All items, one by one.
    pub fn iter(&self) -> std::slice::Iter<'_, T> {
        self.0.iter()
    }

    /// The first item that `test` accepts.
    pub fn find(&self, mut test: impl FnMut(&T) -> bool) -> Option<&T> {
        self.iter().find(|item| test(item))
    }

    /// The items that `test` accepts.
    pub fn filter(&self, mut test: impl FnMut(&T) -> bool) -> impl Iterator<Item = &T> {
        self.iter().filter(move |item| test(item))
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

impl<T> From<Vec<T>> for Array<T> {
    fn from(items: Vec<T>) -> Self {
        Self(items)
    }
}

impl<T> Collection for Array<T> {
    type Value = Vec<T>;

    fn value(&self) -> &Vec<T> {
        &self.0
    }
}

impl<'a, T> IntoIterator for &'a Array<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T> Items for Array<T> {
    type Item = T;

    fn visit(&self, visit: &mut dyn FnMut(Position, &T)) {
        for (item, value) in self.iter().enumerate() {
            visit(Position::new(0, item), value);
        }
    }

    #[inline]
    fn at(&self, position: Position) -> Option<&T> {
        self.0.get(position.parts().1)
    }
}
