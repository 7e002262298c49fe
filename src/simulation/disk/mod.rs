//! A disk that promises no more than POSIX does. It fails, fills up, and at a power cut loses any of
//! the bytes and names that were not synced.

mod handles;
mod inodes;

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;

use crate::sys::disk::Dir;
use handles::Handle;
use inodes::Inodes;

/// How a process ends when it has no say in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Crash {
    /// The kernel keeps what was written.
    Kill,
    PowerCut,
}

/// What the disk does wrong at present.
#[derive(Clone, Copy, Default)]
pub struct Faults {
    /// One in so many changes fails.
    pub error_rate: Option<u32>,
    /// The bytes that can still be written.
    pub free_space: Option<usize>,
}

struct State {
    inodes: Inodes,
    dice: Rng,
    faults: Faults,
    has_failed: bool,
    /// The process crashes after so many more changes.
    fuse: Option<(u32, Crash)>,
    /// Counts crashes. The handles of an earlier process are dead, and change nothing.
    generation: u64,
    last_crash: Option<Crash>,
}

#[derive(Clone)]
pub struct Disk(Arc<Mutex<State>>);

impl Disk {
    pub fn new(dice: Rng) -> Self {
        Self::holding(Inodes::default(), dice)
    }

    fn holding(inodes: Inodes, dice: Rng) -> Self {
        Self(Arc::new(Mutex::new(State {
            inodes,
            dice,
            faults: Faults::default(),
            has_failed: false,
            fuse: None,
            generation: 0,
            last_crash: None,
        })))
    }

    /// The data folder, for a new process.
    pub fn root(&self) -> Arc<dyn Dir> {
        Arc::new(Handle::new(self.clone(), self.generation(), inodes::ROOT))
    }

    pub fn generation(&self) -> u64 {
        self.state().generation
    }

    pub fn last_crash(&self) -> Option<Crash> {
        self.state().last_crash
    }

    pub fn set_faults(&self, faults: Faults) {
        self.state().faults = faults;
    }

    /// Whether it has refused anything since the last call.
    pub fn take_has_failed(&self) -> bool {
        std::mem::take(&mut self.state().has_failed)
    }

    pub fn crash(&self, crash: Crash) {
        self.state().crash(crash);
    }

    /// Has the crash come between two changes to the disk, in the midst of whatever makes them.
    pub fn set_fuse(&self, fuse: Option<(u32, Crash)>) {
        self.state().fuse = fuse;
    }

    /// Another disk, which holds what this one might after a power cut now.
    pub fn copy_after_power_cut(&self) -> Self {
        let mut state = self.state();
        let copy = Self::holding(state.inodes.clone(), state.dice.fork());
        copy.crash(Crash::PowerCut);
        copy
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("nothing panics with the disk locked")
    }
}

impl State {
    fn crash(&mut self, crash: Crash) {
        match crash {
            Crash::Kill => self.inodes.forget_failed_syncs(),
            Crash::PowerCut => self.inodes.cut_power(&mut self.dice),
        }
        self.generation += 1;
        self.last_crash = Some(crash);
        self.fuse = None;
    }

    /// Must come before each change. After an error, the change must not be made.
    fn before_change(&mut self) -> io::Result<()> {
        match &mut self.fuse {
            Some((0, crash)) => {
                let crash = *crash;
                self.crash(crash);
                return Err(process_is_gone());
            }
            Some((changes_left, _)) => *changes_left -= 1,
            None => {}
        }
        Ok(())
    }

    fn roll_for_error(&mut self) -> io::Result<()> {
        match self.faults.error_rate {
            Some(rate) if self.dice.u32(..rate) == 0 => {
                self.has_failed = true;
                Err(io::Error::from_raw_os_error(libc::EIO))
            }
            _ => Ok(()),
        }
    }

    /// How many of `len` bytes a write takes, and why not all.
    fn take_space(&mut self, len: usize) -> (usize, io::Result<()>) {
        if let Err(error) = self.roll_for_error() {
            return (self.dice.usize(..=len), Err(error));
        }
        let Some(free) = &mut self.faults.free_space else {
            return (len, Ok(()));
        };
        let count = len.min(*free);
        *free -= count;
        if count == len {
            return (len, Ok(()));
        }
        self.has_failed = true;
        (count, Err(ErrorKind::StorageFull.into()))
    }
}

fn process_is_gone() -> io::Error {
    io::Error::other("the process is gone")
}
