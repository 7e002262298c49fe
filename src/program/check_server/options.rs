//! The arguments of `--check-server`. They have the names that redis-cli gives them.

use std::os::unix::ffi::OsStringExt;

use crate::config::Word;
use crate::text::lossy;

pub const USAGE: &str = "\
Usage: respd --check-server HOST:PORT | SOCKET [OPTION ...]

  --user NAME, --pass PASSWORD   How to log in. REDISCLI_AUTH can hold the password instead.
  --tls                          Connect with TLS, and trust the system's authorities.
  --cacert FILE, --cacertdir DIR Trust these instead.
  --cert FILE, --key FILE        Our own certificate.
  --sni NAME                     The server name to ask for.
  --insecure                     Do not check the server's certificate.
  --no-scan                      Do not look through the keys for types of modules.

It exits with 1 if a move would lose something, and with 2 if it could not tell.";

const PASSWORD_VARIABLES: [&str; 2] = ["REDISCLI_AUTH", "VALKEYCLI_AUTH"];

#[derive(Default, PartialEq)]
pub struct TlsOptions {
    pub ca_file: Option<String>,
    pub ca_dir: Option<String>,
    pub certificate: Option<String>,
    pub key: Option<String>,
    pub server_name: Option<String>,
    pub is_insecure: bool,
}

#[derive(Default)]
pub struct Options {
    /// A host and a port, or the path of a socket.
    pub address: String,
    pub user: Option<Word>,
    pub password: Option<Word>,
    pub tls: Option<TlsOptions>,
    pub skips_scan: bool,
}

impl Options {
    pub fn parse(arguments: &[Word]) -> Result<Self, String> {
        let mut options = Self::default();
        let mut tls = TlsOptions::default();
        let mut uses_tls = false;
        let mut words = arguments.iter();
        while let Some(word) = words.next() {
            let name = lossy(word);
            let mut value = || words.next().ok_or(format!("{name} needs a value."));
            let text = |word: &Word| Some(lossy(word).into_owned());
            match &*name {
                "--user" => options.user = Some(value()?.clone()),
                "--pass" | "-a" => options.password = Some(value()?.clone()),
                "--tls" => uses_tls = true,
                "--cacert" => tls.ca_file = text(value()?),
                "--cacertdir" => tls.ca_dir = text(value()?),
                "--cert" => tls.certificate = text(value()?),
                "--key" => tls.key = text(value()?),
                "--sni" => tls.server_name = text(value()?),
                "--insecure" => tls.is_insecure = true,
                "--no-scan" => options.skips_scan = true,
                _ if name.starts_with('-') => return Err(format!("There is no option {name}.")),
                _ if options.address.is_empty() => options.address = name.to_string(),
                // It may be a password that has lost its option, so it is not repeated.
                _ => return Err("Only one server can be checked at a time.".into()),
            }
        }

        if options.address.is_empty() {
            return Err("Which server is to be checked?".into());
        }
        if uses_tls {
            options.tls = Some(tls);
        } else if tls != TlsOptions::default() {
            return Err("The options for certificates need --tls.".into());
        }
        if options.password.is_none() {
            let password = PASSWORD_VARIABLES.iter().find_map(std::env::var_os);
            options.password = password.map(OsStringExt::into_vec);
        }
        if options.user.is_some() && options.password.is_none() {
            return Err("--user needs a password.".into());
        }
        Ok(options)
    }
}
