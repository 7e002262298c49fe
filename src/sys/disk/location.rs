//! A name in an open directory.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use super::{Dir, File, Metadata, OpenMode};

/// Like a path, but it stays right when the directory is renamed.
#[derive(Clone)]
pub struct Location {
    pub dir: Arc<dyn Dir>,
    pub name: PathBuf,
}

impl Location {
    pub fn new(dir: &Arc<dyn Dir>, name: impl AsRef<Path>) -> Self {
        Self {
            dir: Arc::clone(dir),
            name: name.as_ref().into(),
        }
    }

    /// Opens the directory that `path` is in.
    pub fn of_path(path: &Path) -> io::Result<Self> {
        match (path.parent(), path.file_name()) {
            (Some(parent), Some(name)) if !parent.as_os_str().is_empty() => {
                Ok(Self::new(&super::open_dir(parent)?, name))
            }
            _ => Ok(Self::new(&super::working_dir(), path)),
        }
    }

    pub fn sibling(&self, name: impl AsRef<Path>) -> Self {
        Self::new(&self.dir, self.name.with_file_name(name.as_ref()))
    }

    pub fn open(&self, mode: OpenMode) -> io::Result<Box<dyn File>> {
        self.dir.open(&self.name, mode)
    }

    pub fn metadata(&self) -> io::Result<Metadata> {
        self.dir.metadata(&self.name)
    }

    pub fn remove(&self) -> io::Result<()> {
        self.dir.remove(&self.name)
    }

    /// Its path at this moment.
    pub fn path(&self) -> PathBuf {
        if self.name.is_absolute() {
            self.name.clone()
        } else {
            self.dir.path().join(&self.name)
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path().display().fmt(out)
    }
}
