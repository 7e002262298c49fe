//! The child processes of forked sessions.

use crate::sys::fork::Child;

/// Each can come to hold its own copy of all the data.
const MAX_SESSIONS: usize = 8;

#[derive(Default)]
pub struct Children(Vec<Box<dyn Child>>);

impl Children {
    pub fn check_room(&mut self) -> Result<(), String> {
        self.reap();
        if self.0.len() >= MAX_SESSIONS {
            return Err(format!(
                "ERR at most {MAX_SESSIONS} forked debugging sessions can run at once"
            ));
        }
        Ok(())
    }

    pub fn add(&mut self, child: Box<dyn Child>) {
        self.0.push(child);
    }

    pub fn reap(&mut self) {
        self.0.retain_mut(|child| child.poll().is_none());
    }

    pub fn kill(&mut self) {
        for mut child in self.0.drain(..) {
            child.kill();
        }
    }
}
