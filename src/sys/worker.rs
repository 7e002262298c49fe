//! A helper thread for jobs that would stall the reactor: fsync, close, name lookup, large frees.

use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use super::alloc;

type Job = Box<dyn FnOnce() + Send>;

/// Runs jobs in order, on a thread that starts with the first job. Dropping it waits for the rest.
///
/// Jobs must not log: a forked child logs too, and must never find the logger's lock taken.
pub struct Worker {
    name: &'static str,
    thread: Option<(Sender<Job>, JoinHandle<()>)>,
}

impl Worker {
    pub const fn new(name: &'static str) -> Self {
        Self { name, thread: None }
    }

    /// Queues `job`. Where no thread can be started, it runs at once instead.
    pub fn run(&mut self, job: impl FnOnce() + Send + 'static) {
        // A forked child lacks the thread, which may have held the queue's lock at the fork.
        if super::fork::is_child() {
            return job();
        }
        if self.thread.is_none() {
            let (sender, jobs) = mpsc::channel();
            let spawned = thread::Builder::new()
                .name(self.name.into())
                .spawn(move || work(&jobs));
            self.thread = spawned.ok().map(|thread| (sender, thread));
        }
        match &self.thread {
            Some((sender, _)) => sender
                .send(Box::new(job))
                .unwrap_or_else(|refused| refused.0()),
            None => job(),
        }
    }
}

fn work(jobs: &Receiver<Job>) {
    for job in jobs {
        job();
        alloc::publish();
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.thread.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}
