//! The replication section.

use super::Report;
use crate::engine::Core;

pub fn replication(_: &mut Core, report: &mut Report) {
    report.add("role", "master");
    report.add("connected_slaves", 0);
}
