//! What all parts of a run share: the time, the dice, and the record of what has happened.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;

/// The time since the run began.
pub type Time = Duration;

macro_rules! events {
    ($($name:ident,)*) => {
        /// What is counted, to show that the runs reach it.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Event {
            $($name,)*
        }

        impl Event {
            pub const ALL: &[Self] = &[$(Self::$name,)*];
        }
    };
}

events! {
    DefaultSettings,
    PowerCut,
    Kill,
    CleanExit,
    CrashWithinTurn,
    DiskErrors,
    DiskFull,
    Partition,
    ConnectionCut,
    ClockStep,
    Failover,
    ForcedPromotion,
    ServedWhileLoading,
    UnitAcknowledged,
    DurabilityChecked,
    PromiseCheckedAfterRestart,
    WaitChecked,
    WaitAofOnReplicasChecked,
    DataCompared,
    ForkedSnapshotCompared,
    SaveCompared,
    TransferCompared,
    RdbBaseCompared,
    CommandBaseCompared,
    ComparedAfterCancellation,
    ComparedAfterFailure,
    OldFileKept,
    HeldWriterGotIn,
    PowerCutDuringWalk,
    FailedByDisk,
    FullSyncDuringWalk,
    SwapDuringWalk,
    FlushDuringWalk,
    CancelledByFlushAll,
    RewriteOutlivedFlushAll,
    EvictionDuringWalk,
    FunctionsChangedDuringWalk,
    TableGrewDuringWalk,
    TableShrankDuringWalk,
    FrozenChanged,
    FrozenRenamed,
    FrozenMoved,
    FrozenCopied,
    FrozenOverwritten,
    FrozenDeleted,
    FrozenEmptied,
    FrozenExpired,
    FrozenFieldsExpired,
    FrozenEvicted,
    StringChangedWhileWritten,
    ListChangedWhileWritten,
    SetChangedWhileWritten,
    SortedSetChangedWhileWritten,
    HashChangedWhileWritten,
    StreamChangedWhileWritten,
    RenamedWhileWritten,
    MovedWhileWritten,
    CopiedWhileWritten,
    OverwrittenWhileWritten,
    DeletedWhileWritten,
    EmptiedWhileWritten,
    ExpiredWhileWritten,
}

pub struct Timeline {
    now: Cell<Time>,
    is_stopped: bool,
    dice: RefCell<Rng>,
    trace: RefCell<DefaultHasher>,
    events: RefCell<BTreeMap<Event, u64>>,
}

impl Timeline {
    pub fn new(seed: u64) -> Self {
        Self {
            now: Cell::new(Time::ZERO),
            is_stopped: false,
            dice: RefCell::new(Rng::with_seed(seed)),
            trace: RefCell::default(),
            events: RefCell::default(),
        }
    }

    /// One on which no time passes.
    pub fn stopped() -> Self {
        Self {
            is_stopped: true,
            ..Self::new(0)
        }
    }

    pub fn now(&self) -> Time {
        self.now.get()
    }

    pub fn pass(&self, duration: Duration) {
        if !self.is_stopped {
            self.now.set(self.now() + duration);
        }
    }

    pub fn number(&self, range: RangeInclusive<usize>) -> usize {
        self.dice.borrow_mut().usize(range)
    }

    pub fn one_in(&self, count: usize) -> bool {
        self.number(1..=count) == 1
    }

    pub fn pick<T: Copy>(&self, choices: &[T]) -> T {
        choices[self.number(0..=choices.len() - 1)]
    }

    /// A duration up to `longest`. Short ones are far more likely.
    pub fn delay(&self, longest: Duration) -> Duration {
        longest.mul_f64(self.dice.borrow_mut().f64().powi(3))
    }

    /// Dice of their own, for a part that cannot share these.
    pub fn fork_dice(&self) -> Rng {
        self.dice.borrow_mut().fork()
    }

    pub fn count(&self, event: Event) {
        *self.events.borrow_mut().entry(event).or_default() += 1;
    }

    pub fn events(&self) -> BTreeMap<Event, u64> {
        self.events.borrow().clone()
    }

    /// Adds to the trace, which two runs share only if they went the same way.
    pub fn record(&self, fact: impl Hash) {
        (self.now(), fact).hash(&mut *self.trace.borrow_mut());
    }

    pub fn trace(&self) -> u64 {
        self.trace.borrow().finish()
    }
}
