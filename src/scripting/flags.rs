//! What a script declares about itself.

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    pub struct ScriptFlags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

const NAMES: [&str; 5] = [
    "no-writes",
    "allow-oom",
    "allow-stale",
    "no-cluster",
    "allow-cross-slot-keys",
];

impl ScriptFlags {
    pub(super) fn named(name: &[u8]) -> Option<Self> {
        NAMES
            .iter()
            .position(|known| known.as_bytes() == name)
            .map(|bit| Self::from_bits_retain(1 << bit))
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        NAMES
            .into_iter()
            .enumerate()
            .filter(move |(bit, _)| self.bits() >> bit & 1 == 1)
            .map(|(_, name)| name)
    }
}
