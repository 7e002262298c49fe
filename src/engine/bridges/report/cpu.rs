//! The sections about processor time.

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

pub fn gather_hot_keys(core: &mut Core, fields: &mut Fields) {
    if let Some(hot_keys) = &core.engine.observe.hot_keys {
        fields.add("hotkeys-tracking-active", hot_keys.is_active());
        fields.add(
            "hotkeys-cmd-cpu-time",
            Value::Milliseconds(hot_keys.overhead),
        );
    }
}
