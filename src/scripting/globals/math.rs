//! `math.random`.

use super::define;
use crate::scripting::arguments::NO_VALUES;
use crate::scripting::vm::{Fault, Outcome, Returns, Slot, Stack};

pub fn install(lua: &mut Stack, math: Slot) -> Outcome {
    define(
        lua,
        math,
        &[("random", random), ("randomseed", random_seed)],
    )
}

fn random(lua: &mut Stack) -> Outcome<Returns> {
    let fraction = lua.locals().random.fraction();
    let bound = |slot| {
        lua.integer_argument(slot)
            .map(|bound| f64::from(bound as i32))
    };
    let (low, high) = match lua.argument_count() {
        0 => return lua.return_number(fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err("wrong number of arguments".into()),
    };
    if low > high {
        return Err(Fault::argument(lua.argument_count(), "interval is empty"));
    }
    lua.return_number((fraction * (high - low + 1.0)).floor() + low)
}

fn random_seed(lua: &mut Stack) -> Outcome<Returns> {
    lua.locals().random.seed(lua.integer_argument(1)? as u32);
    NO_VALUES
}
