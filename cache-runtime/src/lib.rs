//! The cachegraph runtime.
