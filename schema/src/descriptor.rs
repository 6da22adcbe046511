//! How the model becomes the runtime's descriptor, `cache_runtime::plumbing::Graph`.

/// Calls the macro `$lower` with the one table that maps the model's types to the descriptor's.
///
/// `emit` turns the table into code that writes the descriptor as a constant. The command line
/// turns it into code that builds the descriptor in memory, so the compiler holds the table to the
/// runtime's types. Each value is lowered in turn: a `Vec` to a slice, and a `String` to a `&str`.
#[doc(hidden)]
#[macro_export]
macro_rules! __descriptor {
    ($lower:ident) => {
        $lower! {
            structs {
                |schema: Schema| Graph {
                    namespace: schema.namespace,
                    tenant: schema.tenant,
                    fingerprint: schema.fingerprint,
                    ids: schema.ids,
                    keys: schema.keys,
                    events: schema.events,
                    fan_outs: schema.fan_outs,
                    tokens: schema.tokens,
                    tables: schema.tables,
                    sql_plan: schema.sql_plan,
                }
                |id: Id| IdDesc {
                    name: id.name.text,
                    form: id.form,
                    scoped: id.scoped,
                }
                |key: Key| KeyDesc {
                    name: key.name.text,
                    ids: key.ids,
                    scope_len: key.scope.ids.len(),
                    optional: key.optional,
                    has_sql: key.sql.is_some(),
                    policy: key.policy,
                    sources: key.from,
                    guards: key.guards,
                    tags: key.tags,
                    tag_guards: key.tag_guards,
                    local_only: key.local_only,
                    fingerprint: key.fingerprint,
                }
                |policy: Policy| Policy {
                    ttl: policy.ttl,
                    local_ttl: policy.local_ttl,
                    outage_ttl: policy.outage_ttl,
                    jitter: policy.jitter,
                    load_timeout: policy.load_timeout,
                    refresh_ahead: policy.refresh_ahead,
                    stale_on_error: policy.stale_on_error,
                    soft_timeout: policy.soft_timeout,
                    max_lag: policy.max_lag,
                }
                |event: Event| EventDesc {
                    name: event.name.text,
                    ids: event.ids,
                    ranges: event.ranges,
                    edges: event.edges,
                    flush: event.flush,
                    derived: event.derived.is_some(),
                }
                |edge: Edge| EdgeDesc {
                    key: edge.key,
                    every: edge.every,
                    via: edge.via,
                    tag: edge.tag,
                }
                |fan_out: FanOut| FanOutDesc {
                    name: fan_out.name.text,
                    from: fan_out.from,
                    to: fan_out.to,
                }
                |token: Token| TokenDesc {
                    name: token.name.text,
                    ids: token.scope.ids,
                    ttl: token.ttl,
                }
                |table: Table| TableDesc {
                    name: table.name,
                    columns: table.columns,
                    raises: table.raises,
                    watch: table.watch,
                }
            }
            tuples {
                |at: IdIx| IdIx(at.0)
                |at: KeyIx| KeyIx(at.0)
                |at: EventIx| EventIx(at.0)
                |at: FanOutIx| FanOutIx(at.0)
                |guard: Guard| GuardDesc(guard.key, guard.ids)
                |guard: TagGuard| TagGuardDesc(guard.tag, guard.ids)
            }
            // These have the same name and variants on both sides.
            enums {
                Form { Uuid, String, Int, Date, Bool }
                Write { Insert, Update, Delete }
                Column { One(name), Range(start, end) }
            }
        }
    };
}
