//! What the analysis derives from a query. `tests/sql` holds it against real databases.

mod binding;
mod cascades;
mod dialects;
mod names;
mod refusals;
mod support;
mod widening;
