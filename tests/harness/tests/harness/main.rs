//! The harness does what tests ask of it.

mod cluster;
mod mariadb;
mod postgres;
mod processes;
mod proxy;
mod redis;
mod sentinel;
