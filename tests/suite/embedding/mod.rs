//! `EmbeddedServer`.

mod files;

use std::time::Duration;

use respd::EmbeddedServer;

use crate::support::Client;

#[test]
fn servers_have_their_own_data_and_clock_and_stop_on_drop() {
    let servers = [(); 2].map(|()| EmbeddedServer::start("").unwrap());
    let mut clients = servers
        .each_ref()
        .map(|server| Client::connect(server.address()));
    for client in &mut clients {
        client.check("SET k v NX EX 3600", "+OK");
    }
    servers[0].advance_clock(Duration::from_secs(3601));
    clients[0].check("DBSIZE", "0");
    clients[1].check("DBSIZE", "1");
    clients[1].check("SET k v EX 3600", "+OK");
    for by in [Duration::MAX; 2] {
        servers[1].advance_clock(by);
    }
    clients[1].check("DBSIZE", "0");
    drop(servers);
    assert!(clients.iter_mut().all(Client::is_closed));
}

#[test]
fn what_needs_a_process_of_its_own_is_an_error() {
    for directive in [
        "daemonize yes",
        "bgsave-default-method fork",
        "maxmemory 1gb",
        "logfile x",
        "pidfile x",
    ] {
        let error = EmbeddedServer::start(directive).unwrap_err().to_string();
        assert!(
            error.contains("cannot work in an embedded server"),
            "{error}"
        );
    }
    assert!(
        EmbeddedServer::start("hz 1\nprot 1")
            .unwrap_err()
            .to_string()
            .starts_with("directives:2: ")
    );
    let server = EmbeddedServer::start("").unwrap();
    let mut client = Client::connect(server.address());
    client.check(
        "CONFIG SET maxmemory 1gb",
        "-ERR <any>cannot work in an embedded server<any>",
    );
    client.send("SHUTDOWN");
    assert!(client.is_closed());
    server.advance_clock(Duration::from_secs(1));
}
