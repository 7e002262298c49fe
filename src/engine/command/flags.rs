//! The flags of a command's row, and of its keys. Each has a short name too, for the rows.

bitflags::bitflags! {
    /// What a command does, and when it may run.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1 << 0;
        const READONLY = 1 << 1;
        /// May use more memory, so is refused above `maxmemory`.
        const DENY_OOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NO_SCRIPT = 1 << 5;
        const BLOCKING = 1 << 6;
        /// Allowed while data is being loaded.
        const LOADING = 1 << 7;
        /// Allowed on a replica that refuses to serve stale data.
        const STALE = 1 << 8;
        const SKIP_MONITOR = 1 << 9;
        const SKIP_SLOWLOG = 1 << 10;
        const ASKING = 1 << 11;
        const FAST = 1 << 12;
        /// Allowed before authentication.
        const NO_AUTH = 1 << 13;
        const NO_MANDATORY_KEYS = 1 << 14;
        const NO_ASYNC_LOADING = 1 << 15;
        const NO_MULTI = 1 << 16;
        /// Allowed while a script has run for too long.
        const ALLOW_BUSY = 1 << 17;
        /// Is no write, but may propagate effects, so it waits out a pause of writes.
        const MAY_REPLICATE = 1 << 18;
        /// Needs `enable-debug-command`.
        const PROTECTED = 1 << 19;
        /// Runs at once inside MULTI, instead of being queued.
        const NOT_QUEUED = 1 << 20;
        /// Allowed to a RESP2 client that has subscribed.
        const SUBSCRIBER = 1 << 21;
        /// The keys that it finds expired are unrelated, so their deletions form no transaction.
        const ARBITRARY_KEYS = 1 << 22;
        /// Refused, like writes, while data cannot be saved, so that monitoring notices.
        const HEALTH_CHECK = 1 << 23;
        /// Runs the queued commands, and so is judged by their flags too.
        const RUNS_QUEUE = 1 << 24;
        /// Says whether the client's next command is tracked, so that choice outlasts it.
        const STEERS_TRACKING = 1 << 25;
    }
}

pub const WRITE: Flags = Flags::WRITE;
pub const READONLY: Flags = Flags::READONLY;
pub const DENY_OOM: Flags = Flags::DENY_OOM;
pub const ADMIN: Flags = Flags::ADMIN;
pub const PUBSUB: Flags = Flags::PUBSUB;
pub const NO_SCRIPT: Flags = Flags::NO_SCRIPT;
pub const BLOCKING: Flags = Flags::BLOCKING;
pub const LOADING: Flags = Flags::LOADING;
pub const STALE: Flags = Flags::STALE;
pub const SKIP_MONITOR: Flags = Flags::SKIP_MONITOR;
pub const SKIP_SLOWLOG: Flags = Flags::SKIP_SLOWLOG;
pub const ASKING: Flags = Flags::ASKING;
pub const FAST: Flags = Flags::FAST;
pub const NO_AUTH: Flags = Flags::NO_AUTH;
pub const NO_MANDATORY_KEYS: Flags = Flags::NO_MANDATORY_KEYS;
pub const NO_ASYNC_LOADING: Flags = Flags::NO_ASYNC_LOADING;
pub const NO_MULTI: Flags = Flags::NO_MULTI;
pub const ALLOW_BUSY: Flags = Flags::ALLOW_BUSY;
pub const MAY_REPLICATE: Flags = Flags::MAY_REPLICATE;
pub const PROTECTED: Flags = Flags::PROTECTED;
pub const NOT_QUEUED: Flags = Flags::NOT_QUEUED;
pub const SUBSCRIBER: Flags = Flags::SUBSCRIBER;
pub const ARBITRARY_KEYS: Flags = Flags::ARBITRARY_KEYS;
pub const HEALTH_CHECK: Flags = Flags::HEALTH_CHECK;
pub const RUNS_QUEUE: Flags = Flags::RUNS_QUEUE;
pub const STEERS_TRACKING: Flags = Flags::STEERS_TRACKING;

/// `COMMAND` shows these flags, in this order. The others are internal.
const FLAG_NAMES: &[(Flags, &str)] = &[
    (WRITE, "write"),
    (READONLY, "readonly"),
    (DENY_OOM, "denyoom"),
    (ADMIN, "admin"),
    (PUBSUB, "pubsub"),
    (NO_SCRIPT, "noscript"),
    (BLOCKING, "blocking"),
    (LOADING, "loading"),
    (STALE, "stale"),
    (SKIP_MONITOR, "skip_monitor"),
    (SKIP_SLOWLOG, "skip_slowlog"),
    (ASKING, "asking"),
    (FAST, "fast"),
    (NO_AUTH, "no_auth"),
    (NO_MANDATORY_KEYS, "no_mandatory_keys"),
    (NO_ASYNC_LOADING, "no_async_loading"),
    (NO_MULTI, "no_multi"),
    (ALLOW_BUSY, "allow_busy"),
];

impl Flags {
    /// The union of these, for constants, in which `|` is not available.
    pub const fn of(mut parts: &[Self]) -> Self {
        let mut union = Self::empty();
        while let [first, rest @ ..] = parts {
            union = union.union(*first);
            parts = rest;
        }
        union
    }

    /// The names that `COMMAND` gives them.
    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        FLAG_NAMES
            .iter()
            .filter(move |(flag, _)| self.contains(*flag))
            .map(|(_, name)| *name)
    }
}

bitflags::bitflags! {
    /// What a command does to a key.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct KeyFlags: u16 {
        /// The key is only read.
        const RO = 1 << 0;
        /// The key is read and changed.
        const RW = 1 << 1;
        /// The key is overwritten.
        const OW = 1 << 2;
        /// The key is removed.
        const RM = 1 << 3;
        /// The client learns some of the value, so needs read permission.
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        /// The argument is a shard channel.
        const NOT_KEY = 1 << 8;
        const INCOMPLETE = 1 << 9;
        const VARIABLE_FLAGS = 1 << 10;
    }
}

pub const RO: KeyFlags = KeyFlags::RO;
pub const RW: KeyFlags = KeyFlags::RW;
pub const OW: KeyFlags = KeyFlags::OW;
pub const RM: KeyFlags = KeyFlags::RM;
pub const ACCESS: KeyFlags = KeyFlags::ACCESS;
pub const UPDATE: KeyFlags = KeyFlags::UPDATE;
pub const INSERT: KeyFlags = KeyFlags::INSERT;
pub const DELETE: KeyFlags = KeyFlags::DELETE;
pub const NOT_KEY: KeyFlags = KeyFlags::NOT_KEY;
pub const INCOMPLETE: KeyFlags = KeyFlags::INCOMPLETE;
pub const VARIABLE_FLAGS: KeyFlags = KeyFlags::VARIABLE_FLAGS;

const KEY_FLAG_NAMES: &[(KeyFlags, &str)] = &[
    (RO, "RO"),
    (RW, "RW"),
    (OW, "OW"),
    (RM, "RM"),
    (ACCESS, "access"),
    (UPDATE, "update"),
    (INSERT, "insert"),
    (DELETE, "delete"),
    (NOT_KEY, "not_key"),
    (INCOMPLETE, "incomplete"),
    (VARIABLE_FLAGS, "variable_flags"),
];

impl KeyFlags {
    /// The union of these, for constants, in which `|` is not available.
    pub const fn of(mut parts: &[Self]) -> Self {
        let mut union = Self::empty();
        while let [first, rest @ ..] = parts {
            union = union.union(*first);
            parts = rest;
        }
        union
    }

    /// The names that `COMMAND` gives them.
    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        KEY_FLAG_NAMES
            .iter()
            .filter(move |(flag, _)| self.contains(*flag))
            .map(|(_, name)| *name)
    }
}

/// The flags of several commands that are to run together.
#[derive(Clone, Copy)]
pub struct FlagSummary {
    /// Those that some command has.
    pub any: Flags,
    /// Those that every command has.
    pub all: Flags,
}

impl FlagSummary {
    pub const NO_COMMANDS: Self = Self {
        any: Flags::empty(),
        all: Flags::all(),
    };

    #[inline]
    pub fn of(flags: Flags) -> Self {
        Self {
            any: flags,
            all: flags,
        }
    }

    pub fn with(self, others: Self) -> Self {
        Self {
            any: self.any | others.any,
            all: self.all & others.all,
        }
    }
}
