//! Where the subsystems meet the engine. A bridge gives its subsystem events, and carries out its
//! actions. It holds no state.

pub mod access;
pub mod debugger;
pub mod loading;
pub mod persistence;
pub mod primary_link;
pub mod replication;
pub mod report;
pub mod scripting;
