//! Lets the simulation see the very moments at which a job starts and ends, which lie within a turn.

use std::io;
use std::rc::Rc;

use super::{Env, Job, Persistence};
use crate::config::SnapshotMethod;
use crate::sys::disk::Location;
use crate::sys::fork::Ending;
use crate::sys::pipe::PipeReader;

pub trait Witness {
    /// This is the snapshot's moment. No end follows if the fork fails.
    fn job_starts(&self, job: Job, method: SnapshotMethod, env: &Env);

    /// Gives what the replicas are to read in place of the pipe of the transfer just started.
    fn tap(&self, pipe: Box<dyn PipeReader>) -> Box<dyn PipeReader>;

    /// A job without a fork is about to end with this error.
    fn job_fails(&self, error: &io::Error);

    /// The job has stopped, and its draft has been neither installed nor removed.
    fn job_ends(&self, ending: Ending, draft: Option<&Location>, env: &mut Env);
}

impl Persistence {
    pub fn set_witness(&mut self, witness: Rc<dyn Witness>) {
        self.witness = Some(witness);
    }

    pub(super) fn tapped(&self, pipe: Box<dyn PipeReader>) -> Box<dyn PipeReader> {
        match &self.witness {
            Some(witness) => witness.tap(pipe),
            None => pipe,
        }
    }
}
