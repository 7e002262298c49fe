//! The real disk, through `openat` and its relatives.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, Stat};
use rustix::io::retry_on_intr;

use super::{Dir, File, FileId, Lock, Metadata, OpenMode};
use crate::sys;

/// Holding a directory needs no permission to list it.
#[cfg(linux_api)]
const HOLD: OFlags = OFlags::PATH;
#[cfg(not(linux_api))]
const HOLD: OFlags = OFlags::RDONLY;

/// Opens a directory that may be entered.
pub fn open_dir(path: &Path) -> io::Result<Arc<dyn Dir>> {
    // The trailing dot makes the kernel check that permission.
    let descriptor = open_at(CWD, &path.join("."), HOLD | OFlags::DIRECTORY)?;
    let path = descriptor_path(descriptor.as_fd()).or_else(|_| path.join(".").canonicalize())?;
    OsDir::hold(descriptor, path)
}

/// The process's working directory, which is not opened. Paths in it stay relative.
pub fn working_dir() -> Arc<dyn Dir> {
    Arc::new(OsDir {
        descriptor: None,
        id: FileId::default(),
        opened_as: PathBuf::new(),
    })
}

struct OsDir {
    descriptor: Option<OwnedFd>,
    id: FileId,
    opened_as: PathBuf,
}

impl OsDir {
    fn hold(descriptor: OwnedFd, opened_as: PathBuf) -> io::Result<Arc<dyn Dir>> {
        let id = metadata_of(&rustix::fs::fstat(&descriptor)?).id;
        Ok(Arc::new(Self {
            descriptor: Some(descriptor),
            id,
            opened_as,
        }))
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.descriptor.as_ref().map_or(CWD, AsFd::as_fd)
    }

    /// Listing, syncing and locking need more than the descriptor that we hold allows.
    fn open_for_reading(&self) -> io::Result<OwnedFd> {
        open_at(
            self.descriptor(),
            Path::new("."),
            OFlags::RDONLY | OFlags::DIRECTORY,
        )
    }
}

impl Dir for OsDir {
    fn open(&self, name: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let flags = match mode {
            OpenMode::Read => OFlags::RDONLY,
            OpenMode::Append => OFlags::RDWR | OFlags::APPEND,
            OpenMode::Create => OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE | OFlags::TRUNC,
        };
        let descriptor = open_at(self.descriptor(), name, flags)?;
        Ok(Box::new(OsFile(descriptor.into())))
    }

    fn open_dir(&self, name: &Path) -> io::Result<Arc<dyn Dir>> {
        let descriptor = open_at(self.descriptor(), name, HOLD | OFlags::DIRECTORY)?;
        Self::hold(descriptor, self.path().join(name))
    }

    fn create_dir(&self, name: &Path) -> io::Result<()> {
        rustix::fs::mkdirat(self.descriptor(), name, Mode::from_raw_mode(0o777))?;
        Ok(())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        rustix::fs::renameat(self.descriptor(), from, self.descriptor(), to)?;
        Ok(())
    }

    fn remove(&self, name: &Path) -> io::Result<()> {
        rustix::fs::unlinkat(self.descriptor(), name, AtFlags::empty())?;
        Ok(())
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        let mut names = Vec::new();
        for entry in rustix::fs::Dir::new(self.open_for_reading()?)? {
            let entry = entry?;
            let name = OsStr::from_bytes(entry.file_name().to_bytes());
            if name != "." && name != ".." {
                names.push(name.to_owned());
            }
        }
        Ok(names)
    }

    fn metadata(&self, name: &Path) -> io::Result<Metadata> {
        let stat = rustix::fs::statat(self.descriptor(), name, AtFlags::empty())?;
        Ok(metadata_of(&stat))
    }

    fn sync(&self) -> io::Result<()> {
        match fs::File::from(self.open_for_reading()?).sync_all() {
            // Some file systems cannot sync a directory.
            Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
            outcome => outcome,
        }
    }

    fn lock(&self, key: &str) -> io::Result<Arc<dyn Lock>> {
        let descriptor = self.open_for_reading()?;
        match sys::file::lock_directory(descriptor.as_fd(), key) {
            Ok(()) => Ok(Arc::new(OsLock(descriptor))),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Err(error),
            // File systems without locks say so in many ways.
            Err(error) => Err(io::Error::new(ErrorKind::Unsupported, error)),
        }
    }

    fn id(&self) -> FileId {
        self.id
    }

    fn path(&self) -> PathBuf {
        // The kernel also gives a path for a removed directory, but that leads nowhere.
        let leads_here = |path: &PathBuf| {
            rustix::fs::stat(path).is_ok_and(|stat| metadata_of(&stat).id == self.id)
        };
        let present = descriptor_path(self.descriptor()).ok().filter(leads_here);
        present.unwrap_or_else(|| self.opened_as.clone())
    }
}

struct OsFile(fs::File);

impl File for OsFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.0.read_at(buffer, offset)
    }

    fn append(&self, bytes: &[u8]) -> io::Result<()> {
        (&self.0).write_all(bytes)
    }

    fn overwrite_start(&self, bytes: &[u8]) -> io::Result<()> {
        // In append mode, Linux appends whatever the offset.
        let flags = rustix::fs::fcntl_getfl(&self.0)?;
        rustix::fs::fcntl_setfl(&self.0, flags - OFlags::APPEND)?;
        let written = self.0.write_all_at(bytes, 0);
        rustix::fs::fcntl_setfl(&self.0, flags)?;
        written
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.0.set_len(len)
    }

    fn sync_data(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    fn write_back(&self, range: Range<u64>) -> io::Result<()> {
        sys::file::write_back(&self.0, range)
    }

    fn metadata(&self) -> io::Result<Metadata> {
        Ok(metadata_of(&rustix::fs::fstat(&self.0)?))
    }
}

struct OsLock(OwnedFd);

impl Lock for OsLock {
    fn descriptor(&self) -> Option<RawFd> {
        Some(self.0.as_raw_fd())
    }
}

fn open_at(dir: BorrowedFd, name: &Path, flags: OFlags) -> io::Result<OwnedFd> {
    let mode = Mode::from_raw_mode(0o666);
    let open = || rustix::fs::openat(dir, name, flags | OFlags::CLOEXEC, mode);
    Ok(retry_on_intr(open)?)
}

#[cfg(target_vendor = "apple")]
fn descriptor_path(descriptor: BorrowedFd) -> io::Result<PathBuf> {
    Ok(OsStr::from_bytes(rustix::fs::getpath(descriptor)?.as_bytes()).into())
}

#[cfg(linux_api)]
fn descriptor_path(descriptor: BorrowedFd) -> io::Result<PathBuf> {
    fs::read_link(format!("/proc/self/fd/{}", descriptor.as_raw_fd()))
}

/// Callers then use the path by which the directory was opened.
#[cfg(not(any(linux_api, target_vendor = "apple")))]
fn descriptor_path(_descriptor: BorrowedFd) -> io::Result<PathBuf> {
    Err(sys::needs_linux())
}

#[allow(
    clippy::unnecessary_cast,
    reason = "the fields' types differ between platforms"
)]
fn metadata_of(stat: &Stat) -> Metadata {
    Metadata {
        id: FileId {
            device: stat.st_dev as u64,
            inode: stat.st_ino as u64,
        },
        is_file: FileType::from_raw_mode(stat.st_mode).is_file(),
        len: stat.st_size as u64,
        modified_nanos: i128::from(stat.st_mtime) * 1_000_000_000 + i128::from(stat.st_mtime_nsec),
    }
}
