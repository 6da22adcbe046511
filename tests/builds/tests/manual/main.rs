//! Every Markdown page in the checkout, as it stands there.
//!
//! - A page's `toml` blocks add up to one schema, which must have no error and no warning. Parts
//!   of a `Cargo.toml` are left out of it. After a block labelled `toml fails=CODE` the schema so
//!   far must have just that error, which the next block shows and a later one mends.
//! - Its `rust` blocks make one module, whose tests are run, and so is each `main`. A block of
//!   statements becomes the body of an async function, which is only compiled. One labelled
//!   `rust uncompiled` needs a crate that this package lacks, and is left out.
//! - Each `main` of the tutorial must print what the `console` block after it shows.
//! - `context/<page>.toml` goes before the page's schema. What is `pub` in `context/<page>.rs` is
//!   in scope, and the parameters of its function `given` are the statements' variables.

mod app;
mod blocks;
mod links;
mod page;
mod recipes;
mod tutorial;

// Examples need not call each other.
#[deny(warnings)]
#[allow(dead_code)]
mod pages {
    include!(concat!(env!("OUT_DIR"), "/pages.rs"));
}
