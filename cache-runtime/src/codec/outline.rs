//! A hash of all that `Serialize` shows of a value. That is more than an encoding keeps: it tells
//! `Some(None)` from `None`, NaN from no number, and a `u32` from a `u64`.

use std::fmt::Error;

use serde::ser::{self, Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_64_with_seed as hash;

pub(super) fn of<T: Serialize + ?Sized>(value: &T) -> Result<u64, Error> {
    value.serialize(Outline)
}

fn named(name: &str, inner: u64) -> u64 {
    hash(name.as_bytes(), inner)
}

struct Outline;

/// The sum of the parts of a value. A hash set or map gives its items in any order.
struct Parts {
    sum: u64,
    /// The position or key of the next part.
    place: u64,
}

macro_rules! numbers {
    ($($method:ident($ty:ty)),*) => {$(
        fn $method(self, number: $ty) -> Result<u64, Error> {
            Ok(named(stringify!($ty), hash(&number.to_le_bytes(), 0)))
        }
    )*};
}

macro_rules! leaves {
    ($($method:ident($($name:tt: $ty:ty),*) => $hash:expr;)*) => {$(
        fn $method(self, $($name: $ty),*) -> Result<u64, Error> {
            Ok($hash)
        }
    )*};
}

macro_rules! compounds {
    ($($method:ident($($name:tt: $ty:ty),*) -> $kind:ident => $label:expr;)*) => {$(
        type $kind = Parts;

        fn $method(self, $($name: $ty),*) -> Result<Parts, Error> {
            Ok(Parts { sum: named($label, 0), place: 0 })
        }
    )*};
}

type Name = &'static str;

impl Serializer for Outline {
    type Ok = u64;
    type Error = Error;

    numbers! {
        serialize_i8(i8), serialize_i16(i16), serialize_i32(i32), serialize_i64(i64),
        serialize_u8(u8), serialize_u16(u16), serialize_u32(u32), serialize_u64(u64),
        serialize_i128(i128), serialize_u128(u128), serialize_f32(f32), serialize_f64(f64)
    }

    leaves! {
        serialize_bool(value: bool) => named("bool", value.into());
        serialize_char(value: char) => named("char", value.into());
        serialize_str(text: &str) => named(text, 1);
        serialize_bytes(bytes: &[u8]) => hash(bytes, 2);
        serialize_none() => named("None", 0);
        serialize_unit() => named("()", 0);
        serialize_unit_struct(name: Name) => named(name, 3);
        serialize_unit_variant(_: Name, _: u32, variant: Name) => named(variant, 4);
    }

    compounds! {
        serialize_seq(_: Option<usize>) -> SerializeSeq => "[]";
        serialize_map(_: Option<usize>) -> SerializeMap => "{}";
        serialize_tuple(_: usize) -> SerializeTuple => "(,)";
        serialize_struct(name: Name, _: usize) -> SerializeStruct => name;
        serialize_tuple_struct(name: Name, _: usize) -> SerializeTupleStruct => name;
        serialize_tuple_variant(_: Name, _: u32, name: Name, _: usize) -> SerializeTupleVariant => name;
        serialize_struct_variant(_: Name, _: u32, name: Name, _: usize) -> SerializeStructVariant => name;
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<u64, Error> {
        Ok(named("Some", of(value)?))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: Name,
        value: &T,
    ) -> Result<u64, Error> {
        Ok(named(name, of(value)?))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: Name,
        _: u32,
        variant: Name,
        value: &T,
    ) -> Result<u64, Error> {
        Ok(named(variant, of(value)?))
    }
}

impl Parts {
    fn add<T: Serialize + ?Sized>(&mut self, place: u64, value: &T) -> Result<(), Error> {
        self.sum = (self.sum).wrapping_add(hash(&of(value)?.to_le_bytes(), place));
        Ok(())
    }

    fn add_next<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        self.place += 1;
        self.add(self.place, value)
    }
}

macro_rules! parts {
    ($($kind:ident { $($method:ident($this:ident, $value:ident $(, $name:ident)?) => $add:expr;)+ })*) => {$(
        impl ser::$kind for Parts {
            type Ok = u64;
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $($name: Name,)? $value: &T) -> Result<(), Error> {
                let $this = self;
                $add
            })+

            fn end(self) -> Result<u64, Error> {
                Ok(self.sum)
            }
        }
    )*};
}

parts! {
    SerializeSeq { serialize_element(parts, item) => parts.add(0, item); }
    SerializeTuple { serialize_element(parts, item) => parts.add_next(item); }
    SerializeTupleStruct { serialize_field(parts, item) => parts.add_next(item); }
    SerializeTupleVariant { serialize_field(parts, item) => parts.add_next(item); }
    SerializeStruct { serialize_field(parts, item, name) => parts.add(named(name, 0), item); }
    SerializeStructVariant { serialize_field(parts, item, name) => parts.add(named(name, 0), item); }
    SerializeMap {
        serialize_key(parts, key) => of(key).map(|key| parts.place = key);
        serialize_value(parts, item) => parts.add(parts.place, item);
    }
}
