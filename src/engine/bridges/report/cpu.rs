//! The section about processor time.

use std::time::Duration;

use crate::engine::Core;
use crate::engine::observe::report::{Fields, Value};
use crate::sys::usage::{Whose, processor_time};

pub fn gather(_: &mut Core, fields: &mut Fields) {
    let (system, user) = processor_time(Whose::Process);
    fields
        .add("used_cpu_sys", seconds(system))
        .metric("cpu_sys_seconds_total");
    fields
        .add("used_cpu_user", seconds(user))
        .metric("cpu_user_seconds_total");

    let (system, user) = processor_time(Whose::Children);
    fields
        .add("used_cpu_sys_children", seconds(system))
        .metric("cpu_sys_children_seconds_total");
    fields
        .add("used_cpu_user_children", seconds(user))
        .metric("cpu_user_children_seconds_total");

    let (system, user) = processor_time(Whose::Thread);
    fields.add("used_cpu_sys_main_thread", seconds(system));
    fields.add("used_cpu_user_main_thread", seconds(user));
}

fn seconds(time: Duration) -> Value {
    Value::Decimal(time.as_secs_f64(), 6)
}
