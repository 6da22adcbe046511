//! The descriptor that the runtime works from, as a constant. `descriptor.rs` lists its fields.

use std::time::Duration;

use proc_macro2::{Literal, TokenStream};
use quote::{ToTokens, quote};

use super::Emitter;
use crate::model;

impl Emitter<'_> {
    pub(super) fn graph(&mut self) {
        let graph = self.schema.data();
        self.impls.push(quote!(static GRAPH: Graph = #graph;));
    }
}

/// A part of the model as a constant expression.
trait Data {
    fn data(&self) -> TokenStream;
}

macro_rules! as_constants {
    (
        structs { $(|$s:ident: $s_from:ident| $s_to:ident { $($field:ident: $value:expr,)* })* }
        tuples { $(|$t:ident: $t_from:ident| $t_to:ident($($item:expr),*))* }
        enums { $($kind:ident { $($variant:ident $(($($part:ident),*))?),* })* }
    ) => {
        $(impl Data for model::$s_from {
            fn data(&self) -> TokenStream {
                let $s = self;
                $(let $field = $value.data();)*
                quote!($s_to { $($field: #$field),* })
            }
        })*
        $(impl Data for model::$t_from {
            fn data(&self) -> TokenStream {
                let $t = self;
                let items = [$($item.data()),*];
                quote!($t_to(#(#items),*))
            }
        })*
        $(impl Data for model::$kind {
            fn data(&self) -> TokenStream {
                match self {
                    $(Self::$variant $(($($part),*))? => {
                        $($(let $part = $part.data();)*)?
                        quote!($kind::$variant $(($(#$part),*))?)
                    })*
                }
            }
        })*
    };
}
crate::__descriptor!(as_constants);

macro_rules! as_literals {
    ($($plain:ty),*) => {$(
        impl Data for $plain {
            fn data(&self) -> TokenStream {
                self.to_token_stream()
            }
        }
    )*};
}
as_literals!(String, bool, u64, f64);

impl Data for usize {
    fn data(&self) -> TokenStream {
        Literal::usize_unsuffixed(*self).into_token_stream()
    }
}

impl Data for Duration {
    fn data(&self) -> TokenStream {
        let (seconds, nanos) = (self.as_secs(), self.subsec_nanos());
        quote!(Duration::new(#seconds, #nanos))
    }
}

impl<T: Data> Data for Option<T> {
    fn data(&self) -> TokenStream {
        self.as_ref()
            .map(T::data)
            .map_or(quote!(None), |value| quote!(Some(#value)))
    }
}

impl<T: Data> Data for Vec<T> {
    fn data(&self) -> TokenStream {
        let items = self.iter().map(T::data);
        quote!(&[#(#items),*])
    }
}

impl<A: Data, B: Data> Data for (A, B) {
    fn data(&self) -> TokenStream {
        let (first, second) = (self.0.data(), self.1.data());
        quote!((#first, #second))
    }
}
