//! `math.random`.

use std::cell::Cell;

use super::define;
use crate::scripting::arguments::NO_VALUES;
use crate::scripting::vm::{Fault, Outcome, Returns, Slot, Stack};

/// POSIX's `lrand48`, so that a seed gives the numbers that it gives in Redis.
pub struct Random(Cell<u64>);

impl Default for Random {
    fn default() -> Self {
        Self(Cell::new(crate::sys::random::u64(..)))
    }
}

impl Random {
    fn seed(&self, seed: u32) {
        self.0.set(u64::from(seed) << 16 | 0x330e);
    }

    /// A number from 0 up to 1.
    fn fraction(&self) -> f64 {
        const MAX: u64 = i32::MAX as u64;
        self.0
            .set(self.0.get().wrapping_mul(0x5_deec_e66d).wrapping_add(11) % (1 << 48));
        ((self.0.get() >> 17) % MAX) as f64 / MAX as f64
    }
}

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
