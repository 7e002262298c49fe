//! The steps that change an AOF's set of files. Each takes effect by replacing the manifest, so a
//! crash at any moment leaves a set that loads.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::manifest::{Manifest, Part};
use crate::config::Config;
use crate::persistence::files::{self, Draft, During};
use crate::sys::worker::Worker;

#[derive(Default)]
pub struct Folder {
    path: PathBuf,
    /// `appendfilename`, with which every file's name starts.
    stem: String,
    manifest: Manifest,
}

impl Folder {
    /// Reads the manifest if there is one, and changes nothing.
    pub fn open(config: &Config) -> io::Result<Self> {
        let (path, stem) = (config.path(&config.appenddirname), config.appendfilename.clone());
        let mut folder = Self { path, stem, manifest: Manifest::default() };
        match Manifest::read(&folder.manifest_path()) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            outcome => folder.manifest = outcome?,
        }
        Ok(folder)
    }

    pub fn create(&self) -> io::Result<()> {
        match fs::create_dir(&self.path) {
            Err(_) if self.path.is_dir() => Ok(()),
            outcome => outcome.during("create", &self.path).and_then(|()| files::sync_folder_of(&self.path)),
        }
    }

    /// The files that hold the data, in the order in which they are loaded.
    pub fn files(&self) -> Vec<PathBuf> {
        self.manifest.parts().map(|part| self.path.join(&part.name)).collect()
    }

    /// The bytes in the base, and in all the files.
    pub fn sizes(&self) -> (u64, u64) {
        let size = |part: &Part| fs::metadata(self.path.join(&part.name)).map_or(0, |file| file.len());
        (self.manifest.base.as_ref().map_or(0, size), self.manifest.parts().map(size).sum())
    }

    /// Whether there are files of this AOF that no manifest accounts for, and a fresh start would
    /// overwrite. A crash during the first start leaves a base alone, which is harmless.
    pub fn has_orphaned_increments(&self) -> bool {
        let is_increment =
            |name: &str| name.starts_with(&format!("{}.", self.stem)) && name.ends_with(".incr.aof");
        self.manifest.parts().next().is_none()
            && fs::read_dir(&self.path).into_iter().flatten().flatten().any(|file| {
                file.file_name().to_str().is_some_and(is_increment)
                    && file.metadata().is_ok_and(|file| file.len() > 0)
            })
    }

    /// The single file of a Redis before 7.0, if that is what holds the data.
    pub fn old_style_file(&self) -> Option<PathBuf> {
        let is_moved = |base: &Part| base.name != self.stem || self.path.join(&self.stem).exists();
        let is_upgraded =
            !self.manifest.increments.is_empty() || self.manifest.base.as_ref().is_some_and(is_moved);
        Some(self.path.with_file_name(&self.stem)).filter(|path| !is_upgraded && path.is_file())
    }

    /// Makes the `old_style_file` the base.
    pub fn adopt(&mut self, old_style_file: &Path) -> io::Result<()> {
        self.commit(Manifest {
            base: Some(Part { name: self.stem.clone(), sequence: 1 }),
            ..Manifest::default()
        })?;
        files::rename(old_style_file, &self.path.join(&self.stem))?;
        files::sync_folder_of(&self.manifest_path())?;
        files::sync_folder_of(old_style_file)
    }

    /// The last increment, or a new one if there is none.
    pub fn continue_increment(&mut self) -> io::Result<File> {
        let Some(last) = self.manifest.increments.last() else { return self.add_increment() };
        let path = self.path.join(&last.name);
        OpenOptions::new().write(true).open(&path).during("open", &path)
    }

    pub fn add_increment(&mut self) -> io::Result<File> {
        let (part, mut manifest) = (self.next_increment(), self.manifest.clone());
        let path = self.path.join(&part.name);
        let file = File::create(&path).during("create", &path)?;
        manifest.increments.push(part);
        self.commit(manifest).map(|()| file)
    }

    /// An increment that stays out of the manifest until its base is written.
    pub fn add_provisional_increment(&self) -> io::Result<File> {
        File::create(self.provisional_path()).during("create", &self.provisional_path())
    }

    pub fn provisional_path(&self) -> PathBuf {
        self.path.join(format!("temp-{}.incr", self.stem))
    }

    /// Where a new base is written. The name is fixed, so that crashes cannot pile drafts up.
    pub fn draft_path(&self) -> PathBuf {
        self.path.join(format!("temp-{}.base", self.stem))
    }

    /// Makes the draft the base, in place of everything before `sequel`.
    pub fn install_base(&mut self, is_snapshot: bool, sequel: Sequel) -> io::Result<()> {
        let sequence = self.manifest.base.as_ref().map_or(1, |base| base.sequence + 1);
        let base = self.unused_part(sequence, if is_snapshot { "base.rdb" } else { "base.aof" });
        let mut replaced: Vec<Part> = self.manifest.parts().cloned().collect();
        let mut moves = vec![(self.draft_path(), self.path.join(&base.name))];
        let increment = match sequel {
            Sequel::Nothing => None,
            Sequel::LastIncrement => replaced.pop(),
            Sequel::ProvisionalIncrement => {
                let part = self.next_increment();
                moves.push((self.provisional_path(), self.path.join(&part.name)));
                Some(part)
            }
        };
        let history = replaced.into_iter().rev().chain(self.manifest.history.iter().cloned()).collect();
        let manifest = Manifest { base: Some(base), history, increments: Vec::from_iter(increment) };
        moves.iter().try_for_each(|(from, to)| files::rename(from, to))?;
        let outcome =
            files::sync_folder_of(&self.manifest_path()).and_then(|()| self.commit(manifest.clone()));
        // A commit can fail after the new manifest is in place, which then needs these files.
        let is_unused = |on_disk: io::Result<Manifest>| match on_disk {
            Ok(on_disk) => on_disk != manifest,
            Err(error) => error.kind() == ErrorKind::NotFound,
        };
        if outcome.is_err() && is_unused(Manifest::read(&self.manifest_path())) {
            moves.iter().for_each(|(_, path)| _ = fs::remove_file(path));
        }
        outcome
    }

    pub fn remove_history(&mut self, closer: &mut Worker) -> io::Result<()> {
        if self.manifest.history.is_empty() {
            return Ok(());
        }
        for old in
            self.manifest.history.iter().filter(|old| self.manifest.parts().all(|part| part.name != old.name))
        {
            log::info!("Removing the history file {} in the background", old.name);
            files::remove(&self.path.join(&old.name), closer);
        }
        self.commit(Manifest { history: Vec::new(), ..self.manifest.clone() })
    }

    fn next_increment(&self) -> Part {
        self.unused_part(self.manifest.increments.last().map_or(1, |last| last.sequence + 1), "incr.aof")
    }

    /// The first part from `sequence` on whose name the manifest does not list.
    fn unused_part(&self, mut sequence: u64, suffix: &str) -> Part {
        loop {
            let name = format!("{}.{sequence}.{suffix}", self.stem);
            if self.manifest.parts().chain(&self.manifest.history).all(|part| part.name != name) {
                return Part { name, sequence };
            }
            sequence += 1;
        }
    }

    fn manifest_path(&self) -> PathBuf {
        self.path.join(format!("{}.manifest", self.stem))
    }

    fn commit(&mut self, manifest: Manifest) -> io::Result<()> {
        let mut draft = Draft::create(self.path.join(format!("temp-{}.manifest", self.stem)), false)?;
        draft.write_all(manifest.to_string().as_bytes())?;
        draft.publish(&self.manifest_path())?;
        self.manifest = manifest;
        Ok(())
    }
}

/// What holds the commands that have run since a new base was begun.
#[derive(Clone, Copy)]
pub enum Sequel {
    Nothing,
    LastIncrement,
    ProvisionalIncrement,
}
