//! `rdb-key-save-delay` and `key-load-delay`, which slow a save or a load down for a test.

use std::rc::Rc;
use std::time::Duration;

use crate::sys::random;
use crate::sys::world::World;

#[derive(Clone)]
pub struct KeyDelay {
    world: Rc<dyn World>,
    /// The microseconds for each key. If negative, one microsecond for that many keys.
    setting: i64,
}

/// What the setting comes to for each key.
pub fn mean(setting: i64) -> Duration {
    if setting >= 0 {
        Duration::from_micros(setting.unsigned_abs())
    } else {
        Duration::from_nanos(1000 / setting.unsigned_abs())
    }
}

impl KeyDelay {
    pub fn new(world: &Rc<dyn World>, setting: i64) -> Self {
        Self {
            world: Rc::clone(world),
            setting,
        }
    }

    /// Call it once for each key.
    #[inline]
    pub fn pause(&self) {
        if self.setting != 0 {
            self.sleep();
        }
    }

    #[cold]
    fn sleep(&self) {
        if self.setting > 0 {
            let micros = self.setting.unsigned_abs();
            self.world.sleep(Duration::from_micros(micros));
        } else if random::i64(self.setting..0) == -1 {
            self.world.sleep(Duration::from_micros(1));
        }
    }
}
