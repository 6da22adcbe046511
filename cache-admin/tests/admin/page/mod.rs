//! The graph page in Chromium, against real routers over real caches on loopback.

mod access;
mod actions;
mod audit;
mod figures;
mod outbox;
mod site;
mod tab;
