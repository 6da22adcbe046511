//! What only Redis can show: several processes on one server, and each topology under its faults.

mod overload;
mod processes;
mod topologies;
