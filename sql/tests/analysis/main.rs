//! What the analysis derives from a query. `tests/outbox` holds it against real databases.

mod binding;
mod cascades;
mod dialects;
mod generated;
mod names;
mod refusals;
mod support;
mod widening;
