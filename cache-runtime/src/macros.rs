//! The two front ends, and the id newtypes that they generate.
//!
//! Generated code reaches this crate as `__cache_runtime`, so a renamed dependency works.

/// Generates a cache from a schema file, whose path is relative to the crate's `Cargo.toml`.
///
/// Call it at the top of a module of its own. Types in the schema are resolved in that module.
///
/// ```
/// mod cache {
///     cache_runtime::schema!("example/cache.toml");
///
///     #[derive(serde::Serialize, serde::Deserialize)]
///     pub struct Member {
///         user: UserId,
///         role: String,
///     }
/// }
/// assert_eq!(cache::OrgId::from(7).to_string(), "7");
/// ```
///
/// The generated items are `pub`. Write `schema!(pub(crate) "cache.toml")` if the value types are
/// not. A mistake in the schema is a compile error, and a change to it rebuilds the crate.
///
/// # What is generated
///
/// | Declaration | Generates |
/// |-|-|
/// | The schema | `Cache`, and the enum `Event` |
/// | `[ids] org` | `OrgId` |
/// | `[keys.members]` | `Cache::members`, the accessor `keys::Members`, the trait `MembersProvider` |
/// | `[events."member.added"]` | `events::MemberAdded`, and `Event::MemberAdded` |
/// | `[fan_outs.orgs_of_user]` | The trait `OrgsOfUserFanOut` |
/// | `[tokens.csrf]` | `Cache::csrf`, which gives a `tokens::Csrf` |
///
/// Both `role-map` and `roleMap` give the Rust names `role_map` and `RoleMap`. A keyword such as `type`
/// becomes `r#type`. A key or token cannot be named `builder`, `clone`, `emit`, `flush`, `global`,
/// `handle` or `install`, because `Cache` has those methods.
///
/// # Ids
///
/// An id converts with `From` to and from its form, which is `Uuid`, `String`, `i64`, `bool` or `Date`.
/// It has `AsRef`, `Debug`, `Display`, `FromStr`, `Clone`, `Eq`, `Ord`, `Hash` and transparent serde, and
/// is `Copy` unless it is a string. An `optional` id is passed as an `Option` of a reference.
///
/// An id `type` of your own needs `Clone`, `Debug`, `PartialEq`, `Into` its form, and `From` or `TryFrom`
/// its form. Only the converted value decides which entry it names. For a string, that conversion
/// allocates on every read.
///
/// # Generated providers
///
/// On MySQL and SQLite, a date is bound as text. A UUID is bound as 16 bytes, unless the catalog shows
/// that it is compared with text. With `batch = true`, one statement loads up to 100 entries. For your
/// own provider of a query named `count`, the key has `COUNT_SQL` and `COUNT_SQL_PARAMETERS`.
#[macro_export]
macro_rules! schema {
    ($path:literal) => {
        // Rust 1.88 refuses this without the braces.
        use $crate::{self as __cache_runtime};
        $crate::plumbing::expand_schema! { $path }
    };
    (pub(crate) $path:literal) => {
        use $crate::{self as __cache_runtime};
        $crate::plumbing::expand_schema! { $path crate }
    };
}

/// Includes the code that `cache_schema::build` generated in `build.rs` for the same path.
///
/// It gives what [`schema!`] does, as a formatted file that an editor can jump into. Add
/// `cache-schema` as a build dependency, call `cache_schema::build("cache.toml")` in the script's
/// `main`, and write `include_schema!("cache.toml")` where `schema!` would stand.
#[macro_export]
macro_rules! include_schema {
    ($path:literal) => {
        use $crate::{self as __cache_runtime};
        $crate::plumbing::expand_schema! { include $path }
    };
    (pub(crate) $path:literal) => {
        use $crate::{self as __cache_runtime};
        $crate::plumbing::expand_schema! { include $path crate }
    };
}

/// Defines `Conversions<T>`, for id types of the user's own. All their bounds are behind one trait,
/// which is used once for each id, so that a type without them is one error.
#[doc(hidden)]
#[macro_export]
macro_rules! __own_id_conversions {
    () => {
        #[diagnostic::on_unimplemented(
            message = "the id type `{Self}` in cache.toml must convert to and from `{F}`",
            label = "`{Self}` cannot be an id",
            note = "it needs `Clone`, `From<{Self}> for {F}`, and `From<{F}>` or `TryFrom<{F}>`"
        )]
        trait OwnId<F>: ::core::marker::Sized {
            const CONVERSIONS: Conversions<Self>;
        }

        #[diagnostic::do_not_recommend]
        impl<F, T> OwnId<F> for T
        where
            F: $crate::plumbing::FormType,
            T: ::core::clone::Clone + ::core::convert::Into<F> + ::core::convert::TryFrom<F>,
        {
            const CONVERSIONS: Conversions<T> = Conversions {
                to_value: |id| F::into_value(T::into(T::clone(id))),
                from_value: F::convert,
            };
        }

        struct Conversions<T> {
            to_value: fn(&T) -> $crate::plumbing::IdValue<'static>,
            from_value: fn(
                &'static ::core::primitive::str,
                &$crate::plumbing::IdValue<'_>,
            ) -> ::core::result::Result<T, $crate::Error>,
        }
    };
}

/// The conversions of an id newtype over the type `$form`.
#[doc(hidden)]
#[macro_export]
macro_rules! __id_impls {
    ($id:ident, string) => {
        $crate::__id_impls!($id, ::std::string::String, ::core::primitive::str);
        impl ::core::convert::From<&::core::primitive::str> for $id {
            fn from(id: &::core::primitive::str) -> Self {
                Self(::std::borrow::ToOwned::to_owned(id))
            }
        }
    };
    ($id:ident, uuid) => {
        $crate::__id_impls!($id, $crate::Uuid, $crate::Uuid);
    };
    ($id:ident, int) => {
        $crate::__id_impls!($id, ::core::primitive::i64, ::core::primitive::i64);
    };
    ($id:ident, bool) => {
        $crate::__id_impls!($id, ::core::primitive::bool, ::core::primitive::bool);
    };
    ($id:ident, date) => {
        $crate::__id_impls!($id, $crate::Date, $crate::Date);
        $crate::__chrono_impls!($id);
        $crate::__time_impls!($id);
    };
    ($id:ident, $form:ty, $borrowed:ty) => {
        impl ::core::convert::From<$form> for $id {
            fn from(id: $form) -> Self {
                Self(id)
            }
        }
        impl ::core::convert::From<$id> for $form {
            fn from(id: $id) -> Self {
                id.0
            }
        }
        impl ::core::convert::AsRef<$borrowed> for $id {
            fn as_ref(&self) -> &$borrowed {
                &self.0
            }
        }
        impl ::core::fmt::Display for $id {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                ::core::fmt::Display::fmt(&self.0, f)
            }
        }
        impl ::core::str::FromStr for $id {
            type Err = $crate::ParseIdError;
            fn from_str(text: &::core::primitive::str) -> ::core::result::Result<Self, Self::Err> {
                <$form as $crate::plumbing::FormType>::parse(text).map(Self)
            }
        }
        impl $crate::plumbing::serde::Serialize for $id {
            fn serialize<S>(&self, serializer: S) -> ::core::result::Result<S::Ok, S::Error>
            where
                S: $crate::plumbing::serde::Serializer,
            {
                $crate::plumbing::serde::Serialize::serialize(&self.0, serializer)
            }
        }
        impl<'de> $crate::plumbing::serde::Deserialize<'de> for $id {
            fn deserialize<D>(deserializer: D) -> ::core::result::Result<Self, D::Error>
            where
                D: $crate::plumbing::serde::Deserializer<'de>,
            {
                $crate::plumbing::serde::Deserialize::deserialize(deserializer).map(Self)
            }
        }
    };
}

/// Conversions with another crate's date. They are `TryFrom` inwards, since its range may be wider.
#[doc(hidden)]
#[macro_export]
macro_rules! __date_impls {
    ($id:ident, $date:ty) => {
        impl ::core::convert::TryFrom<$date> for $id {
            type Error = $crate::DateOutOfRange;
            fn try_from(date: $date) -> ::core::result::Result<Self, $crate::DateOutOfRange> {
                $crate::plumbing::ForeignDate::into_date(date).map(Self)
            }
        }
        impl ::core::convert::From<$id> for $date {
            fn from(id: $id) -> Self {
                $crate::plumbing::ForeignDate::from_date(id.0)
            }
        }
    };
}

#[cfg(feature = "chrono")]
#[doc(hidden)]
#[macro_export]
macro_rules! __chrono_impls {
    ($id:ident) => {
        $crate::__date_impls!($id, $crate::plumbing::chrono::NaiveDate);
    };
}

#[cfg(not(feature = "chrono"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __chrono_impls {
    ($id:ident) => {};
}

#[cfg(feature = "time")]
#[doc(hidden)]
#[macro_export]
macro_rules! __time_impls {
    ($id:ident) => {
        $crate::__date_impls!($id, $crate::plumbing::time::Date);
    };
}

#[cfg(not(feature = "time"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __time_impls {
    ($id:ident) => {};
}
