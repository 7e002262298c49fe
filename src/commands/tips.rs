//! The tips of `COMMAND INFO` that several families give.

/// The same request on the same data can get another reply.
pub const VARYING: &str = "nondeterministic_output";
/// Only the order of the reply can vary.
pub const UNORDERED: &str = "nondeterministic_output_order";
/// A cluster's client sends it to every server, and all must succeed.
pub const EVERY_NODE: &str = "request_policy:all_nodes response_policy:all_succeeded";
/// Likewise, to every primary.
pub const EVERY_SHARD: &str = "request_policy:all_shards response_policy:all_succeeded";
/// Every primary has a report of its own.
pub const REPORT_PER_SHARD: &str =
    "nondeterministic_output request_policy:all_shards response_policy:special";
