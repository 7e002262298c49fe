//! Replacing a file so that a crash leaves either the old one or the new.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use super::snapshot::Target;
use crate::sys::describe;
use crate::sys::disk::{Dir, File, FileReader, Location, OpenMode};
use crate::sys::worker::Worker;

/// With steady write-back, the disk gets a file in pieces of this size.
const WRITEBACK_STEP: u64 = 4 << 20;

/// Adds to an error what was being done, and to which file.
pub trait During<T> {
    fn during(self, action: &str, file: impl Display) -> io::Result<T>;
}

impl<T> During<T> for io::Result<T> {
    fn during(self, action: &str, file: impl Display) -> Self {
        self.map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("Can't {action} {file}: {}", describe(&error)),
            )
        })
    }
}

/// A file under a temporary name. It is removed unless it gets finished.
pub struct Draft {
    file: Box<dyn File>,
    location: Location,
    is_kept: bool,
    writes_back_steadily: bool,
    len: u64,
    written_back: u64,
}

impl Draft {
    /// Writing back steadily spares other users of the disk one long stall at the end.
    pub fn create(location: Location, writes_back_steadily: bool) -> io::Result<Self> {
        let file = location
            .open(OpenMode::Create)
            .during("create", &location)?;
        Ok(Self {
            file,
            location,
            is_kept: false,
            writes_back_steadily,
            len: 0,
            written_back: 0,
        })
    }

    /// Leaves it to the caller to remove the file if it does not get finished.
    pub fn unguarded(mut self) -> Self {
        self.is_kept = true;
        self
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Makes the contents durable, and leaves the file under its temporary name.
    pub fn keep(mut self) -> io::Result<()> {
        self.file.sync_data().during("fsync", &self.location)?;
        self.is_kept = true;
        Ok(())
    }

    /// Makes the contents durable, and then its new name in the same folder.
    pub fn publish(mut self, name: impl AsRef<Path>) -> io::Result<()> {
        self.file.sync_data().during("fsync", &self.location)?;
        rename(&self.location, name)?;
        self.is_kept = true;
        sync_folder(&*self.location.dir)
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.append(bytes).during("write", &self.location)?;
        self.len += bytes.len() as u64;
        if self.writes_back_steadily && self.len - self.written_back >= WRITEBACK_STEP {
            self.file
                .write_back(self.written_back..self.len)
                .during("write", &self.location)?;
            self.written_back = self.len;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Target for Draft {
    fn overwrite_start(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file
            .overwrite_start(bytes)
            .during("write", &self.location)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_kept {
            let _ = self.location.remove();
        }
    }
}

/// The new name is relative to the file's folder.
pub fn rename(file: &Location, name: impl AsRef<Path>) -> io::Result<()> {
    file.dir
        .rename(&file.name, name.as_ref())
        .during("move a file to", file.sibling(name))
}

/// Makes the folder's new and changed names durable.
pub fn sync_folder(folder: &dyn Dir) -> io::Result<()> {
    // Finding the path takes a system call, so that is left to a failure.
    match folder.sync() {
        Ok(()) => Ok(()),
        failure => failure.during("fsync", folder.path().display()),
    }
}

/// Removes the name at once. Freeing the blocks is slow, and happens when `closer` closes the file.
pub fn remove(location: &Location, closer: &mut Worker) {
    let file = open(location);
    if location.remove().is_ok() {
        closer.run(move || drop(file));
    }
}

/// Opens a file to load, and gives its size. Opening a pipe or reading a device might never end.
pub fn open(location: &Location) -> io::Result<(FileReader, u64)> {
    if !location.metadata()?.is_file {
        return Err(io::Error::other("Not a regular file"));
    }
    let file = location.open(OpenMode::Read)?;
    let size = file.metadata()?.len;
    Ok((FileReader { file, offset: 0 }, size))
}

/// Durably cuts a file to `len` bytes.
pub fn truncate(location: &Location, len: u64) -> io::Result<()> {
    let file = location.open(OpenMode::Append).during("open", location)?;
    file.set_len(len)
        .and_then(|()| file.sync_data())
        .during("truncate", location)
}
