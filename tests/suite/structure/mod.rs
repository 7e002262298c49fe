//! The rules of docs/architecture.md that a machine can check.

mod source;

use std::collections::{BTreeMap, BTreeSet};

use source::SourceFile;

/// A module imports only from rows below its own.
const LAYERS: [&[&str]; 10] = [
    &["program", "embedded", "fuzzing", "simulation"],
    &["server", "commands"],
    &["engine"],
    &["replication", "persistence", "scripting", "acl"],
    &["keyspace"],
    &["types"],
    &["codec"],
    &["resp", "collections", "config"],
    &["sys"],
    &["text"],
];

/// The same, for the folders of `engine/`.
const ENGINE_LAYERS: [&[&str]; 7] = [
    &["control"],
    &["bridges"],
    &["dispatch"],
    &["clients"],
    &["notify"],
    &["observe"],
    &["command"],
];

fn row_of(layers: &[&[&str]], module: &str) -> Option<usize> {
    layers.iter().position(|row| row.contains(&module))
}

fn files_under(module: &[&str]) -> Vec<SourceFile> {
    let mut files = source::read_all();
    files.retain(|file| file.is_under(module));
    assert!(!files.is_empty(), "there is no module {module:?}");
    files
}

fn assert_never_named(module: &[&str], words: &[&str]) {
    for file in files_under(module) {
        for word in words {
            let is_test = file.module.last().is_some_and(|name| name == "tests");
            assert!(is_test || !file.names(word), "{file} names {word}");
        }
    }
}

#[test]
fn imports_point_downwards() {
    for file in source::read_all() {
        let Some(own) = file.module.first() else {
            continue;
        };
        let own_row = row_of(&LAYERS, own).unwrap_or_else(|| panic!("{own} has no layer"));
        for used in file.imports.iter().filter_map(|path| path.first()) {
            let is_below = row_of(&LAYERS, used).is_none_or(|row| row > own_row);
            assert!(used == own || is_below, "{file} uses {used}");
        }
    }
}

/// For each folder, which of its sibling folders it imports from.
fn imports_between_folders() -> BTreeMap<Vec<String>, BTreeSet<Vec<String>>> {
    let files = source::read_all();
    let folders: BTreeSet<_> = files.iter().map(SourceFile::folder).collect();
    let mut graph = BTreeMap::<_, BTreeSet<_>>::new();
    for file in &files {
        for path in &file.imports {
            let path = source::follow_reexports(path, &files);
            let shared = file.module.iter().zip(&path).take_while(|(a, b)| a == b);
            let depth = shared.count() + 1;
            if let (Some(from), Some(to)) = (file.module.get(..depth), path.get(..depth))
                && folders.contains(from)
                && folders.contains(to)
            {
                graph.entry(from.to_vec()).or_default().insert(to.to_vec());
            }
        }
    }
    graph
}

/// What is left after removing, again and again, each node that leads to no other.
fn nodes_in_circles<T: Ord + Clone>(mut graph: BTreeMap<T, BTreeSet<T>>) -> Vec<T> {
    loop {
        let nodes: BTreeSet<_> = graph.keys().cloned().collect();
        graph.retain(|_, targets| !targets.is_disjoint(&nodes));
        if graph.len() == nodes.len() {
            return graph.into_keys().collect();
        }
    }
}

#[test]
fn sibling_folders_import_each_other_in_no_circle() {
    let graph = imports_between_folders();
    let path = |folder: &str| vec!["engine".to_owned(), folder.to_owned()];
    assert!(graph[&path("dispatch")].contains(&path("clients")));
    assert_eq!(nodes_in_circles(graph.clone()), Vec::<Vec<String>>::new());

    let mut with_circle = graph;
    let of_notify = with_circle.entry(path("notify")).or_default();
    of_notify.insert(path("dispatch"));
    assert!(nodes_in_circles(with_circle).contains(&path("clients")));
}

#[test]
fn the_engines_folders_import_downwards() {
    for (from, targets) in imports_between_folders() {
        if from.len() != 2 || from[0] != "engine" {
            continue;
        }
        let row = |folder: &String| row_of(&ENGINE_LAYERS, folder).expect(folder);
        for to in targets {
            assert!(row(&to[1]) > row(&from[1]), "{from:?} uses {to:?}");
        }
    }
}

#[test]
fn the_rooms_that_hold_state_never_see_the_engine() {
    for room in ["clients", "notify", "observe"] {
        assert_never_named(&["engine", room], &["Engine", "Core", "Context"]);
    }
}

#[test]
fn the_reactor_only_moves_bytes() {
    let words = ["replication", "persistence", "Role", "clients"];
    assert_never_named(&["server"], &words);
    for file in source::read_all() {
        assert!(file.is_under(&["server"]) || !file.names("mio"), "{file}");
    }
}

#[test]
fn the_outside_world_is_given() {
    let words = [
        "SystemTime",
        "JoinHandle",
        "fs",
        "ToSocketAddrs",
        "fastrand",
    ];
    for module in ["engine", "persistence", "keyspace", "commands"] {
        assert_never_named(&[module], &words);
    }
    assert_never_named(&["replication"], &["Clock", "SystemTime", "thread", "fs"]);
}
