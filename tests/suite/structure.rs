//! The rules of docs/architecture.md that a machine can check.

use std::fs;
use std::path::{Path, PathBuf};

/// A module imports only from rows below its own.
const LAYERS: [&[&str]; 12] = [
    &["program", "embedded", "fuzzing"],
    &["server"],
    &["commands"],
    &["engine"],
    &["replication"],
    &["persistence", "scripting", "acl"],
    &["keyspace"],
    &["types"],
    &["codec"],
    &["resp", "collections", "config"],
    &["sys"],
    &["text"],
];

fn files_in(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files_in(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.into()],
    }
}

#[test]
fn imports_point_downwards() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let row_of = |module: &str| LAYERS.iter().position(|row| row.contains(&module));
    for file in files_in(&source)
        .iter()
        .filter(|file| !file.ends_with("lib.rs") && !file.ends_with("main.rs"))
    {
        let module = file
            .strip_prefix(&source)
            .unwrap()
            .iter()
            .next()
            .unwrap()
            .to_str()
            .unwrap()
            .trim_end_matches(".rs");
        let own = row_of(module).unwrap_or_else(|| panic!("{module} has no layer"));
        let text = fs::read_to_string(file).unwrap();
        for path in text.split("crate::").skip(1) {
            let used = path
                .split(|letter: char| !letter.is_alphanumeric())
                .next()
                .unwrap();
            assert!(
                used == module || row_of(used).is_none_or(|row| row > own),
                "{} uses {used}",
                file.display()
            );
        }
        assert!(
            module == "server" || !text.contains("mio::"),
            "{} uses mio",
            file.display()
        );
    }
}
