//! A request's way from its bytes to its reply.
//!
//! `pipeline.rs` takes requests from a client, `answer.rs` puts each through `checks.rs`, and
//! `call.rs` runs its handler. `changes.rs` and `propagation.rs` then tell others what it did.

mod answer;
mod authorization;
mod call;
mod changes;
mod checks;
mod description;
mod lookahead;
mod pipeline;
mod propagation;
mod record;
mod redirect;
mod room;
mod sessions;
mod transaction;
mod waiting;

pub use authorization::Origin;
pub(super) use call::CallState;
pub(super) use lookahead::Lookahead;
pub use propagation::Effects;
