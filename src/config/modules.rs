//! The modules that come with Redis 8. respd loads no module, but a configuration or an ACL file
//! that names these still starts it.

pub struct Module {
    /// As `MODULE LIST` gives it.
    pub name: &'static str,
    /// The name of its library, without the folder and `.so`.
    library: &'static str,
    /// How the names of its commands start, in lower case.
    command_prefixes: &'static [&'static str],
    /// Its commands whose names have no prefix.
    commands: &'static [&'static str],
    categories: &'static [&'static str],
    directive_prefixes: &'static [&'static str],
}

const BUNDLED: &[Module] = &[
    Module {
        name: "ReJSON",
        library: "rejson",
        command_prefixes: &["json."],
        commands: &[],
        categories: &["json"],
        directive_prefixes: &[],
    },
    Module {
        name: "bf",
        library: "redisbloom",
        command_prefixes: &["bf.", "cf.", "cms.", "topk.", "tdigest."],
        commands: &[],
        categories: &["bloom", "cuckoo", "cms", "topk", "tdigest"],
        directive_prefixes: &["bf-", "cf-"],
    },
    Module {
        name: "search",
        library: "redisearch",
        command_prefixes: &["ft.", "_ft.", "search."],
        commands: &[],
        categories: &["search"],
        directive_prefixes: &["search-"],
    },
    Module {
        name: "timeseries",
        library: "redistimeseries",
        command_prefixes: &["ts.", "timeseries."],
        commands: &[],
        categories: &["timeseries"],
        directive_prefixes: &["ts-"],
    },
    Module {
        name: "vectorset",
        library: "vset",
        command_prefixes: &[],
        commands: &[
            "vadd",
            "vcard",
            "vdim",
            "vemb",
            "vgetattr",
            "vinfo",
            "vismember",
            "vlinks",
            "vrandmember",
            "vrange",
            "vrem",
            "vsetattr",
            "vsim",
        ],
        categories: &[],
        directive_prefixes: &["vset-"],
    },
];

impl Module {
    pub fn named(name: &str) -> Option<&'static Self> {
        BUNDLED.iter().find(|module| module.name == name)
    }

    /// The module that `loadmodule` names by this path.
    pub fn at_path(path: &[u8]) -> Option<&'static Self> {
        let file = path.rsplit(|&byte| byte == b'/').next()?;
        let library = file.strip_suffix(b".so")?;
        let mut modules = BUNDLED.iter();
        modules.find(|module| library.eq_ignore_ascii_case(module.library.as_bytes()))
    }

    /// The name may be in any case, and may go on with `|subcommand`.
    pub fn with_command(name: &[u8]) -> Option<&'static Self> {
        let container = name.split(|&byte| byte == b'|').next()?;
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"._-|".contains(byte);
        if !name.iter().all(is_word) {
            return None;
        }
        BUNDLED.iter().find(|module| {
            has_prefix(container, module.command_prefixes) || is_among(container, module.commands)
        })
    }

    pub fn with_category(name: &[u8]) -> Option<&'static Self> {
        let mut modules = BUNDLED.iter();
        modules.find(|module| is_among(name, module.categories))
    }

    pub fn with_directive(name: &[u8]) -> Option<&'static Self> {
        let mut modules = BUNDLED.iter();
        modules.find(|module| has_prefix(name, module.directive_prefixes))
    }
}

fn is_among(name: &[u8], names: &[&str]) -> bool {
    let mut names = names.iter();
    names.any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}

fn has_prefix(name: &[u8], prefixes: &[&str]) -> bool {
    prefixes.iter().any(|prefix| {
        name.len() > prefix.len() && name[..prefix.len()].eq_ignore_ascii_case(prefix.as_bytes())
    })
}
