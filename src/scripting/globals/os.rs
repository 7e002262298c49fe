//! `os`, of which scripts get only `clock`.

use rustix::time::{ClockId, clock_gettime};

use super::define;
use crate::scripting::vm::{Outcome, Returns, Slot, Stack};

pub fn install(lua: &mut Stack, os: Slot) -> Outcome {
    define(lua, os, &[("clock", clock)])
}

fn clock(lua: &mut Stack) -> Outcome<Returns> {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    lua.return_number(time.tv_sec as f64 + (time.tv_nsec / 1000) as f64 / 1e6)
}
