//! Holds each snapshot of one process to a model of its first moment.

use std::cell::{Cell, RefCell};
use std::io::{self, ErrorKind, Read};
use std::os::fd::RawFd;
use std::rc::Rc;
use std::time::Duration;

use super::network::Host;
use super::snapshot_model::Model;
use super::timeline::{Event, Time, Timeline};
use crate::config::SnapshotMethod;
use crate::keyspace::Keyspace;
use crate::persistence::{Env, Job, Witness, files};
use crate::sys::disk::Location;
use crate::sys::fork::Ending;
use crate::sys::pipe::PipeReader;

/// By then the helper threads have dropped all that they had of a snapshot.
const LONGEST_CLEAN_UP: Duration = Duration::from_secs(2);

struct Attempt {
    job: Job,
    method: SnapshotMethod,
    model: Model,
    /// The file that a save is to replace.
    old_file: Option<Vec<u8>>,
    sent: Rc<RefCell<Sent>>,
    /// An error that neither the disk nor a replica has caused.
    own_fault: Option<String>,
}

/// What has been read from a transfer's pipe.
#[derive(Default)]
struct Sent {
    bytes: Vec<u8>,
    is_whole: bool,
}

struct Ended {
    attempt: Attempt,
    ending: Ending,
    file: Option<Vec<u8>>,
}

pub struct Snapshots {
    host: Host,
    timeline: Rc<Timeline>,
    running: RefCell<Option<Attempt>>,
    /// They are checked after the turn, when it is known that the process has not crashed.
    ended: RefCell<Vec<Ended>>,
    last_ended_at: Cell<Time>,
    last_forkless_ending: Cell<Ending>,
}

impl Witness for Snapshots {
    fn job_starts(&self, job: Job, method: SnapshotMethod, env: &Env) {
        let mut old_file = None;
        if job == Job::Save {
            old_file = read(&env.config.locate(&env.config.dbfilename));
        }
        self.running.replace(Some(Attempt {
            job,
            method,
            model: Model::of(job, env),
            old_file,
            sent: Rc::default(),
            own_fault: None,
        }));
    }

    fn tap(&self, pipe: Box<dyn PipeReader>) -> Box<dyn PipeReader> {
        let running = self.running.borrow();
        let sent = running.as_ref().expect("it has started").sent.clone();
        Box::new(Tap { pipe, sent })
    }

    fn job_fails(&self, error: &io::Error) {
        let outside_causes = [
            io::Error::from_raw_os_error(libc::EIO).kind(),
            ErrorKind::StorageFull,
            ErrorKind::BrokenPipe,
        ];
        if !outside_causes.contains(&error.kind()) {
            let mut running = self.running.borrow_mut();
            running.as_mut().expect("it has started").own_fault = Some(error.to_string());
        }
    }

    fn job_ends(&self, ending: Ending, draft: Option<&Location>, env: &mut Env) {
        env.keyspace.assert_no_trace_of_snapshot();
        let attempt = self.running.take().expect("it has started");
        let file = match attempt.job {
            Job::Save => read(&env.config.locate(&env.config.dbfilename)),
            Job::Rewrite => draft.and_then(read),
            Job::Transfer => None,
        };
        self.last_ended_at.set(self.timeline.now());
        self.ended.borrow_mut().push(Ended {
            attempt,
            ending,
            file,
        });
    }
}

impl Snapshots {
    pub fn new(host: Host, timeline: Rc<Timeline>) -> Self {
        Self {
            host,
            timeline,
            running: RefCell::default(),
            ended: RefCell::default(),
            last_ended_at: Cell::default(),
            last_forkless_ending: Cell::new(Ending::Succeeded),
        }
    }

    /// It must follow each turn that the process survives.
    pub fn check(&self, db: &Keyspace) {
        let mut ended = self.ended.borrow_mut();
        for ended in ended.extract_if(.., |ended| !ended.is_being_sent()) {
            self.check_ended(ended);
        }
        let is_over = self.running.borrow().is_none()
            && self.timeline.now() > self.last_ended_at.get() + LONGEST_CLEAN_UP;
        if is_over {
            let (host, bytes) = (self.host, db.snapshot_memory());
            assert!(bytes == 0, "machine {host} has {bytes} bytes of a snapshot");
        }
    }

    fn check_ended(&self, ended: Ended) {
        let Ended {
            attempt,
            ending,
            file,
        } = ended;
        // A value that has lost parts fails its snapshot, which would leave nothing to compare.
        if let Some(fault) = &attempt.own_fault {
            panic!("{:?} of machine {}: {fault}", attempt.job, self.host);
        }
        let sent = attempt.sent.take();
        match (attempt.job, ending) {
            (Job::Transfer, Ending::Succeeded) if !sent.is_whole => return,
            (Job::Transfer, Ending::Succeeded) => self.compare(&attempt, Some(&sent.bytes)),
            (_, Ending::Succeeded) => self.compare(&attempt, file.as_deref()),
            // The end may have come just after the rename.
            (Job::Save, _) if file != attempt.old_file => self.compare(&attempt, file.as_deref()),
            (Job::Save, _) if file.is_some() => self.timeline.count(Event::OldFileKept),
            _ => {}
        }
        if attempt.method == SnapshotMethod::Forkless {
            self.count_forkless(&attempt, ending);
        } else if ending == Ending::Succeeded {
            self.timeline.count(Event::ForkedSnapshotCompared);
        }
    }

    fn compare(&self, attempt: &Attempt, bytes: Option<&[u8]>) {
        let difference = match bytes {
            Some(bytes) => attempt.model.difference_of(bytes),
            None => Some("there is no file".into()),
        };
        if let Some(difference) = difference {
            let Attempt { job, method, .. } = attempt;
            panic!("{method:?} {job:?} of machine {}: {difference}", self.host);
        }
    }

    fn count_forkless(&self, attempt: &Attempt, ending: Ending) {
        let previous = self.last_forkless_ending.replace(ending);
        if ending == Ending::Failed && attempt.job != Job::Transfer {
            self.timeline.count(Event::FailedByDisk);
        }
        if ending != Ending::Succeeded {
            return;
        }
        self.timeline.count(match attempt.job {
            Job::Save => Event::SaveCompared,
            Job::Transfer => Event::TransferCompared,
            Job::Rewrite if attempt.model.is_commands() => Event::CommandBaseCompared,
            Job::Rewrite => Event::RdbBaseCompared,
        });
        match previous {
            Ending::Succeeded => {}
            Ending::Cancelled => self.timeline.count(Event::ComparedAfterCancellation),
            Ending::Failed | Ending::Killed(_) => self.timeline.count(Event::ComparedAfterFailure),
        }
    }
}

impl Ended {
    /// A job may end before the end of its pipe has been read.
    fn is_being_sent(&self) -> bool {
        let sent = &self.attempt.sent;
        Rc::strong_count(sent) > 1 && !sent.borrow().is_whole
    }
}

fn read(location: &Location) -> Option<Vec<u8>> {
    let (mut file, _) = files::open(location).ok()?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).ok()?;
    Some(bytes)
}

struct Tap {
    pipe: Box<dyn PipeReader>,
    sent: Rc<RefCell<Sent>>,
}

impl PipeReader for Tap {
    fn read_into(&mut self, buffer: &mut Vec<u8>) -> io::Result<usize> {
        let count = self.pipe.read_into(buffer)?;
        let mut sent = self.sent.borrow_mut();
        sent.bytes
            .extend_from_slice(&buffer[buffer.len() - count..]);
        sent.is_whole = count == 0;
        Ok(count)
    }

    fn descriptor(&self) -> Option<RawFd> {
        None
    }
}
