//! Which stream our data follows, which it followed before, and how much of them we can replay.

use std::mem;

use super::backlog::Backlog;
use super::protocol::Point;
use crate::resp::CommandStream;
use crate::sys::random;

/// The id before a promotion or a restart, and the offset up to which the two streams are one.
#[derive(Clone)]
pub struct PreviousStream {
    pub id: String,
    pub shared_until: u64,
}

pub struct History {
    id: String,
    previous: Option<PreviousStream>,
    /// While there is none, nothing is counted, and nobody can continue from us.
    backlog: Option<Backlog>,
    /// Our own writes on their way to the backlog. A replica has none: it passes on its primary's bytes.
    stream: Option<CommandStream>,
    /// The database that the stream has selected, while it is not our own.
    selected_db: usize,
    /// Where counting stopped.
    idle_offset: u64,
}

fn fresh_id() -> String {
    random::hex(20)
}

impl History {
    /// A stream that nobody else has.
    pub fn new(offset: u64) -> Self {
        Self {
            id: fresh_id(),
            previous: None,
            backlog: None,
            stream: None,
            selected_db: 0,
            idle_offset: offset,
        }
    }

    /// Another server's stream, from `point` on.
    pub fn following(point: Point) -> Self {
        Self {
            id: point.id,
            previous: None,
            backlog: Some(Backlog::starting_at(point.offset)),
            stream: None,
            selected_db: point.db,
            idle_offset: point.offset,
        }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn previous(&self) -> Option<&PreviousStream> {
        self.previous.as_ref()
    }

    #[inline]
    pub fn backlog(&self) -> Option<&Backlog> {
        self.backlog.as_ref()
    }

    #[inline]
    pub fn backlog_mut(&mut self) -> Option<&mut Backlog> {
        self.backlog.as_mut()
    }

    #[inline]
    pub fn stream(&self) -> Option<&CommandStream> {
        self.stream.as_ref()
    }

    #[inline]
    pub fn stream_mut(&mut self) -> Option<&mut CommandStream> {
        self.stream.as_mut()
    }

    /// How far our data has come.
    pub fn offset(&self) -> u64 {
        match (&self.stream, &self.backlog) {
            (Some(stream), _) => stream.offset(),
            (None, Some(backlog)) => backlog.end(),
            (None, None) => self.idle_offset,
        }
    }

    pub fn selected_db(&self) -> usize {
        match &self.stream {
            Some(stream) => stream.selected_db().unwrap_or(0),
            None => self.selected_db,
        }
    }

    /// Takes note of the database that the primary's stream has selected.
    #[inline]
    pub fn select_db(&mut self, db: usize) {
        self.selected_db = db;
    }

    /// Where our data stands, if that is being counted.
    pub fn point(&self) -> Option<Point> {
        self.backlog.as_ref()?;
        Some(Point {
            id: self.id.clone(),
            offset: self.offset(),
            db: self.selected_db(),
        })
    }

    /// The point for a replica's snapshot. Whoever starts there has no database selected yet.
    pub fn starting_point(&mut self) -> Option<Point> {
        self.flush_stream();
        if let Some(stream) = &mut self.stream {
            stream.forget_selection();
        }
        self.point()
    }

    /// Moves our finished writes into the backlog.
    pub fn flush_stream(&mut self) {
        if let (Some(stream), Some(backlog)) = (&mut self.stream, &mut self.backlog) {
            let ready = stream.ready().len();
            backlog.append(stream.ready());
            stream.consume(ready);
        }
    }

    /// Starts counting our writes. They have gone uncounted so far, so the stream needs a new id.
    pub fn ensure_backlog(&mut self) {
        if self.backlog.is_none() {
            let offset = self.offset();
            *self = Self::new(offset);
            self.backlog = Some(Backlog::starting_at(offset));
            self.stream = Some(CommandStream::starting_at(offset));
        }
    }

    /// Our data is at no point of any stream from now on.
    pub fn forget(&mut self) {
        *self = Self::new(self.offset());
    }

    /// Carries the stream on with our own writes, under a new id.
    pub fn start_own_stream(&mut self) {
        if self.backlog.is_some() {
            self.branch(fresh_id());
            self.stream = Some(CommandStream::starting_at(self.offset()));
        }
    }

    /// Stops adding our own writes. Within a transaction, those so far still belong to the stream.
    pub fn end_own_stream(&mut self) {
        if let Some(stream) = &mut self.stream {
            stream.end_atomic_unit();
        }
        self.flush_stream();
        self.selected_db = self.selected_db();
        self.stream = None;
    }

    /// Goes on under another id. Those who followed the old one this far can still continue.
    pub fn branch(&mut self, id: String) {
        self.previous = Some(PreviousStream {
            shared_until: self.offset(),
            id: mem::replace(&mut self.id, id),
        });
    }

    /// Goes on under an id that nobody can continue from.
    pub fn change_id(&mut self) {
        self.id = fresh_id();
        self.previous = None;
    }

    /// Whether someone who has `offset` bytes of the stream `id` can be sent just the rest.
    pub fn check_continuation(&self, id: &[u8], offset: u64) -> Result<(), &'static str> {
        let is_named = |known: &str| id.eq_ignore_ascii_case(known.as_bytes());
        if !is_named(&self.id) {
            let previous = self.previous().filter(|previous| is_named(&previous.id));
            let Some(previous) = previous else {
                return Err("it has no replication ID in common with us");
            };
            if offset > previous.shared_until {
                return Err("it has gone further than we had with that replication ID");
            }
        }
        match &self.backlog {
            Some(backlog) if (backlog.start()..=backlog.end()).contains(&offset) => Ok(()),
            _ => Err("its offset is not in the backlog"),
        }
    }
}
