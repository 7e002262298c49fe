//! Replacing a file so that a crash leaves either the old one or the new.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::sys::{self, describe, worker::Worker};

/// With steady write-back, the disk gets a file in pieces of this size.
const WRITEBACK_STEP: u64 = 4 << 20;

/// Adds to an error what was being done, and to which file.
pub trait During<T> {
    fn during(self, action: &str, path: &Path) -> io::Result<T>;
}

impl<T> During<T> for io::Result<T> {
    fn during(self, action: &str, path: &Path) -> Self {
        self.map_err(|error| {
            io::Error::new(error.kind(), format!("Can't {action} {}: {}", path.display(), describe(&error)))
        })
    }
}

/// A file under a temporary name. It is removed unless it gets finished.
pub struct Draft {
    file: File,
    path: PathBuf,
    is_kept: bool,
    writes_back_steadily: bool,
    len: u64,
    written_back: u64,
}

impl Draft {
    /// Writing back steadily spares other users of the disk one long stall at the end.
    pub fn create(path: PathBuf, writes_back_steadily: bool) -> io::Result<Self> {
        let file = File::create(&path).during("create", &path)?;
        Ok(Self { file, path, is_kept: false, writes_back_steadily, len: 0, written_back: 0 })
    }

    /// Makes the contents durable, and leaves the file under its temporary name.
    pub fn keep(mut self) -> io::Result<()> {
        self.file.sync_all().during("fsync", &self.path)?;
        self.is_kept = true;
        Ok(())
    }

    /// Makes the contents durable, and then the name.
    pub fn publish(mut self, path: &Path) -> io::Result<()> {
        self.file.sync_all().during("fsync", &self.path)?;
        rename(&self.path, path)?;
        self.is_kept = true;
        sync_folder_of(path)
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes).during("write", &self.path)?;
        self.len += count as u64;
        if self.writes_back_steadily && self.len - self.written_back >= WRITEBACK_STEP {
            sys::file::write_back(&self.file, self.written_back..self.len).during("write", &self.path)?;
            self.written_back = self.len;
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_kept {
            let _ = fs::remove_file(&self.path);
        }
    }
}

pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to).during("move a file to", to)
}

/// Makes the creation or renaming of `path` durable.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some file systems cannot sync a folder.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        outcome => outcome.during("fsync", folder),
    }
}

/// Removes the name at once. Freeing the blocks is slow, and happens when `closer` closes the file.
pub fn remove(path: &Path, closer: &mut Worker) {
    let file = File::open(path);
    if fs::remove_file(path).is_ok() {
        closer.run(move || drop(file));
    }
}

/// Opens a file to load, and gives its size. Opening a pipe or reading a device might never end.
pub fn open(path: &Path) -> io::Result<(File, u64)> {
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(io::Error::other("Not a regular file"));
    }
    Ok((File::open(path)?, metadata.len()))
}
