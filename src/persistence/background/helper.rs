//! The helper thread's side of a snapshot without a fork: it encodes, compresses, sums and writes.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::keyspace::Batch;
use crate::persistence::files::{self, Draft};
use crate::persistence::snapshot::{Target, Writer};
use crate::sys::gauge::Gauge;
use crate::sys::pipe::ChannelWriter;

/// The loop removes a draft that fails, since by the time the helper did, the name could be
/// another snapshot's.
pub enum Destination {
    /// A draft that gets this name once it is whole and durable.
    Published(Draft, String),
    /// A draft that is made durable, and keeps its name.
    Kept(Draft),
    Replicas(ChannelWriter),
    /// The draft could not be created. As with a child, that shows when the job ends.
    Unavailable(io::Error),
}

impl Target for ChannelWriter {}

impl Destination {
    /// What has been written, and is still in memory.
    pub fn unread(&self) -> Gauge {
        match self {
            Self::Replicas(channel) => channel.unread().clone(),
            _ => Gauge::default(),
        }
    }

    fn target(&mut self) -> io::Result<&mut dyn Target> {
        match self {
            Self::Published(draft, _) | Self::Kept(draft) => Ok(draft),
            Self::Replicas(channel) => Ok(channel),
            Self::Unavailable(error) => Err(io::Error::new(error.kind(), error.to_string())),
        }
    }
}

pub struct Helper {
    /// Only the helper thread takes this lock. The contents go at the end, or with the first error.
    output: Mutex<Option<(Box<dyn Writer>, Destination)>>,
    /// It is locked while the file is renamed, so that a cancellation comes before that or after.
    is_cancelled: Mutex<bool>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn stopped() -> io::Error {
    io::Error::other("the snapshot has been stopped")
}

impl Helper {
    pub fn new(writer: Box<dyn Writer>, destination: Destination) -> Self {
        Self {
            output: Mutex::new(Some((writer, destination))),
            is_cancelled: Mutex::new(false),
        }
    }

    pub fn cancel(&self) {
        *lock(&self.is_cancelled) = true;
    }

    pub fn write(&self, batches: &mut [Batch]) -> io::Result<()> {
        let (mut writer, mut destination) = self.take_output()?;
        writer.write(destination.target()?, &mut |sink| {
            for batch in &mut *batches {
                batch.replay(sink)?;
            }
            Ok(())
        })?;
        *lock(&self.output) = Some((writer, destination));
        Ok(())
    }

    pub fn finish(&self) -> io::Result<()> {
        let (mut writer, mut destination) = self.take_output()?;
        writer.finish(destination.target()?)?;
        match destination {
            Destination::Published(draft, name) => self.publish(draft, &name),
            Destination::Kept(draft) => draft.keep(),
            Destination::Replicas(_) | Destination::Unavailable(_) => Ok(()),
        }
    }

    fn take_output(&self) -> io::Result<(Box<dyn Writer>, Destination)> {
        if *lock(&self.is_cancelled) {
            return Err(stopped());
        }
        lock(&self.output).take().ok_or_else(stopped)
    }

    fn publish(&self, draft: Draft, name: &str) -> io::Result<()> {
        let location = draft.location().clone();
        draft.keep()?;
        // While it is open, the rename need not wait for its blocks to be freed.
        let _replaced = files::open(&location.sibling(name));
        let is_cancelled = lock(&self.is_cancelled);
        if *is_cancelled {
            return Err(stopped());
        }
        files::rename(&location, name)?;
        drop(is_cancelled);
        files::sync_folder(&*location.dir)
    }
}
