//! Background work: jobs that would stall the reactor, such as fsync, close and large frees.

use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use super::alloc;

pub type Job = Box<dyn FnOnce() + Send>;

/// Runs jobs in the order in which they were pushed.
pub trait JobQueue {
    fn push(&mut self, job: Job);

    /// Someone is about to wait for a job. A queue that has no thread must run its jobs now.
    fn before_wait(&mut self) {}
}

/// Runs jobs in order, apart from the loop.
///
/// Jobs must not log: a forked child logs too, and must never find the logger's lock taken.
pub struct Worker(Box<dyn JobQueue>);

/// The result of a job that may still be running.
pub struct Task<T>(Receiver<T>);

impl Worker {
    /// A worker whose thread starts with the first job. Dropping it waits for the rest.
    pub fn thread(name: &'static str) -> Self {
        Self::new(ThreadQueue { name, thread: None })
    }

    pub fn new(queue: impl JobQueue + 'static) -> Self {
        Self(Box::new(queue))
    }

    pub fn run(&mut self, job: impl FnOnce() + Send + 'static) {
        self.0.push(Box::new(job));
    }

    /// Runs a job whose result is wanted.
    pub fn start<T: Send + 'static>(
        &mut self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Task<T> {
        let (sender, receiver) = mpsc::channel();
        self.run(move || {
            // The task may have been dropped.
            let _ = sender.send(job());
        });
        Task(receiver)
    }

    /// Blocks until a task of this worker has ended.
    pub fn wait<T>(&mut self, task: Task<T>) -> T {
        self.0.before_wait();
        task.0.recv().expect("a worker runs every job")
    }
}

impl<T> Task<T> {
    /// A task that needed no worker.
    pub fn finished(result: T) -> Self {
        let (sender, receiver) = mpsc::channel();
        sender.send(result).expect("the receiver is right here");
        Self(receiver)
    }

    /// The result, once and only when the job has ended.
    pub fn poll(&self) -> Option<T> {
        self.0.try_recv().ok()
    }
}

struct ThreadQueue {
    name: &'static str,
    thread: Option<(Sender<Job>, JoinHandle<()>)>,
}

impl ThreadQueue {
    fn start_thread(&mut self) {
        let (sender, jobs) = mpsc::channel::<Job>();
        let builder = thread::Builder::new().name(self.name.into());
        let spawned = builder.spawn(move || {
            for job in jobs {
                job();
                alloc::publish();
            }
        });
        if let Ok(thread) = spawned {
            self.thread = Some((sender, thread));
        }
    }
}

impl JobQueue for ThreadQueue {
    /// Where no thread can be started, the job runs at once instead.
    fn push(&mut self, job: Job) {
        // A forked child lacks the thread, which may have held the queue's lock at the fork.
        if super::fork::is_child() {
            job();
            return;
        }
        if self.thread.is_none() {
            self.start_thread();
        }
        let Some((sender, _)) = &self.thread else {
            job();
            return;
        };
        if let Err(mpsc::SendError(job)) = sender.send(job) {
            job();
        }
    }
}

impl Drop for ThreadQueue {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.thread.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}
