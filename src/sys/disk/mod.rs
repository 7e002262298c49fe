//! The disk, as data files need it. Everything is reached through an open directory, so renaming
//! that directory changes nothing, and a test can supply a disk of its own.

mod location;
mod os;

use std::ffi::OsString;
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::RawFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use location::Location;
pub use os::{open_dir, working_dir};

/// An open directory. A new, renamed or removed name is durable only after `sync`.
pub trait Dir: Send + Sync {
    fn open(&self, name: &Path, mode: OpenMode) -> io::Result<Box<dyn File>>;
    fn open_dir(&self, name: &Path) -> io::Result<Arc<dyn Dir>>;
    fn create_dir(&self, name: &Path) -> io::Result<()>;
    /// Replaces `to` atomically. That may be `subdirectory/name`.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, name: &Path) -> io::Result<()>;
    fn list(&self) -> io::Result<Vec<OsString>>;
    /// Follows symbolic links.
    fn metadata(&self, name: &Path) -> io::Result<Metadata>;
    fn sync(&self) -> io::Result<()>;
    /// Takes the directory's advisory lock called `key`, which creates no file. Fails with
    /// `WouldBlock` if it is taken, and with `Unsupported` if the file system has no locks.
    fn lock(&self, key: &str) -> io::Result<Arc<dyn Lock>>;
    fn id(&self) -> FileId;
    /// Where it is now.
    fn path(&self) -> PathBuf;
}

/// An open file. It grows only at its end, and changes are durable only after `sync_data`.
pub trait File: Send + Sync {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    /// After an error, some of `bytes` may have been written.
    fn append(&self, bytes: &[u8]) -> io::Result<()>;
    /// Replaces the first bytes of a file that has never been synced.
    fn overwrite_start(&self, bytes: &[u8]) -> io::Result<()>;
    fn set_len(&self, len: u64) -> io::Result<()>;
    fn sync_data(&self) -> io::Result<()>;
    /// Starts writing `range` to the disk, which keeps dirty memory small and promises nothing.
    fn write_back(&self, range: Range<u64>) -> io::Result<()>;
    fn metadata(&self) -> io::Result<Metadata>;
}

/// Held until it is dropped or the process ends.
pub trait Lock {
    /// What a forked child must close, so that the lock ends with its parent.
    fn descriptor(&self) -> Option<RawFd>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OpenMode {
    Read,
    /// Reads and writes a file that exists.
    Append,
    /// Writes a new file, or empties an old one.
    Create,
}

/// Tells apart the files and directories that exist at one time, whatever their names.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct FileId {
    pub device: u64,
    pub inode: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Metadata {
    pub id: FileId,
    pub is_file: bool,
    pub len: u64,
    pub modified_nanos: i128,
}

/// Reads a file in order.
pub struct FileReader {
    pub file: Box<dyn File>,
    /// Where the next read starts.
    pub offset: u64,
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.offset)?;
        self.offset += count as u64;
        Ok(count)
    }
}
