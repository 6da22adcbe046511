//! What the tests, their child processes and the benchmark share.
