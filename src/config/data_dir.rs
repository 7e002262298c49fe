//! `dir`, and the file names that are relative to it.

use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Config;
use crate::sys::disk::{self, Dir, Location};

/// The data folder, held open. The process never changes its working folder, which embedded servers
/// share with their host.
#[derive(Clone)]
pub struct DataDir(pub Arc<dyn Dir>);

impl Default for DataDir {
    fn default() -> Self {
        Self(disk::working_dir())
    }
}

impl Deref for DataDir {
    type Target = dyn Dir;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

impl Config {
    /// Resolves a file name against `dir`.
    pub fn locate(&self, name: impl AsRef<Path>) -> Location {
        Location::new(&self.dir.0, name)
    }

    /// Like `locate`, for calls that need a path. Do not keep it: `dir` may be renamed.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.locate(name).path()
    }
}
