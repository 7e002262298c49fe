//! Reads enough of the project's Rust to tell what each file imports.

use std::fmt;
use std::fs;
use std::iter::Peekable;
use std::path::Path;

/// A path from the crate's root.
type ItemPath = Vec<String>;

pub struct SourceFile {
    pub module: ItemPath,
    is_folders_own: bool,
    tokens: Vec<String>,
    /// Every path that starts with `crate` or `super`.
    pub imports: Vec<ItemPath>,
}

impl SourceFile {
    pub fn is_under(&self, module: &[&str]) -> bool {
        self.module.iter().take(module.len()).eq(module)
    }

    pub fn folder(&self) -> &[String] {
        if self.is_folders_own {
            return &self.module;
        }
        &self.module[..self.module.len() - 1]
    }

    /// Whether its code has this word.
    pub fn names(&self, word: &str) -> bool {
        self.tokens.iter().any(|token| token == word)
    }

    /// The path behind a name that it has brought in from one of its own modules.
    fn origin_of(&self, name: &str) -> Option<ItemPath> {
        let mut tokens = self.tokens.iter().peekable();
        let mut paths = Vec::new();
        while let Some(token) = tokens.next() {
            if token == "use" {
                read_tree(&mut tokens, self.module.clone(), &mut paths);
            }
        }
        let is_origin = |path: &ItemPath| {
            path.starts_with(&self.module)
                && path.len() > self.module.len() + 1
                && path.last().is_some_and(|last| last == name)
        };
        paths.into_iter().find(is_origin)
    }
}

impl fmt::Display for SourceFile {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.module.join("/"))
    }
}

pub fn read_all() -> Vec<SourceFile> {
    let mut files = Vec::new();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    read_folder(&source, &[], &mut files);
    files
}

/// Where an item really is, if `path` names it through a parent's `pub use`.
pub fn follow_reexports(path: &[String], files: &[SourceFile]) -> ItemPath {
    for (depth, name) in path.iter().enumerate() {
        let parent = files.iter().find(|file| file.module == path[..depth]);
        if let Some(origin) = parent.and_then(|parent| parent.origin_of(name)) {
            return origin;
        }
    }
    path.to_vec()
}

fn read_folder(folder: &Path, parent: &[String], files: &mut Vec<SourceFile>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let is_folders_own = ["mod", "lib", "main"].contains(&name);
        let mut module = parent.to_vec();
        if !is_folders_own {
            module.push(name.to_owned());
        }
        if path.is_dir() {
            read_folder(&path, &module, files);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            // A test module's `super` is the file itself.
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let tokens = tokenize(code);
            files.push(SourceFile {
                imports: find_imports(&tokens, &module),
                module,
                is_folders_own,
                tokens,
            });
        }
    }
}

/// Words and single marks, without comments and strings.
fn tokenize(code: &str) -> Vec<String> {
    let is_in_word = |letter: &char| letter.is_alphanumeric() || *letter == '_';
    let code = code.replace("'\"'", "").replace("'\\\"'", "");
    let mut letters = code.chars().peekable();
    let mut tokens = Vec::new();
    while let Some(letter) = letters.next() {
        if letter == '/' && letters.peek() == Some(&'/') {
            while letters.next_if(|&next| next != '\n').is_some() {}
        } else if letter == '"' {
            skip_string(&mut letters);
        } else if is_in_word(&letter) {
            let mut word = letter.to_string();
            while let Some(next) = letters.next_if(is_in_word) {
                word.push(next);
            }
            tokens.push(word);
        } else if !letter.is_whitespace() {
            tokens.push(letter.to_string());
        }
    }
    tokens
}

fn skip_string(letters: &mut impl Iterator<Item = char>) {
    while let Some(letter) = letters.next() {
        if letter == '"' {
            return;
        }
        if letter == '\\' {
            letters.next();
        }
    }
}

fn find_imports(tokens: &[String], module: &[String]) -> Vec<ItemPath> {
    let mut imports = Vec::new();
    let mut tokens = tokens.iter().peekable();
    while let Some(&token) = tokens.peek() {
        if token == "crate" || token == "super" {
            read_tree(&mut tokens, module.to_vec(), &mut imports);
        } else {
            tokens.next();
        }
    }
    imports
}

/// Reads a path such as `super::a::{b, c::d}`, which starts at `path`.
fn read_tree<'a>(
    tokens: &mut Peekable<impl Iterator<Item = &'a String>>,
    mut path: ItemPath,
    found: &mut Vec<ItemPath>,
) {
    while let Some(token) = tokens.next() {
        match token.as_str() {
            "{" => {
                read_branches(tokens, &path, found);
                return;
            }
            "crate" => path.clear(),
            "super" => path.truncate(path.len().saturating_sub(1)),
            "self" => {}
            name => path.push(name.to_owned()),
        }
        if tokens.next_if(|next| *next == ":").is_none() {
            break;
        }
        tokens.next();
    }
    found.push(path);
}

fn read_branches<'a>(
    tokens: &mut Peekable<impl Iterator<Item = &'a String>>,
    trunk: &[String],
    found: &mut Vec<ItemPath>,
) {
    while tokens.next_if(|next| *next == "}").is_none() {
        read_tree(tokens, trunk.to_vec(), found);
        // This passes over a renaming too.
        while tokens
            .next_if(|next| *next != "," && *next != "}")
            .is_some()
        {}
        tokens.next_if(|next| *next == ",");
    }
}
