//! Seeded random input, checked against a plain model or against what must always hold.

mod graph;
mod parsers;
