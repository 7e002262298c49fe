//! Open files and folders of the simulated disk.

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::RawFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, MutexGuard};

use super::inodes::{FileData, FolderData, Inode, Number};
use super::{Disk, State, process_is_gone};
use crate::sys::disk::{Dir, File, FileId, Lock, Metadata, OpenMode};

pub struct Handle {
    disk: Disk,
    generation: u64,
    number: Number,
}

impl Handle {
    pub fn new(disk: Disk, generation: u64, number: Number) -> Self {
        Self {
            disk,
            generation,
            number,
        }
    }

    fn to(&self, number: Number) -> Self {
        Self::new(self.disk.clone(), self.generation, number)
    }

    fn for_reading(&self) -> io::Result<MutexGuard<'_, State>> {
        let state = self.disk.state();
        if state.generation != self.generation {
            return Err(process_is_gone());
        }
        Ok(state)
    }

    /// For a change that fails in a way of its own.
    fn for_writing(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.for_reading()?;
        state.before_change()?;
        Ok(state)
    }

    /// For a change that happens wholly or not at all.
    fn for_change(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.for_writing()?;
        state.roll_for_error()?;
        Ok(state)
    }
}

impl State {
    fn file(&mut self, number: Number) -> io::Result<&mut FileData> {
        match self.inodes.get(number) {
            Inode::File(file) => Ok(file),
            Inode::Folder(_) => Err(ErrorKind::IsADirectory.into()),
        }
    }

    fn folder(&mut self, number: Number) -> io::Result<&mut FolderData> {
        match self.inodes.get(number) {
            Inode::Folder(folder) => Ok(folder),
            Inode::File(_) => Err(ErrorKind::NotADirectory.into()),
        }
    }

    fn find(&mut self, mut folder: Number, path: &Path) -> io::Result<Number> {
        for name in path {
            folder = self.folder(folder)?.find(name).ok_or(ErrorKind::NotFound)?;
        }
        Ok(folder)
    }

    /// The folder that holds `path`, and the name in it.
    fn find_parent<'a>(
        &mut self,
        start: Number,
        path: &'a Path,
    ) -> io::Result<(Number, &'a OsStr)> {
        let name = path.file_name().ok_or(ErrorKind::InvalidInput)?;
        let parent = self.find(start, path.parent().unwrap_or(Path::new("")))?;
        Ok((parent, name))
    }

    fn create(&mut self, start: Number, path: &Path, inode: Inode) -> io::Result<Number> {
        let (parent, name) = self.find_parent(start, path)?;
        let number = self.inodes.add(inode);
        self.folder(parent)?
            .change(vec![(name.into(), Some(number))]);
        Ok(number)
    }

    fn metadata(&mut self, number: Number) -> Metadata {
        let (is_file, len, changes) = match self.inodes.get(number) {
            Inode::File(file) => (true, file.bytes().len(), file.changes()),
            Inode::Folder(_) => (false, 0, 0),
        };
        Metadata {
            id: file_id(number),
            is_file,
            len: len as u64,
            modified_nanos: changes.into(),
        }
    }
}

fn file_id(number: Number) -> FileId {
    FileId {
        device: 0,
        inode: number as u64,
    }
}

impl Dir for Handle {
    fn open(&self, name: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        if mode != OpenMode::Create {
            let number = self.for_reading()?.find(self.number, name)?;
            return Ok(Box::new(self.to(number)));
        }
        let mut state = self.for_change()?;
        let number = match state.find(self.number, name) {
            Ok(number) => number,
            Err(_) => state.create(self.number, name, Inode::File(FileData::default()))?,
        };
        state.file(number)?.set_len(0);
        Ok(Box::new(self.to(number)))
    }

    fn open_dir(&self, name: &Path) -> io::Result<Arc<dyn Dir>> {
        let number = self.for_reading()?.find(self.number, name)?;
        Ok(Arc::new(self.to(number)))
    }

    fn create_dir(&self, name: &Path) -> io::Result<()> {
        let mut state = self.for_change()?;
        if state.find(self.number, name).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        state.create(self.number, name, Inode::Folder(FolderData::default()))?;
        Ok(())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.for_change()?;
        let number = state.find(self.number, from)?;
        let (source, old_name) = state.find_parent(self.number, from)?;
        let (target, new_name) = state.find_parent(self.number, to)?;
        let removal = (old_name.into(), None);
        let addition = (new_name.into(), Some(number));
        if source == target {
            state.folder(source)?.change(vec![removal, addition]);
        } else {
            state.folder(target)?.change(vec![addition]);
            state.folder(source)?.change(vec![removal]);
        }
        Ok(())
    }

    fn remove(&self, name: &Path) -> io::Result<()> {
        let mut state = self.for_change()?;
        state.find(self.number, name)?;
        let (parent, name) = state.find_parent(self.number, name)?;
        state.folder(parent)?.change(vec![(name.into(), None)]);
        Ok(())
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        Ok(self.for_reading()?.folder(self.number)?.list())
    }

    fn metadata(&self, name: &Path) -> io::Result<Metadata> {
        let mut state = self.for_reading()?;
        let number = state.find(self.number, name)?;
        Ok(state.metadata(number))
    }

    fn sync(&self) -> io::Result<()> {
        self.for_change()?.folder(self.number)?.sync();
        Ok(())
    }

    fn lock(&self, _: &str) -> io::Result<Arc<dyn Lock>> {
        Ok(Arc::new(Uncontested))
    }

    fn id(&self) -> FileId {
        file_id(self.number)
    }

    fn path(&self) -> PathBuf {
        format!("/folder-{}", self.number).into()
    }
}

/// A machine runs one process at a time.
struct Uncontested;

impl Lock for Uncontested {
    fn descriptor(&self) -> Option<RawFd> {
        None
    }
}

impl File for Handle {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut state = self.for_reading()?;
        let bytes = state.file(self.number)?.bytes();
        let rest = bytes.get(offset as usize..).unwrap_or_default();
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn append(&self, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.for_writing()?;
        let (count, outcome) = state.take_space(bytes.len());
        state.file(self.number)?.append(&bytes[..count]);
        outcome
    }

    fn overwrite_start(&self, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.for_change()?;
        state.file(self.number)?.overwrite_start(bytes);
        Ok(())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.for_change()?.file(self.number)?.set_len(len as usize);
        Ok(())
    }

    fn sync_data(&self) -> io::Result<()> {
        let mut state = self.for_writing()?;
        let outcome = state.roll_for_error();
        let file = state.file(self.number)?;
        match outcome {
            Ok(()) => file.sync(),
            Err(_) => file.fail_sync(),
        }
        outcome
    }

    fn write_back(&self, _: Range<u64>) -> io::Result<()> {
        Ok(())
    }

    fn metadata(&self) -> io::Result<Metadata> {
        Ok(self.for_reading()?.metadata(self.number))
    }
}
