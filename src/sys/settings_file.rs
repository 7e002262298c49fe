//! Rewriting a file that an operator owns.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

/// Gives the file new contents, whole or not at all. It keeps its permissions and, where we may,
/// its owner; a symbolic link to it stays a link.
pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    let temporary = path.with_file_name(format!(".respd-{}.tmp", super::random::hex(8)));
    let write = || {
        let mut file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&temporary)?;
        if let Ok(old) = fs::metadata(&path) {
            let _ = std::os::unix::fs::fchown(&file, Some(old.uid()), Some(old.gid()));
            file.set_permissions(old.permissions())?;
        }
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&temporary, &path)?;
        File::open(path.parent().unwrap_or(Path::new(".")))?.sync_all()
    };
    let outcome = write();
    if outcome.is_err() {
        // The first error is the one to report, and the file may never have been made.
        let _ = fs::remove_file(&temporary);
    }
    outcome
}
