//! What earlier releases wrote, and programs that were written against them. `docs/compatibility.md`
//! has the rules.

mod formats;
mod frozen;
mod support;
// Neither a new lint nor a new style is a reason to edit a frozen program.
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_1/mod.rs"]
mod v0_1;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/commands.rs"]
mod v0_2_commands;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/include.rs"]
mod v0_2_include;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/queries.rs"]
mod v0_2_queries;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/relay.rs"]
mod v0_2_relay;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/max_lag.rs"]
mod v0_2_max_lag;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/service.rs"]
mod v0_2_service;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/database_log.rs"]
mod v0_2_database_log;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/modes.rs"]
mod v0_2_modes;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/drivers.rs"]
mod v0_2_drivers;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/reports.rs"]
mod v0_2_reports;
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "../../v0_2/testing.rs"]
mod v0_2_testing;
