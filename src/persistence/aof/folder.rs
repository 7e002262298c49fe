//! The steps that change an AOF's set of files. Each takes effect by replacing the manifest, so a
//! crash at any moment leaves a set that loads.

use std::io::{self, ErrorKind, Write};
use std::os::fd::RawFd;
use std::sync::Arc;

use super::Appender;
use super::lock::lock;
use super::manifest::{Manifest, Part};
use crate::config::Config;
use crate::persistence::files::{self, Draft, During};
use crate::sys::disk::{Dir, File, Location, Lock, Metadata, OpenMode};
use crate::sys::worker::Worker;

/// An AOF's folder, open and locked.
pub struct Folder {
    /// Where a start-up would look for it.
    location: Location,
    dir: Arc<dyn Dir>,
    lock: Option<Arc<dyn Lock>>,
    /// `appendfilename`, with which every file's name starts.
    stem: String,
    manifest: Manifest,
    /// The manifest and the files that no longer grow, as we left them.
    sealed: Vec<(Location, Option<Metadata>)>,
    is_manifest_in_doubt: bool,
}

impl Folder {
    /// Locks the folder and reads its manifest if there is one, and changes nothing. Fails with
    /// `NotFound` if there is no folder. If it turns out to be `held`, the two share the lock.
    pub fn open(config: &Config, held: Option<&Self>) -> io::Result<Self> {
        let location = config.locate(&config.appenddirname);
        let dir = location
            .dir
            .open_dir(&location.name)
            .during("open", &location)?;
        let stem = config.appendfilename.clone();
        let held = held.filter(|held| held.dir.id() == dir.id());
        let lock = match held {
            Some(held) => held.lock.clone(),
            None => lock(&dir, &stem)?,
        };
        let mut folder = Self {
            location,
            dir,
            lock,
            stem,
            manifest: Manifest::default(),
            sealed: Vec::new(),
            is_manifest_in_doubt: false,
        };
        folder.manifest = match (Manifest::read(&folder.manifest_file()), held) {
            (Ok(manifest), _) => manifest,
            // We still know which files a removed or overwritten manifest listed.
            (Err(error), Some(held))
                if is_missing(&error) || error.kind() == ErrorKind::InvalidData =>
            {
                held.manifest.clone()
            }
            (Err(error), None) if is_missing(&error) => Manifest::default(),
            (Err(error), _) => return Err(error),
        };
        folder.note_sealed_files();
        Ok(folder)
    }

    /// Like `open`, but creates the folder if there is none, and makes what it finds durable.
    pub fn create(config: &Config, held: Option<&Self>) -> io::Result<Self> {
        let location = config.locate(&config.appenddirname);
        match location.dir.create_dir(&location.name) {
            Ok(()) => {}
            Err(_) if location.metadata().is_ok() => {}
            Err(error) => return Err(error).during("create", &location),
        }
        let folder = Self::open(config, held)?;
        // A process that was killed may have left these names only in the kernel's cache.
        files::sync_folder(&*location.dir)?;
        files::sync_folder(&*folder.dir)?;
        Ok(folder)
    }

    /// Makes durable what an earlier process has appended. All that we append builds on it.
    pub fn sync_increments(&self) -> io::Result<()> {
        for part in &self.manifest.increments {
            let location = self.locate(&part.name);
            let file = location.open(OpenMode::Read).during("open", &location)?;
            file.sync_data().during("fsync", &location)?;
        }
        Ok(())
    }

    pub fn is_in(&self, parent: &dyn Dir) -> bool {
        self.location.dir.id() == parent.id()
    }

    /// What a forked child must close.
    pub fn lock_descriptor(&self) -> Option<RawFd> {
        self.lock.as_ref()?.descriptor()
    }

    /// The files that hold the data, in the order in which they are loaded.
    pub fn files(&self) -> Vec<Location> {
        self.manifest
            .parts()
            .map(|part| self.locate(&part.name))
            .collect()
    }

    pub fn sizes(&self) -> Sizes {
        let size = |part: &Part| {
            self.locate(&part.name)
                .metadata()
                .map_or(0, |file| file.len)
        };
        Sizes {
            base: self.manifest.base.as_ref().map_or(0, size),
            total: self.manifest.parts().map(size).sum(),
        }
    }

    /// Whether there are files of this AOF that no manifest accounts for, and a fresh start would
    /// overwrite. A crash during the first start leaves a base alone, which is harmless.
    pub fn has_orphaned_increments(&self) -> bool {
        let is_increment_with_data = |name: &str| {
            name.starts_with(&format!("{}.", self.stem))
                && name.ends_with(".incr.aof")
                && self.locate(name).metadata().is_ok_and(|file| file.len > 0)
        };
        let names = self.dir.list().unwrap_or_default();
        self.manifest.parts().next().is_none()
            && names
                .iter()
                .filter_map(|name| name.to_str())
                .any(is_increment_with_data)
    }

    /// Something that a start-up would not find as we left it, because another program has removed,
    /// replaced or written to it. `appender` is that of the last increment.
    pub fn find_altered(&self, appender: &Appender) -> Option<Location> {
        if is_altered(&self.location, |found| found.id == self.dir.id()) {
            return Some(self.location.clone());
        }
        for (file, expected) in &self.sealed {
            if is_altered(file, |found| Some(found) == *expected) {
                return Some(file.clone());
            }
        }
        let increment = self.locate(&self.manifest.increments.last()?.name);
        is_altered(&increment, |found| appender.is_appending_to(&found)).then_some(increment)
    }

    /// The single file of a Redis before 7.0, if that is what holds the data.
    pub fn old_style_file(config: &Config, folder: Option<&Self>) -> Option<Location> {
        let file = config.locate(&config.appendfilename);
        let is_current = !folder.is_some_and(Self::holds_the_data);
        (is_current && file.metadata().is_ok_and(|found| found.is_file)).then_some(file)
    }

    /// A crash in `adopt` can leave a manifest whose base has yet to be moved in.
    fn holds_the_data(&self) -> bool {
        let is_moved_in =
            |base: &Part| base.name != self.stem || self.locate(&self.stem).metadata().is_ok();
        !self.manifest.increments.is_empty() || self.manifest.base.as_ref().is_some_and(is_moved_in)
    }

    /// Makes the `old_style_file` the base.
    pub fn adopt(&mut self, old_style_file: &Location) -> io::Result<()> {
        self.commit(Manifest {
            base: Some(Part {
                name: self.stem.clone(),
                sequence: 1,
            }),
            ..Manifest::default()
        })?;
        files::rename(old_style_file, self.location.name.join(&self.stem))?;
        files::sync_folder(&*self.dir)?;
        files::sync_folder(&*old_style_file.dir)
    }

    /// The last increment, or a new one if there is none.
    pub fn continue_increment(&mut self) -> io::Result<Box<dyn File>> {
        let Some(last) = self.manifest.increments.last() else {
            return self.add_increment();
        };
        let location = self.locate(&last.name);
        location.open(OpenMode::Append).during("open", &location)
    }

    pub fn add_increment(&mut self) -> io::Result<Box<dyn File>> {
        let part = self.next_increment();
        let location = self.locate(&part.name);
        let file = location
            .open(OpenMode::Create)
            .during("create", &location)?;
        // A crash may have left a file of that name, whose commands a power cut must not bring back.
        file.sync_data().during("fsync", &location)?;
        files::sync_folder(&*self.dir)?;
        let mut manifest = self.manifest.clone();
        manifest.increments.push(part);
        self.commit(manifest)?;
        Ok(file)
    }

    /// An increment that stays out of the manifest until its base is written.
    pub fn add_provisional_increment(&self) -> io::Result<Box<dyn File>> {
        let location = self.provisional_increment();
        location.open(OpenMode::Create).during("create", &location)
    }

    pub fn provisional_increment(&self) -> Location {
        self.locate(&format!("temp-{}.incr", self.stem))
    }

    /// Where a new base is written. The name is fixed, so that crashes cannot pile drafts up.
    pub fn base_draft(&self) -> Location {
        self.locate(&format!("temp-{}.base", self.stem))
    }

    /// Makes the draft the base, in place of everything before `sequel`.
    pub fn install_base(&mut self, is_snapshot: bool, sequel: Sequel) -> io::Result<()> {
        // A start-up refuses increments without a manifest, so the first manifest goes before them.
        if matches!(sequel, Sequel::ProvisionalIncrement) && self.manifest.parts().next().is_none()
        {
            self.replace_base(is_snapshot, Sequel::Nothing)?;
            return self.adopt_provisional_increment();
        }
        self.replace_base(is_snapshot, sequel)
    }

    fn adopt_provisional_increment(&mut self) -> io::Result<()> {
        let part = self.next_increment();
        files::rename(&self.provisional_increment(), &part.name)?;
        files::sync_folder(&*self.dir)?;
        let mut manifest = self.manifest.clone();
        manifest.increments.push(part);
        self.commit(manifest)
    }

    fn replace_base(&mut self, is_snapshot: bool, sequel: Sequel) -> io::Result<()> {
        let sequence = self
            .manifest
            .base
            .as_ref()
            .map_or(1, |base| base.sequence + 1);
        let base = self.unused_part(sequence, if is_snapshot { "base.rdb" } else { "base.aof" });
        let mut replaced: Vec<Part> = self.manifest.parts().cloned().collect();
        let mut moves = vec![(self.base_draft(), base.name.clone())];
        let increment = match sequel {
            Sequel::Nothing => None,
            Sequel::LastIncrement => replaced.pop(),
            Sequel::ProvisionalIncrement => {
                let part = self.next_increment();
                moves.push((self.provisional_increment(), part.name.clone()));
                Some(part)
            }
        };
        let history = replaced
            .into_iter()
            .rev()
            .chain(self.manifest.history.iter().cloned())
            .collect();
        let manifest = Manifest {
            base: Some(base),
            history,
            increments: Vec::from_iter(increment),
        };
        for (file, name) in &moves {
            files::rename(file, name)?;
        }
        let outcome = files::sync_folder(&*self.dir).and_then(|()| self.commit(manifest.clone()));
        // A commit can fail after the new manifest is in place, which then needs these files.
        let is_unused = |on_disk: io::Result<Manifest>| match on_disk {
            Ok(on_disk) => on_disk != manifest,
            Err(error) => error.kind() == ErrorKind::NotFound,
        };
        if outcome.is_err() && is_unused(Manifest::read(&self.manifest_file())) {
            for (_, name) in &moves {
                let _ = self.locate(name).remove();
            }
        }
        outcome
    }

    pub fn remove_history(&mut self, closer: &mut Worker) -> io::Result<()> {
        if self.manifest.history.is_empty() {
            return Ok(());
        }
        for old in &self.manifest.history {
            if self.manifest.parts().all(|part| part.name != old.name) {
                log::info!("Deleting {}, which a rewrite has replaced", old.name);
                files::remove(&self.locate(&old.name), closer);
            }
        }
        self.commit(Manifest {
            history: Vec::new(),
            ..self.manifest.clone()
        })
    }

    fn next_increment(&self) -> Part {
        self.unused_part(
            self.manifest
                .increments
                .last()
                .map_or(1, |last| last.sequence + 1),
            "incr.aof",
        )
    }

    /// The first part from `sequence` on whose name the manifest does not list.
    fn unused_part(&self, mut sequence: u64, suffix: &str) -> Part {
        loop {
            let name = format!("{}.{sequence}.{suffix}", self.stem);
            if self
                .manifest
                .parts()
                .chain(&self.manifest.history)
                .all(|part| part.name != name)
            {
                return Part { name, sequence };
            }
            sequence += 1;
        }
    }

    fn locate(&self, name: &str) -> Location {
        Location::new(&self.dir, name)
    }

    fn manifest_file(&self) -> Location {
        self.locate(&format!("{}.manifest", self.stem))
    }

    /// Whether the last change to the manifest has failed, perhaps after it had taken effect.
    pub fn is_manifest_in_doubt(&self) -> bool {
        self.is_manifest_in_doubt
    }

    fn commit(&mut self, manifest: Manifest) -> io::Result<()> {
        let mut draft = Draft::create(self.locate(&format!("temp-{}.manifest", self.stem)), false)?;
        draft.write_all(manifest.to_string().as_bytes())?;
        let published = draft.publish(self.manifest_file().name);
        self.is_manifest_in_doubt = published.is_err();
        published?;
        self.manifest = manifest;
        self.note_sealed_files();
        Ok(())
    }

    fn note_sealed_files(&mut self) {
        let mut files = self.files();
        if !self.manifest.increments.is_empty() {
            files.pop();
        }
        files.push(self.manifest_file());
        self.sealed = files
            .iter()
            .map(|file| (file.clone(), file.metadata().ok()))
            .collect();
    }
}

/// The bytes in the base, and in all the files.
pub struct Sizes {
    pub base: u64,
    pub total: u64,
}

/// What holds the commands that have run since a new base was begun.
#[derive(Clone, Copy)]
pub enum Sequel {
    Nothing,
    LastIncrement,
    ProvisionalIncrement,
}

fn is_missing(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::StaleNetworkFileHandle
    )
}

/// A file that cannot be examined just now is not taken to have changed.
fn is_altered(location: &Location, is_ours: impl FnOnce(Metadata) -> bool) -> bool {
    match location.metadata() {
        Ok(found) => !is_ours(found),
        Err(error) => is_missing(&error),
    }
}
