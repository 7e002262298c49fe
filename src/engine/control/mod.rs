//! The work that no request asks for, and the changes that concern the whole server.

mod cron;
mod defrag;
mod descriptors;
mod eviction;
mod log_style;
mod process;
mod reconfigure;
mod shutdown;
mod startup;

pub use cron::Cron;
pub use defrag::Defrag;
pub use eviction::Memory;
pub use log_style::LogStyle;
pub use process::Process;
pub use shutdown::Shutdown;
