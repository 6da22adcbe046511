//! Short torture runs, and tests of the checker that judges them.

mod checker;
mod options;
mod runs;
