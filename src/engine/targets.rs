//! The two consumers of effects: the AOF and the replicas.

bitflags::bitflags! {
    /// The numbers are those of `redis.set_repl`.
    #[derive(Clone, Copy)]
    pub struct Targets: u8 {
        const AOF = 1;
        const REPLICAS = 2;
    }
}

/// A position in the stream of each.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Offsets {
    pub aof: u64,
    pub replicas: u64,
}
