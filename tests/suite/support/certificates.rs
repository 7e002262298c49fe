use std::process::Command;

use tempfile::TempDir;

use super::run;

/// A new authority, and a certificate that it has signed for servers and clients alike.
pub struct Certificates(TempDir);

impl Certificates {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2";
        let authority = "-subj /CN=authority -keyout ca.key -out ca.crt";
        let leaf = "-subj /CN=leaf -keyout leaf.key -out leaf.crt -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";
        for arguments in [authority, leaf] {
            run(
                Command::new("openssl")
                    .args(common.split(' '))
                    .args(arguments.split(' '))
                    .current_dir(&folder),
                b"",
            );
        }
        Self(folder)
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
