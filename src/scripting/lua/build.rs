//! The build script. It compiles the `lua-src` crate's Lua 5.1, with a few edits and under our own names.
//! It also decides whether the crate makes Linux-only calls.

use std::path::{Path, PathBuf};
use std::{env, fs};

/// Replaces the text from `start` up to `end`, which stays.
struct Edit {
    file: &'static str,
    start: &'static str,
    end: &'static str,
    replacement: &'static str,
}

/// Stock Lua hashes at most 32 bytes of a string. These give it the two hashes of `vm/hashing.rs`.
const EDITS: [Edit; 5] = [
    // No string of ours is longer than 2 GB, so the second hash takes no more room.
    Edit {
        file: "lobject.h",
        start: "unsigned int hash;",
        end: "len;",
        replacement: "unsigned int hash, key_hash, ",
    },
    Edit {
        file: "lstring.c",
        start: "unsigned int h = cast",
        end: "for (o = ",
        replacement: "unsigned int h = lua_interning_hash(G(L)->ud, str, l);\n",
    },
    Edit {
        file: "lstring.c",
        start: "ts->tsv.hash = h",
        end: ";",
        replacement: "ts->tsv.hash = h, ts->tsv.key_hash = 0",
    },
    // Similar strings are told apart without reading them.
    Edit {
        file: "lstring.c",
        start: "ts->tsv.len == l",
        end: " &&",
        replacement: "ts->tsv.hash == h && ts->tsv.len == l",
    },
    Edit {
        file: "ltable.c",
        start: "(str)->tsv.hash",
        end: ")",
        replacement: "KEY_HASH(str)",
    },
];

const ADDITIONS: [&str; 2] = ["src/scripting/lua/hashing.h", "src/scripting/lua/protect.c"];
/// Lua's libraries for files, the system, modules and debugging are not even linked.
const UNUSED: [&str; 5] = ["ldblib.c", "linit.c", "liolib.c", "loadlib.c", "loslib.c"];

fn main() {
    println!("cargo::rerun-if-changed=src/scripting/lua");
    choose_system_calls();
    compile_lua();
}

/// Sets `cfg(linux_api)`, on which all Linux-only code depends.
fn choose_system_calls() {
    let is_linux = env::var("CARGO_CFG_TARGET_OS").as_deref() == Ok("linux");
    let wants_portable = env::var_os("CARGO_FEATURE_PORTABLE").is_some();
    if is_linux && !wants_portable {
        println!("cargo::rustc-cfg=linux_api");
    }
}

fn compile_lua() {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let edited = out.join("edited");
    fs::create_dir_all(&edited).expect("OUT_DIR is writable");

    let mut files = files_in(&find_sources(&out.join("stock")));
    files.extend(ADDITIONS.map(PathBuf::from));
    let mut build = cc::Build::new();
    let mut edit_count = 0;
    for file in files {
        let name = file
            .file_name()
            .and_then(|name| name.to_str())
            .expect("Lua's files have plain names");
        let mut text = fs::read_to_string(&file).expect("Lua's sources are readable");
        for edit in EDITS.iter().filter(|edit| edit.file == name) {
            edit.apply(&mut text);
            edit_count += 1;
        }
        fs::write(edited.join(name), prefix_names(&text)).expect("OUT_DIR is writable");
        if name.ends_with(".c") && !UNUSED.contains(&name) {
            build.file(edited.join(name));
        }
    }
    assert_eq!(edit_count, EDITS.len(), "lua-src lacks a file that we edit");

    if env::var_os("CARGO_CFG_DEBUG_ASSERTIONS").is_some() {
        build.define("LUA_USE_APICHECK", None);
    }
    // As a dependency would be, Lua is optimised in the dev profile too.
    if matches!(env::var("OPT_LEVEL").as_deref(), Ok("0" | "1")) {
        build.opt_level(2);
    }
    build
        .define("LUA_USE_POSIX", None)
        .define("LUA_USER_H", "\"hashing.h\"")
        // Scripts can overflow the `int`s in which Lua holds indices.
        .flag("-fwrapv")
        .warnings(false)
        .compile("respd_lua");
}

impl Edit {
    fn apply(&self, text: &mut String) {
        let Self {
            file,
            start,
            end,
            replacement,
        } = self;
        assert_eq!(
            text.matches(start).count(),
            1,
            "{file} must have `{start}` exactly once"
        );
        let from = text.find(start).expect("it was just counted");
        let after = from + start.len();
        let len = text[after..]
            .find(end)
            .unwrap_or_else(|| panic!("{file} has no `{end}` after `{start}`"));
        text.replace_range(from..after + len, replacement);
    }
}

/// Renames every symbol of Lua's, so that a program that embeds us can link a Lua of its own.
fn prefix_names(text: &str) -> String {
    let mut text = text
        .replace("lua_", "respd_lua_")
        .replace("luaopen_", "respd_luaopen_");
    for module in 'A'..='Z' {
        text = text.replace(&format!("lua{module}_"), &format!("respd_lua{module}_"));
    }
    text
}

/// `lua-src` builds its sources but does not say where they are. So it makes a quick build, in which the
/// compiler is asked to list the files that it reads.
#[allow(unsafe_code)]
fn find_sources(scratch: &Path) -> PathBuf {
    if scratch.exists() {
        fs::remove_dir_all(scratch).expect("OUT_DIR is writable");
    }
    let mut flags = env::var_os("CFLAGS").unwrap_or_default();
    flags.push(" -MD");
    // SAFETY: there is no other thread.
    unsafe { env::set_var("CFLAGS", flags) };
    let stock = lua_src::Build::new()
        .out_dir(scratch)
        .opt_level("0")
        .debug(false)
        .build(lua_src::Lua51);

    let files = files_in(stock.lib_dir());
    let list = files
        .iter()
        .find(|file| file.to_string_lossy().ends_with("lapi.d"));
    let rule =
        fs::read_to_string(list.expect("the C compiler knows -MD")).expect("OUT_DIR is readable");
    // It is a rule for make: `lapi.o: /some\ folder/lapi.c ...`.
    let (_, inputs) = rule
        .split_once(".o:")
        .expect("the rule is for an object file");
    let (folder, _) = inputs
        .split_once("lapi.c")
        .expect("the rule names its source");
    let folder = folder.trim_start_matches([' ', '\\', '\n']);
    folder
        .replace("\\ ", " ")
        .replace("\\#", "#")
        .replace("$$", "$")
        .into()
}

/// In a fixed order, so that builds are reproducible.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries =
        fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let mut files: Vec<_> = entries
        .map(|entry| entry.expect("the folder is readable").path())
        .collect();
    files.sort();
    files
}
