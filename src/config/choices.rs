//! Directives whose value is one of a few words.

use super::Word;
use super::formats::{Scalar, scalar_format};

pub trait Choice: Copy + PartialEq + 'static {
    const CHOICES: &[(&str, Self)];

    fn name(self) -> &'static str {
        Self::CHOICES
            .iter()
            .find(|(_, choice)| *choice == self)
            .map_or("", |(name, _)| name)
    }
}

pub(super) struct OneOf;

impl<T: Choice> Scalar<T> for OneOf {
    fn parse(&self, word: &[u8]) -> Result<T, String> {
        for (name, choice) in T::CHOICES {
            if word.eq_ignore_ascii_case(name.as_bytes()) {
                return Ok(*choice);
            }
        }
        let names: Vec<_> = T::CHOICES.iter().map(|(name, _)| *name).collect();
        Err(format!(
            "argument(s) must be one of the following: {}",
            names.join(", ")
        ))
    }

    fn print(&self, value: &T) -> Vec<u8> {
        value.name().into()
    }
}

scalar_format! { [T: Choice] OneOf => T; }

macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident { $first:ident = $first_word:literal $(, $variant:ident = $word:literal)* })*) => {$(
        $(#[$doc])*
        #[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
        pub enum $name {
            #[default]
            $first,
            $($variant),*
        }

        impl Choice for $name {
            const CHOICES: &[(&str, Self)] = &[($first_word, Self::$first) $(, ($word, Self::$variant))*];
        }
    )*};
}

choices! {
    LogLevel { Debug = "debug", Verbose = "verbose", Notice = "notice", Warning = "warning", Nothing = "nothing" }
    SyslogFacility {
        User = "user", Local0 = "local0", Local1 = "local1", Local2 = "local2", Local3 = "local3",
        Local4 = "local4", Local5 = "local5", Local6 = "local6", Local7 = "local7"
    }
    LogFormat { Legacy = "legacy", Logfmt = "logfmt", Json = "json" }
    LogTimestampFormat { Legacy = "legacy", Iso8601 = "iso8601", Milliseconds = "milliseconds" }
    Supervised { Upstart = "upstart", Systemd = "systemd", Auto = "auto", No = "no" }
    OomScoreAdj { No = "no", Yes = "yes", Relative = "relative", Absolute = "absolute" }
    /// Who may use a dangerous command or directive.
    Enabled { No = "no", Yes = "yes", Local = "local" }
    EvictionPolicy {
        VolatileLru = "volatile-lru", VolatileLfu = "volatile-lfu", VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl",
        VolatileLrm = "volatile-lrm", AllKeysLru = "allkeys-lru", AllKeysLfu = "allkeys-lfu",
        AllKeysRandom = "allkeys-random",
        AllKeysLrm = "allkeys-lrm", NoEviction = "noeviction"
    }
    AppendFsync { EverySecond = "everysec", Always = "always", No = "no" }
    RdbVersion { Auto = "auto", V10 = "10", V11 = "11", V12 = "12", V13 = "13", Valkey80 = "80" }
    SnapshotMethod { Forkless = "forkless", Fork = "fork" }
    SanitizePayload { No = "no", Yes = "yes", Clients = "clients" }
    DisklessLoad { Disabled = "disabled", OnEmptyDb = "on-empty-db", SwapDb = "swapdb" }
    PropagationErrors { Stop = "stop", Ignore = "ignore", Panic = "panic", PanicOnReplicas = "panic-on-replicas" }
    DefaultChannels { All = "allchannels", None = "resetchannels" }
    TlsAuthClients { No = "no", Yes = "yes", Optional = "optional" }
    /// The part of a client's certificate that names its user.
    CertificateField { CommonName = "CN", Uri = "URI", Off = "off" }
    EndpointType { Ip = "ip", Hostname = "hostname", Unknown = "unknown-endpoint" }
}

impl EvictionPolicy {
    pub fn is_lfu(self) -> bool {
        matches!(self, Self::VolatileLfu | Self::AllKeysLfu)
    }

    /// Whether it evicts the keys that were least recently modified.
    pub fn is_lrm(self) -> bool {
        matches!(self, Self::VolatileLrm | Self::AllKeysLrm)
    }

    pub fn is_lru(self) -> bool {
        matches!(self, Self::VolatileLru | Self::AllKeysLru)
    }
}

impl LogLevel {
    pub fn filter(self) -> log::LevelFilter {
        match self {
            Self::Debug => log::LevelFilter::Trace,
            Self::Verbose => log::LevelFilter::Debug,
            Self::Notice => log::LevelFilter::Info,
            Self::Warning => log::LevelFilter::Warn,
            Self::Nothing => log::LevelFilter::Off,
        }
    }
}
