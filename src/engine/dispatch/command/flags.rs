//! The flags of a command's row, and of its keys. They are plain integers so that rows can use `|`.

pub type Flags = u32;

pub const WRITE: Flags = 1;
pub const READONLY: Flags = 1 << 1;
/// May use more memory, so is refused above `maxmemory`.
pub const DENY_OOM: Flags = 1 << 2;
pub const ADMIN: Flags = 1 << 3;
pub const PUBSUB: Flags = 1 << 4;
pub const NO_SCRIPT: Flags = 1 << 5;
pub const BLOCKING: Flags = 1 << 6;
/// Allowed while data is being loaded.
pub const LOADING: Flags = 1 << 7;
/// Allowed on a replica that refuses to serve stale data.
pub const STALE: Flags = 1 << 8;
pub const SKIP_MONITOR: Flags = 1 << 9;
pub const SKIP_SLOWLOG: Flags = 1 << 10;
pub const ASKING: Flags = 1 << 11;
pub const FAST: Flags = 1 << 12;
/// Allowed before authentication.
pub const NO_AUTH: Flags = 1 << 13;
pub const NO_MANDATORY_KEYS: Flags = 1 << 14;
pub const NO_ASYNC_LOADING: Flags = 1 << 15;
pub const NO_MULTI: Flags = 1 << 16;
/// Allowed while a script has run for too long.
pub const ALLOW_BUSY: Flags = 1 << 17;

/// The names that `COMMAND` gives the flags above. It does not show those below.
pub const FLAG_NAMES: [&str; 18] = [
    "write",
    "readonly",
    "denyoom",
    "admin",
    "pubsub",
    "noscript",
    "blocking",
    "loading",
    "stale",
    "skip_monitor",
    "skip_slowlog",
    "asking",
    "fast",
    "no_auth",
    "no_mandatory_keys",
    "no_async_loading",
    "no_multi",
    "allow_busy",
];

/// Is no write, but may feed effects, so it waits out a pause of writes.
pub const MAY_REPLICATE: Flags = 1 << 18;
/// Needs `enable-debug-command`.
pub const PROTECTED: Flags = 1 << 19;
/// Runs at once inside MULTI, instead of being queued.
pub const NOT_QUEUED: Flags = 1 << 20;
/// Allowed to a RESP2 client that has subscribed.
pub const SUBSCRIBER: Flags = 1 << 21;
/// The keys that it finds expired are unrelated, so their deletions form no transaction.
pub const ARBITRARY_KEYS: Flags = 1 << 22;
/// Refused, like writes, while data cannot be saved, so that monitoring notices.
pub const HEALTH_CHECK: Flags = 1 << 23;
/// Runs the queued commands, and so is judged by their flags too.
pub const RUNS_QUEUE: Flags = 1 << 24;
/// Says whether the client's next command is tracked, so that choice outlasts it.
pub const STEERS_TRACKING: Flags = 1 << 25;

pub type KeyFlags = u16;

/// The key is only read.
pub const RO: KeyFlags = 1;
/// The key is read and changed.
pub const RW: KeyFlags = 1 << 1;
/// The key is overwritten.
pub const OW: KeyFlags = 1 << 2;
/// The key is removed.
pub const RM: KeyFlags = 1 << 3;
/// The client learns some of the value, so needs read permission.
pub const ACCESS: KeyFlags = 1 << 4;
pub const UPDATE: KeyFlags = 1 << 5;
pub const INSERT: KeyFlags = 1 << 6;
pub const DELETE: KeyFlags = 1 << 7;
/// The argument is a shard channel.
pub const NOT_KEY: KeyFlags = 1 << 8;
pub const INCOMPLETE: KeyFlags = 1 << 9;
pub const VARIABLE_FLAGS: KeyFlags = 1 << 10;

pub const KEY_FLAG_NAMES: [&str; 11] = [
    "RO",
    "RW",
    "OW",
    "RM",
    "access",
    "update",
    "insert",
    "delete",
    "not_key",
    "incomplete",
    "variable_flags",
];

/// The names of the bits that are set.
pub fn names_of(
    bits: u32,
    names: &'static [&'static str],
) -> impl Iterator<Item = &'static str> + Clone {
    names
        .iter()
        .enumerate()
        .filter(move |(bit, _)| bits >> bit & 1 == 1)
        .map(|(_, name)| *name)
}
