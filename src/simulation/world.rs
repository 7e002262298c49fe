//! The clock, helper threads, children and name lookup of one simulated process.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::os::fd::RawFd;
use std::rc::Rc;
use std::time::Duration;

use super::network;
use super::timeline::{Time, Timeline};
use crate::sys::clock::{Clock, TimeSource};
use crate::sys::fork::{Child, ChildSetup, Ending};
use crate::sys::pipe::{PipeReader, PipeWriter};
use crate::sys::usage::MemoryLimits;
use crate::sys::worker::{Job, JobQueue, Worker};
use crate::sys::world::{Resolution, World};

/// The work between two readings of a clock takes this long, so that slices of work end.
const TIME_PER_READING: Duration = Duration::from_micros(1);
const LONGEST_JOB: Duration = Duration::from_millis(1500);
/// A snapshot in small pieces is hundreds of jobs, so most of them must be quick.
const LONGEST_SNAPSHOT_JOBS: [Duration; 3] = [
    Duration::from_millis(2),
    Duration::from_millis(20),
    Duration::from_millis(200),
];
/// One in so many of them may take as long as any other job.
const STALL_RATE: usize = 40;
const LONGEST_CHILD: Duration = Duration::from_secs(3);

/// A machine's own idea of the wall time. It outlasts its processes.
pub struct WallClock {
    /// What it showed when the run began.
    pub origin: Cell<Duration>,
}

struct Clocks {
    timeline: Rc<Timeline>,
    wall: Rc<WallClock>,
    started_at: Time,
}

impl TimeSource for Clocks {
    fn uptime(&self) -> Duration {
        self.timeline.pass(TIME_PER_READING);
        self.timeline.now() - self.started_at
    }

    fn wall_time(&self) -> Duration {
        self.wall.origin.get() + self.timeline.now()
    }
}

pub struct SimulatedWorld {
    timeline: Rc<Timeline>,
    clocks: Rc<Clocks>,
    queues: RefCell<Vec<Queue>>,
    resolver: RefCell<Option<Worker>>,
    last_child_id: Cell<u32>,
    /// Whether lookups and children may fail.
    is_faulty: Rc<Cell<bool>>,
    /// Then one in so many does.
    failure_rate: usize,
}

impl SimulatedWorld {
    pub fn new(timeline: Rc<Timeline>, wall: Rc<WallClock>, is_faulty: Rc<Cell<bool>>) -> Self {
        let clocks = Clocks {
            started_at: timeline.now(),
            timeline: timeline.clone(),
            wall,
        };
        Self {
            failure_rate: timeline.pick(&[3, 12]),
            timeline,
            clocks: Rc::new(clocks),
            queues: RefCell::default(),
            resolver: RefCell::default(),
            last_child_id: Cell::new(1),
            is_faulty,
        }
    }

    /// Lets the helper threads finish the jobs whose time has come.
    pub fn run_due_jobs(&self) {
        for queue in self.queues.borrow().iter() {
            queue.run_until(self.timeline.now());
        }
    }

    fn fails(&self) -> bool {
        self.is_faulty.get() && self.timeline.one_in(self.failure_rate)
    }
}

impl World for SimulatedWorld {
    fn clock(&self) -> Clock {
        Clock::simulated(self.clocks.clone())
    }

    fn worker(&self, name: &'static str) -> Worker {
        let writes_snapshots = name == "respd-snapshot";
        let queue = Queue {
            snapshot_job: writes_snapshots.then(|| self.timeline.pick(&LONGEST_SNAPSHOT_JOBS)),
            is_faulty: self.is_faulty.clone(),
            timeline: self.timeline.clone(),
            jobs: Rc::default(),
        };
        self.queues.borrow_mut().push(queue.clone());
        Worker::new(queue)
    }

    fn resolve(&self, host: &str, port: u16) -> Resolution {
        let address = network::look_up(host).filter(|_| !self.fails());
        let mut resolver = self.resolver.borrow_mut();
        let resolver = resolver.get_or_insert_with(|| self.worker("resolve"));
        resolver.start(move || match address {
            Some(address) => Ok(vec![SocketAddr::new(address, port)]),
            None => Err(ErrorKind::NotFound.into()),
        })
    }

    /// The work is done at once, which gives it the same frozen memory as a fork does. Only the news
    /// of its end takes time.
    fn spawn_child(
        &self,
        _: &ChildSetup,
        work: &mut dyn FnMut(u32) -> bool,
    ) -> io::Result<Box<dyn Child>> {
        if self.fails() {
            return Err(ErrorKind::OutOfMemory.into());
        }
        let id = self.last_child_id.get() + 1;
        self.last_child_id.set(id);
        let ending = if self.fails() {
            Ending::Killed(libc::SIGKILL)
        } else if work(id) {
            Ending::Succeeded
        } else {
            Ending::Failed
        };
        Ok(Box::new(SimulatedChild {
            timeline: self.timeline.clone(),
            id,
            ending,
            ends_at: self.timeline.now() + self.timeline.delay(LONGEST_CHILD),
        }))
    }

    fn pipe(&self, _: usize) -> io::Result<(Box<dyn PipeReader>, Box<dyn PipeWriter>)> {
        let bytes = Rc::<RefCell<VecDeque<u8>>>::default();
        let breaks_after = self.fails().then(|| self.timeline.number(0..=2000));
        let reader = ReadEnd {
            timeline: self.timeline.clone(),
            bytes: bytes.clone(),
        };
        let writer = WriteEnd {
            bytes,
            room: breaks_after.unwrap_or(usize::MAX),
        };
        Ok((Box::new(reader), Box::new(writer)))
    }

    fn sleep(&self, duration: Duration) {
        self.timeline.pass(duration);
    }

    fn process_id(&self) -> u32 {
        1
    }

    fn memory_limits(&self) -> MemoryLimits {
        MemoryLimits {
            mapped: usize::MAX,
            resident: usize::MAX,
            resident_now: 0,
        }
    }
}

/// One helper thread. Each job has the time at which it runs.
#[derive(Clone)]
struct Queue {
    timeline: Rc<Timeline>,
    /// For the thread that writes snapshots: the longest that most of its jobs take.
    snapshot_job: Option<Duration>,
    is_faulty: Rc<Cell<bool>>,
    jobs: Rc<RefCell<VecDeque<(Time, Job)>>>,
}

impl Queue {
    fn longest_job(&self) -> Duration {
        match self.snapshot_job {
            // A slow thread is a fault too, and the calm must not last for as long as it takes.
            Some(_) if !self.is_faulty.get() => LONGEST_SNAPSHOT_JOBS[0],
            Some(longest) if !self.timeline.one_in(STALL_RATE) => longest,
            _ => LONGEST_JOB,
        }
    }

    fn run_until(&self, time: Time) {
        let mut jobs = self.jobs.borrow_mut();
        while let Some((_, job)) = jobs.pop_front_if(|(due, _)| *due <= time) {
            job();
        }
    }
}

impl JobQueue for Queue {
    fn push(&mut self, job: Job) {
        let due = self.timeline.now() + self.timeline.delay(self.longest_job());
        self.jobs.borrow_mut().push_back((due, job));
    }

    fn before_wait(&mut self) {
        self.run_until(Time::MAX);
    }
}

struct SimulatedChild {
    timeline: Rc<Timeline>,
    id: u32,
    ending: Ending,
    ends_at: Time,
}

impl Child for SimulatedChild {
    fn id(&self) -> u32 {
        self.id
    }

    fn poll(&mut self) -> Option<Ending> {
        (self.timeline.now() >= self.ends_at).then_some(self.ending)
    }

    fn kill(&mut self) {}
}

struct ReadEnd {
    timeline: Rc<Timeline>,
    bytes: Rc<RefCell<VecDeque<u8>>>,
}

impl PipeReader for ReadEnd {
    /// The child has written everything already, but it is handed out as if that were not so.
    fn read_into(&mut self, buffer: &mut Vec<u8>) -> io::Result<usize> {
        if self.timeline.one_in(4) {
            return Err(ErrorKind::WouldBlock.into());
        }
        let mut bytes = self.bytes.borrow_mut();
        let room = buffer.capacity() - buffer.len();
        let count = bytes.len().min(room).min(self.timeline.number(1..=8000));
        buffer.extend(bytes.drain(..count));
        Ok(count)
    }

    fn descriptor(&self) -> Option<RawFd> {
        None
    }
}

struct WriteEnd {
    bytes: Rc<RefCell<VecDeque<u8>>>,
    /// After so many more bytes, writing fails.
    room: usize,
}

impl Write for WriteEnd {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.room == 0 {
            return Err(ErrorKind::BrokenPipe.into());
        }
        let count = bytes.len().min(self.room);
        self.room -= count;
        self.bytes.borrow_mut().extend(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl PipeWriter for WriteEnd {
    fn set_nonblocking(&mut self) -> io::Result<()> {
        Ok(())
    }
}
