//! The section about the connected clients.

use crate::engine::Core;
use crate::engine::clients::Role;
use crate::engine::observe::report::Fields;

pub fn gather(core: &mut Core, fields: &mut Fields) {
    let engine = &*core.engine;
    let mut replicas = 0;
    let mut subscribers = 0;
    let mut largest_input = 0;
    let mut largest_output = 0;
    for client in engine.clients.iter() {
        if client.session.role == Role::Replica {
            replicas += 1;
        }
        if client.session.subscriptions.is_some() {
            subscribers += 1;
        }
        largest_input = client.input.allocated().max(largest_input);
        largest_output = client.reply.len().max(largest_output);
    }
    let blocking = engine.clients.blocking.counts();
    let watches = engine.notify.watches.counts();
    let tracking = engine.notify.tracking.counts();

    fields
        .add("connected_clients", engine.clients.len() - replicas)
        .metric("connected_clients");
    fields.add("cluster_connections", 0);
    fields
        .add("maxclients", engine.config.maxclients)
        .metric("config_maxclients");
    fields
        .add("client_recent_max_input_buffer", largest_input)
        .metric("client_recent_max_input_buffer_bytes");
    fields
        .add("client_recent_max_output_buffer", largest_output)
        .metric("client_recent_max_output_buffer_bytes");
    fields
        .add("blocked_clients", engine.clients.blocking.waiting())
        .metric("blocked_clients");
    fields
        .add("tracking_clients", tracking.clients)
        .metric("tracking_clients");
    fields.add("pubsub_clients", subscribers);
    fields.add("watching_clients", watches.clients);
    fields
        .add("clients_in_timeout_table", blocking.with_timeout)
        .metric("clients_in_timeout_table");
    fields.add("total_watched_keys", watches.keys);
    fields.add("total_blocking_keys", blocking.keys);
    fields.add("total_blocking_keys_on_nokey", blocking.keys_waking_if_gone);
}
