//! Watches a value being decoded, to limit its depth, to see the fields of its structs, and to
//! estimate the memory that it takes.
//!
//! Its encoded size says little of its memory: a list of small numbers takes eight times as much, and a
//! list of structs, whose field names are encoded, often half. Serde shows the size of each type.

use std::any::type_name;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt;
use std::mem::needs_drop;

use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, EnumAccess, Error, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};

use smallvec::SmallVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::heap::{allocation, table, tree};

/// Deep enough for any real value, and shallow enough for a worker thread's stack.
pub(super) const MAX_DEPTH: usize = 127;
/// Options and newtypes take no bytes, so a type can recurse through them on any input.
const MAX_WRAPPERS: usize = 4 * MAX_DEPTH;
/// Serde sizes a list exactly if it knows the length, and the list is no larger than this.
const PRESIZED: usize = 1 << 20;

/// What decoding has shown of a value.
#[derive(Debug, Clone, Copy, Default)]
pub struct Measured {
    /// The bytes that it holds on the heap.
    pub(crate) heap: usize,
    /// A hash of the names of its structs, and of the fields that they declare.
    pub(crate) fields: u32,
    /// Some part went through serde's buffer, which hides the fields of flattened structs and of
    /// tagged and untagged enums.
    pub(crate) hides_fields: bool,
}

type Fields = &'static [&'static str];

pub(super) fn decode<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
    encoded: usize,
) -> Result<(T, Measured), D::Error> {
    let gauge = Gauge {
        levels_left: Cell::new(MAX_DEPTH),
        wrappers_left: Cell::new(MAX_WRAPPERS),
        heap: Cell::new(0),
        unclaimed: Cell::new(encoded),
        structs: RefCell::default(),
        hides_fields: Cell::new(false),
    };
    let value = T::deserialize(gauge.watch(deserializer, size_of::<T>()))?;
    Ok((value, gauge.measured()))
}

struct Gauge {
    levels_left: Cell<usize>,
    wrappers_left: Cell<usize>,
    heap: Cell<usize>,
    /// The length of the input, less the items that its lists and maps have declared so far.
    unclaimed: Cell<usize>,
    structs: RefCell<SmallVec<[(&'static str, Fields); 8]>>,
    hides_fields: Cell<bool>,
}

impl Gauge {
    fn measured(self) -> Measured {
        let sum = |sum: u64, hash| sum.wrapping_add(hash);
        let of_struct = |(name, fields): (&str, Fields)| {
            let names = fields.iter().map(|name| xxh3_64(name.as_bytes()));
            xxh3_64_with_seed(name.as_bytes(), names.fold(0, sum))
        };
        // Whether equal lists share an address is up to the compiler.
        let mut hashes: SmallVec<[u64; 8]> =
            self.structs.take().into_iter().map(of_struct).collect();
        hashes.sort_unstable();
        hashes.dedup();
        Measured {
            heap: self.heap.get(),
            fields: hashes.into_iter().fold(0, sum) as u32,
            hides_fields: self.hides_fields.get(),
        }
    }

    #[inline]
    fn note_struct(&self, name: &'static str, fields: Fields) {
        let mut structs = self.structs.borrow_mut();
        if !structs
            .iter()
            .any(|seen| std::ptr::eq(seen.1, fields) && seen.0 == name)
        {
            structs.push((name, fields));
        }
    }

    #[inline]
    fn add(&self, bytes: usize) {
        self.heap.set(self.heap.get().saturating_add(bytes));
    }

    /// A type may allocate for the length that the input claims. Each item takes a byte of its own,
    /// so all true lengths together fit in the input.
    #[inline]
    fn credible(&self, length: Option<usize>) -> bool {
        let left = length.and_then(|length| self.unclaimed.get().checked_sub(length));
        left.map(|left| self.unclaimed.set(left)).is_some()
    }

    #[inline]
    fn watch<X>(&self, inner: X, room: usize) -> Watched<'_, X> {
        Watched {
            inner,
            gauge: self,
            room,
        }
    }

    #[inline]
    fn seed<'de, S: DeserializeSeed<'de>>(&self, seed: S) -> Watched<'_, S> {
        self.watch(seed, size_of::<S::Value>())
    }
}

#[inline]
fn descend<T, E: Error>(left: &Cell<usize>, visit: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    let before = left.get();
    let too_deep = || E::custom("it is nested too deeply");
    left.set(before.checked_sub(1).ok_or_else(too_deep)?);
    let value = visit();
    left.set(before);
    value
}

/// A deserializer, seed or enum, with the bytes that its value has in its parent.
struct Watched<'g, X> {
    inner: X,
    gauge: &'g Gauge,
    room: usize,
}

/// Where the items of a list or map are kept.
#[derive(Clone, Copy, PartialEq)]
enum Items {
    InPlace,
    OnHeap,
    /// The type takes whatever comes: a JSON value, or serde's buffer for a tagged or untagged enum.
    Any,
}

impl<'g, X> Watched<'g, X> {
    #[inline]
    fn visitor<'de, V: Visitor<'de>>(&self, inner: V, items: Items) -> Visiting<'g, V> {
        // What does not fit its place is in a box.
        if size_of::<V::Value>() > self.room {
            self.gauge.add(allocation(size_of::<V::Value>()));
        }
        let gauge = self.gauge;
        if items == Items::Any {
            gauge.hides_fields.set(true);
        }
        Visiting {
            inner,
            gauge,
            items,
        }
    }
}

macro_rules! requests {
    ($items:ident: $($method:ident $(($($name:ident: $ty:ty),*))? $(with $label:tt $fields:ident)?),*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, $($($name: $ty,)*)? visitor: V) -> Result<V::Value, Self::Error> {
            $(self.gauge.note_struct($label, $fields);)?
            let visitor = self.visitor(visitor, Items::$items);
            self.inner.$method($($($name,)*)? visitor)
        }
    )*};
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Watched<'_, D> {
    type Error = D::Error;

    requests!(Any: deserialize_any);
    requests!(OnHeap:  deserialize_seq, deserialize_map, deserialize_bytes, deserialize_byte_buf);
    requests!(InPlace:
        deserialize_bool, deserialize_char, deserialize_f32, deserialize_f64, deserialize_unit,
        deserialize_i8, deserialize_i16, deserialize_i32, deserialize_i64, deserialize_i128,
        deserialize_u8, deserialize_u16, deserialize_u32, deserialize_u64, deserialize_u128,
        deserialize_str, deserialize_string, deserialize_option,
        deserialize_identifier, deserialize_ignored_any,
        deserialize_tuple(len: usize),
        deserialize_unit_struct(name: &'static str),
        deserialize_newtype_struct(name: &'static str),
        deserialize_tuple_struct(name: &'static str, len: usize),
        deserialize_struct(name: &'static str, fields: Fields) with name fields,
        deserialize_enum(name: &'static str, variants: &'static [&'static str])
    );

    fn is_human_readable(&self) -> bool {
        self.inner.is_human_readable()
    }
}

impl<'de, S: DeserializeSeed<'de>> DeserializeSeed<'de> for Watched<'_, S> {
    type Value = S::Value;

    #[inline]
    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<S::Value, D::Error> {
        self.inner.deserialize(self.gauge.watch(from, self.room))
    }
}

impl<'de, 'g, A: EnumAccess<'de>> EnumAccess<'de> for Watched<'g, A> {
    type Error = A::Error;
    type Variant = Watched<'g, A::Variant>;

    fn variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<(S::Value, Self::Variant), A::Error> {
        let (name, variant) = self.inner.variant_seed(self.gauge.seed(seed))?;
        Ok((name, self.gauge.watch(variant, self.room)))
    }
}

impl<'de, A: VariantAccess<'de>> VariantAccess<'de> for Watched<'_, A> {
    type Error = A::Error;

    fn unit_variant(self) -> Result<(), A::Error> {
        self.inner.unit_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, A::Error> {
        let inner = || self.inner.newtype_variant_seed(self.gauge.seed(seed));
        descend(&self.gauge.levels_left, inner)
    }

    requests!(InPlace: tuple_variant(len: usize), struct_variant(fields: Fields) with "" fields);
}

struct Visiting<'g, V> {
    inner: V,
    gauge: &'g Gauge,
    items: Items,
}

macro_rules! scalars {
    ($($method:ident($ty:ty)),*) => {$(
        #[inline]
        fn $method<E: Error>(self, value: $ty) -> Result<V::Value, E> {
            self.inner.$method(value)
        }
    )*};
}

macro_rules! texts {
    ($($method:ident($ty:ty)),*) => {$(
        #[inline]
        fn $method<E: Error>(self, text: $ty) -> Result<V::Value, E> {
            // A field's name, a UUID or a date keeps nothing of its text.
            if needs_drop::<V::Value>() {
                self.gauge.add(allocation(text.len()));
            }
            self.inner.$method(text)
        }
    )*};
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Visiting<'_, V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(f)
    }

    scalars!(
        visit_bool(bool),
        visit_char(char),
        visit_f32(f32),
        visit_f64(f64),
        visit_i8(i8),
        visit_i16(i16),
        visit_i32(i32),
        visit_i64(i64),
        visit_i128(i128),
        visit_u8(u8),
        visit_u16(u16),
        visit_u32(u32),
        visit_u64(u64),
        visit_u128(u128)
    );
    texts!(
        visit_str(&str),
        visit_borrowed_str(&'de str),
        visit_string(String),
        visit_bytes(&[u8]),
        visit_borrowed_bytes(&'de [u8]),
        visit_byte_buf(Vec<u8>)
    );

    fn visit_unit<E: Error>(self) -> Result<V::Value, E> {
        self.inner.visit_unit()
    }

    fn visit_none<E: Error>(self) -> Result<V::Value, E> {
        self.inner.visit_none()
    }

    fn visit_some<D: Deserializer<'de>>(self, from: D) -> Result<V::Value, D::Error> {
        let from = self.gauge.watch(from, size_of::<V::Value>());
        descend(&self.gauge.wrappers_left, || self.inner.visit_some(from))
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, from: D) -> Result<V::Value, D::Error> {
        let from = self.gauge.watch(from, size_of::<V::Value>());
        descend(&self.gauge.wrappers_left, || {
            self.inner.visit_newtype_struct(from)
        })
    }

    fn visit_enum<A: EnumAccess<'de>>(self, from: A) -> Result<V::Value, A::Error> {
        self.inner
            .visit_enum(self.gauge.watch(from, size_of::<V::Value>()))
    }

    #[inline]
    fn visit_seq<A: SeqAccess<'de>>(self, from: A) -> Result<V::Value, A::Error> {
        let mut items = Counted::new(from.size_hint(), from, self.gauge);
        let list = descend(&self.gauge.levels_left, || self.inner.visit_seq(&mut items))?;
        if self.items != Items::InPlace {
            // What is larger than a `Vec` is probably a set.
            let is_set = size_of::<V::Value>() > size_of::<Vec<u8>>();
            self.gauge.add(match items.bytes {
                bytes if self.items == Items::OnHeap && is_set => table(items.count, bytes),
                bytes if items.sized && bytes <= PRESIZED => allocation(bytes),
                bytes => allocation(bytes + bytes / 2),
            });
        }
        Ok(list)
    }

    #[inline]
    fn visit_map<A: MapAccess<'de>>(self, from: A) -> Result<V::Value, A::Error> {
        let mut items = Counted::new(from.size_hint(), from, self.gauge);
        let map = descend(&self.gauge.levels_left, || self.inner.visit_map(&mut items))?;
        let is_tree = size_of::<V::Value>() == size_of::<BTreeMap<(), ()>>()
            || type_name::<V::Value>().starts_with("serde_json");
        self.gauge.add(match self.items {
            Items::InPlace => 0,
            _ if is_tree => tree(items.count, items.bytes),
            Items::OnHeap => table(items.count, items.bytes),
            // It becomes a struct, and its fields' names have been counted as text already.
            Items::Any => 0,
        });
        Ok(map)
    }
}

/// A list or map, and what has been taken from it.
struct Counted<'g, A> {
    inner: A,
    gauge: &'g Gauge,
    /// Whether its length is passed on.
    sized: bool,
    count: usize,
    bytes: usize,
}

impl<'g, A> Counted<'g, A> {
    #[inline]
    fn new(length: Option<usize>, inner: A, gauge: &'g Gauge) -> Self {
        Self {
            inner,
            gauge,
            sized: gauge.credible(length),
            count: 0,
            bytes: 0,
        }
    }

    #[inline]
    fn note<T>(&mut self, item: Option<T>) -> Option<T> {
        if item.is_some() {
            self.count += 1;
            self.bytes += size_of::<T>();
        }
        item
    }
}

impl<'de, A: SeqAccess<'de>> SeqAccess<'de> for Counted<'_, A> {
    type Error = A::Error;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        let item = self.inner.next_element_seed(self.gauge.seed(seed))?;
        Ok(self.note(item))
    }

    fn size_hint(&self) -> Option<usize> {
        self.inner.size_hint().filter(|_| self.sized)
    }
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Counted<'_, A> {
    type Error = A::Error;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        let key = self.inner.next_key_seed(self.gauge.seed(seed))?;
        Ok(self.note(key))
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, A::Error> {
        self.bytes += size_of::<S::Value>();
        self.inner.next_value_seed(self.gauge.seed(seed))
    }

    fn size_hint(&self) -> Option<usize> {
        self.inner.size_hint().filter(|_| self.sized)
    }
}
