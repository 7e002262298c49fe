use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::run;

/// A new authority, and a certificate that it has signed for servers and clients alike.
pub struct Certificates(TempDir);

impl Certificates {
    pub fn new() -> Self {
        let certificates = Self(TempDir::new().unwrap());
        let common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2";
        let authority = "-subj /CN=authority -keyout ca.key -out ca.crt";
        let leaf = "-subj /CN=leaf -keyout leaf.key -out leaf.crt -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";
        for arguments in [authority, leaf] {
            certificates.openssl(&format!("{common} {arguments}"));
        }
        certificates
    }

    /// Runs the `openssl` program in the folder, and returns what it printed.
    #[track_caller]
    pub fn openssl(&self, arguments: &str) -> String {
        run(
            Command::new("openssl")
                .args(arguments.split_whitespace())
                .current_dir(&self.0),
            b"",
        )
    }

    /// Makes `name.key` of the kind that `req -newkey` is given, and `name.crt`. With negative
    /// `days`, it has expired.
    pub fn issue(&self, name: &str, issuer: &str, key_kind: &str, extensions: &str, days: i32) {
        self.openssl(&format!(
            "req -new -newkey {key_kind} -nodes -subj /CN={name} -keyout {name}.key -out request"
        ));
        let mut signing = format!(
            "x509 -req -in request -CA {issuer}.crt -CAkey {issuer}.key -days {days} -out {name}.crt"
        );
        if !extensions.is_empty() {
            fs::write(self.path("extensions"), extensions).unwrap();
            signing += " -extfile extensions";
        }
        self.openssl(&signing);
    }

    pub fn concatenate(&self, name: &str, parts: &[&str]) {
        let text: String = parts
            .iter()
            .map(|part| fs::read_to_string(self.path(part)).unwrap())
            .collect();
        fs::write(self.path(name), text).unwrap();
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    /// The flags of a server, with a TLS port.
    pub fn server_flags(&self, port: u16) -> Vec<String> {
        let mut flags = self.flags(["--tls-ca-cert-file", "--tls-cert-file", "--tls-key-file"]);
        flags.extend(["--tls-port".into(), port.to_string()]);
        flags
    }

    /// The flags of redis-cli: the authority's first, then the client's certificate and key.
    pub fn cli_flags(&self) -> Vec<String> {
        self.flags(["--cacert", "--cert", "--key"])
    }

    fn flags(&self, names: [&str; 3]) -> Vec<String> {
        names
            .iter()
            .zip(["ca.crt", "leaf.crt", "leaf.key"])
            .flat_map(|(name, file)| [name.to_string(), self.path(file)])
            .collect()
    }
}
