//! The runtime's descriptor of a checked schema, built in memory from the table that the generator
//! writes its constant from.

use std::time::Duration;

use cache_runtime::plumbing as runtime;
use cache_schema::plumbing::model;

/// The descriptor is leaked, since the runtime expects a constant.
pub fn describe(schema: &model::Schema) -> &'static runtime::Graph {
    Box::leak(Box::new(schema.lower()))
}

/// A part of the model, and what it is in the descriptor.
trait Lower {
    type To: 'static;
    fn lower(&self) -> Self::To;
}

macro_rules! in_memory {
    (
        structs { $(|$s:ident: $s_from:ident| $s_to:ident { $($field:ident: $value:expr,)* })* }
        tuples { $(|$t:ident: $t_from:ident| $t_to:ident($($item:expr),*))* }
        enums { $($kind:ident { $($variant:ident $(($($part:ident),*))?),* })* }
    ) => {
        $(impl Lower for model::$s_from {
            type To = runtime::$s_to;
            fn lower(&self) -> Self::To {
                let $s = self;
                runtime::$s_to { $($field: $value.lower()),* }
            }
        })*
        $(impl Lower for model::$t_from {
            type To = runtime::$t_to;
            fn lower(&self) -> Self::To {
                let $t = self;
                runtime::$t_to($($item.lower()),*)
            }
        })*
        $(impl Lower for model::$kind {
            type To = runtime::$kind;
            fn lower(&self) -> Self::To {
                match self {
                    $(Self::$variant $(($($part),*))? => {
                        runtime::$kind::$variant $(($($part.lower()),*))?
                    })*
                }
            }
        })*
    };
}
cache_schema::plumbing::descriptor!(in_memory);

macro_rules! unchanged {
    ($($plain:ty),*) => {$(
        impl Lower for $plain {
            type To = Self;
            fn lower(&self) -> Self {
                *self
            }
        }
    )*};
}
unchanged!(bool, u64, usize, f64, Duration);

impl Lower for String {
    type To = &'static str;
    fn lower(&self) -> Self::To {
        self.clone().leak()
    }
}

impl<T: Lower> Lower for Option<T> {
    type To = Option<T::To>;
    fn lower(&self) -> Self::To {
        self.as_ref().map(T::lower)
    }
}

impl<T: Lower> Lower for Vec<T> {
    type To = &'static [T::To];
    fn lower(&self) -> Self::To {
        Vec::from_iter(self.iter().map(T::lower)).leak()
    }
}

impl<A: Lower, B: Lower> Lower for (A, B) {
    type To = (A::To, B::To);
    fn lower(&self) -> Self::To {
        (self.0.lower(), self.1.lower())
    }
}
