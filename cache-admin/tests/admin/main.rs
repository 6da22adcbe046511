//! The admin routes, nested in an application.

mod input;
mod invalidate;
mod log;
mod modes;
mod outage;
mod outbox;
mod page;
mod reports;
mod rights;
mod support;
