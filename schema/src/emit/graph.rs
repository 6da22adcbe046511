//! The descriptor that the runtime works from.

use std::time::Duration;

use proc_macro2::{Literal, TokenStream};
use quote::{ToTokens, quote};

use super::Emitter;
use crate::model::{
    Column, Edge, Event, EventIx, FanOutIx, Form, IdIx, Key, KeyIx, Policy, Table, Write,
};

impl Emitter<'_> {
    pub(super) fn graph(&mut self) {
        let schema = self.schema;
        let (namespace, tenant, fingerprint) =
            (&schema.namespace, schema.tenant.data(), schema.fingerprint);
        let ids = schema.ids.iter().map(|id| {
            let (name, form, scoped) = (&id.name.text, id.form.data(), id.scoped);
            quote!(IdDesc { name: #name, form: #form, scoped: #scoped })
        });
        let fan_outs = schema.fan_outs.iter().map(|fan_out| {
            let (name, from, to) = (&fan_out.name.text, fan_out.from.data(), fan_out.to.data());
            quote!(FanOutDesc { name: #name, from: #from, to: #to })
        });
        let tokens = schema.tokens.iter().map(|token| {
            let (name, ids, ttl) = (&token.name.text, token.scope.ids.data(), token.ttl.data());
            quote!(TokenDesc { name: #name, ids: #ids, ttl: #ttl })
        });
        let (keys, events, tables) = (
            schema.keys.data(),
            schema.events.data(),
            schema.tables.data(),
        );
        self.impls.push(quote! {
            static GRAPH: Graph = Graph {
                namespace: #namespace,
                tenant: #tenant,
                fingerprint: #fingerprint,
                ids: &[#(#ids),*],
                keys: #keys,
                events: #events,
                fan_outs: &[#(#fan_outs),*],
                tokens: &[#(#tokens),*],
                tables: #tables,
            };
        });
    }
}

/// A part of the model as a constant expression.
trait Data {
    fn data(&self) -> TokenStream;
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

impl Data for String {
    fn data(&self) -> TokenStream {
        self.to_token_stream()
    }
}

macro_rules! positions {
    ($($position:ident),*) => {$(
        impl Data for $position {
            fn data(&self) -> TokenStream {
                let at = Literal::usize_unsuffixed(self.0);
                quote!($position(#at))
            }
        }
    )*};
}
positions!(IdIx, KeyIx, EventIx, FanOutIx);

impl Data for u64 {
    fn data(&self) -> TokenStream {
        self.to_token_stream()
    }
}

impl Data for Duration {
    fn data(&self) -> TokenStream {
        let (seconds, nanos) = (self.as_secs(), self.subsec_nanos());
        quote!(Duration::new(#seconds, #nanos))
    }
}

impl Data for Form {
    fn data(&self) -> TokenStream {
        match self {
            Self::Uuid => quote!(Form::Uuid),
            Self::String => quote!(Form::String),
            Self::Int => quote!(Form::Int),
            Self::Date => quote!(Form::Date),
        }
    }
}

impl Data for Policy {
    fn data(&self) -> TokenStream {
        let [ttl, local_ttl, outage_ttl, load_timeout] =
            [self.ttl, self.local_ttl, self.outage_ttl, self.load_timeout]
                .map(|duration| duration.data());
        let [refresh_ahead, stale_on_error, soft_timeout] =
            [self.refresh_ahead, self.stale_on_error, self.soft_timeout]
                .map(|duration| duration.data());
        let jitter = self.jitter;
        quote! {
            Policy {
                ttl: #ttl,
                local_ttl: #local_ttl,
                outage_ttl: #outage_ttl,
                jitter: #jitter,
                load_timeout: #load_timeout,
                refresh_ahead: #refresh_ahead,
                stale_on_error: #stale_on_error,
                soft_timeout: #soft_timeout,
            }
        }
    }
}

impl Data for Key {
    fn data(&self) -> TokenStream {
        let guards = self.guards.iter().map(|guard| {
            let (key, ids) = (guard.key.data(), guard.ids.data());
            quote!(GuardDesc(#key, #ids))
        });
        let tag_guards = self.tag_guards.iter().map(|guard| {
            let (tag, ids) = (guard.tag.data(), guard.ids.data());
            quote!(TagGuardDesc(#tag, #ids))
        });
        let (name, ids, scope_len, policy) = (
            &self.name.text,
            self.ids.data(),
            self.scope.ids.len(),
            self.policy.data(),
        );
        let (sources, tags, local_only, fingerprint) = (
            self.from.data(),
            self.tags.data(),
            self.local_only.data(),
            self.fingerprint,
        );
        quote! {
            KeyDesc {
                name: #name,
                ids: #ids,
                scope_len: #scope_len,
                policy: #policy,
                sources: #sources,
                guards: &[#(#guards),*],
                tags: #tags,
                tag_guards: &[#(#tag_guards),*],
                local_only: #local_only,
                fingerprint: #fingerprint,
            }
        }
    }
}

impl Data for Event {
    fn data(&self) -> TokenStream {
        let (name, edges) = (&self.name.text, self.edges.data());
        let (ids, ranges, flush) = (self.ids.data(), self.ranges.data(), self.flush.data());
        quote!(EventDesc { name: #name, ids: #ids, ranges: #ranges, edges: #edges, flush: #flush })
    }
}

impl Data for Edge {
    fn data(&self) -> TokenStream {
        let (key, every, via, tag) = (
            self.key.data(),
            self.every.data(),
            self.via.data(),
            self.tag.data(),
        );
        quote!(EdgeDesc { key: #key, every: #every, via: #via, tag: #tag })
    }
}

impl Data for Table {
    fn data(&self) -> TokenStream {
        let (name, columns) = (&self.name, self.columns.data());
        let (raises, watch) = (self.raises.data(), self.watch.data());
        quote!(TableDesc { name: #name, columns: #columns, raises: #raises, watch: #watch })
    }
}

impl Data for Column {
    fn data(&self) -> TokenStream {
        match self {
            Self::One(name) => quote!(Column::One(#name)),
            Self::Range(start, end) => quote!(Column::Range(#start, #end)),
        }
    }
}

impl Data for Write {
    fn data(&self) -> TokenStream {
        match self {
            Self::Insert => quote!(Write::Insert),
            Self::Update => quote!(Write::Update),
            Self::Delete => quote!(Write::Delete),
        }
    }
}
