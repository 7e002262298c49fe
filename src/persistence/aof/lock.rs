//! Keeps a second respd away from an AOF that is in use.
//!
//! The lock is on the folder, under the name of `appendfilename`: servers whose files have different
//! names may share a folder.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use crate::persistence::files::During;
use crate::sys::describe;
use crate::sys::disk::{Dir, Location, Lock};

/// Gives `None` where the file system has no locks.
pub(super) fn lock(folder: &Arc<dyn Dir>, stem: &str) -> io::Result<Option<Arc<dyn Lock>>> {
    let aof = Location::new(folder, stem);
    match folder.lock(stem) {
        Ok(lock) => Ok(Some(lock)),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Err(io::Error::new(
            error.kind(),
            format!("The AOF {aof} is in use by another respd process"),
        )),
        Err(error) if error.kind() == ErrorKind::Unsupported => {
            log::warn!(
                "The AOF {aof} is not locked against a second server: {}",
                describe(&error)
            );
            Ok(None)
        }
        Err(error) => Err(error).during("lock the AOF", aof),
    }
}

/// Locks the AOF of which `file` is the base or an increment.
pub fn lock_owner_of(file: &Location) -> io::Result<Option<Arc<dyn Lock>>> {
    lock(&file.dir, stem_of(&file.name.to_string_lossy()))
}

/// A name without its `.<sequence>.<kind>.<format>`. A base from before Redis 7.0 has none.
fn stem_of(name: &str) -> &str {
    let numbered = [".incr.aof", ".base.aof", ".base.rdb"]
        .iter()
        .find_map(|end| name.strip_suffix(end));
    numbered
        .and_then(|numbered| numbered.rsplit_once('.'))
        .map_or(name, |(stem, _)| stem)
}
