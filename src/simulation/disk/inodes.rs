//! Files and folders, each as the kernel shows it and as the platter holds it.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::ops::Range;

use fastrand::Rng;

pub type Number = usize;

pub const ROOT: Number = 0;

#[derive(Clone)]
pub enum Inode {
    File(FileData),
    Folder(FolderData),
}

#[derive(Clone)]
pub struct Inodes(Vec<Inode>);

impl Default for Inodes {
    fn default() -> Self {
        Self(vec![Inode::Folder(FolderData::default())])
    }
}

impl Inodes {
    pub fn add(&mut self, inode: Inode) -> Number {
        self.0.push(inode);
        self.0.len() - 1
    }

    pub fn get(&mut self, number: Number) -> &mut Inode {
        &mut self.0[number]
    }

    pub fn cut_power(&mut self, dice: &mut Rng) {
        for inode in &mut self.0 {
            match inode {
                Inode::File(file) => file.cut_power(dice),
                Inode::Folder(folder) => folder.cut_power(dice),
            }
        }
    }

    /// A new process cannot know of its forerunner's failed syncs, so no server could be blamed for
    /// what they lose. The kernel is taken to have written those pages after all.
    pub fn forget_failed_syncs(&mut self) {
        for inode in &mut self.0 {
            if let Inode::File(file) = inode {
                file.forget_failed_sync();
            }
        }
    }
}

#[derive(Clone, Default)]
pub struct FileData {
    bytes: Vec<u8>,
    durable: Vec<u8>,
    /// The length of the start that no later sync has to write.
    clean_len: usize,
    /// Pages that a failed sync has dropped. As on Linux, they still read well, and a later sync
    /// succeeds without writing them.
    dropped: Option<Range<usize>>,
    changes: u64,
}

impl FileData {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Stands for the time of the last change.
    pub fn changes(&self) -> u64 {
        self.changes
    }

    pub fn append(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.changes += 1;
    }

    pub fn overwrite_start(&mut self, bytes: &[u8]) {
        assert_eq!(self.clean_len, 0, "the file has been synced");
        self.bytes[..bytes.len()].copy_from_slice(bytes);
        self.changes += 1;
    }

    pub fn set_len(&mut self, len: usize) {
        self.bytes.resize(len, 0);
        self.clean_len = self.clean_len.min(len);
        let dropped = self.dropped.take();
        self.dropped = dropped
            .map(|range| range.start..range.end.min(len))
            .filter(|range| !range.is_empty());
        self.changes += 1;
    }

    pub fn sync(&mut self) {
        self.durable = self.written_up_to(self.bytes.len());
        self.clean_len = self.bytes.len();
    }

    pub fn fail_sync(&mut self) {
        let start = self
            .dropped
            .as_ref()
            .map_or(self.clean_len, |old| old.start);
        self.dropped = Some(start..self.bytes.len());
    }

    fn forget_failed_sync(&mut self) {
        if let Some(dropped) = self.dropped.take() {
            self.clean_len = self.clean_len.min(dropped.start);
        }
    }

    /// What the platter holds once the kernel has written the first `len` bytes.
    fn written_up_to(&mut self, len: usize) -> Vec<u8> {
        let mut written = std::mem::take(&mut self.durable);
        written.truncate(self.clean_len);
        written.extend_from_slice(&self.bytes[self.clean_len..len]);
        if let Some(dropped) = &self.dropped {
            written[dropped.start.min(len)..dropped.end.min(len)].fill(0);
        }
        written
    }

    /// Either nothing since the last sync has happened, not even a truncation, or the file ends
    /// anywhere in what was appended.
    fn cut_power(&mut self, dice: &mut Rng) {
        if self.dropped.is_none() && dice.bool() {
            self.durable = self.written_up_to(dice.usize(self.clean_len..=self.bytes.len()));
        }
        self.bytes.clone_from(&self.durable);
        self.clean_len = self.bytes.len();
        self.dropped = None;
    }
}

/// Names that change together. A name without an inode is removed.
type NameChange = Vec<(OsString, Option<Number>)>;

#[derive(Clone, Default)]
pub struct FolderData {
    names: BTreeMap<OsString, Number>,
    durable: BTreeMap<OsString, Number>,
    unsynced: Vec<NameChange>,
}

impl FolderData {
    pub fn find(&self, name: &OsStr) -> Option<Number> {
        self.names.get(name).copied()
    }

    pub fn list(&self) -> Vec<OsString> {
        self.names.keys().cloned().collect()
    }

    pub fn change(&mut self, change: NameChange) {
        apply(&change, &mut self.names);
        self.unsynced.push(change);
    }

    pub fn sync(&mut self) {
        self.durable.clone_from(&self.names);
        self.unsynced.clear();
    }

    /// Each change since the last sync may or may not have reached the platter.
    fn cut_power(&mut self, dice: &mut Rng) {
        for change in self.unsynced.drain(..) {
            if dice.bool() {
                apply(&change, &mut self.durable);
            }
        }
        self.names.clone_from(&self.durable);
    }
}

fn apply(change: &NameChange, names: &mut BTreeMap<OsString, Number>) {
    for (name, number) in change {
        match number {
            Some(number) => names.insert(name.clone(), *number),
            None => names.remove(name),
        };
    }
}
