//! The page in a real Chromium, and the text formats.

mod graphs;
mod keyboard;
mod looks;
mod page;
mod selecting;
mod sql;
mod text;
