//! Directives whose value has several parts.

use std::fmt::Display;

use super::Word;
use super::formats::{Format, Scalar, Text, parse_memory, scalar_format};
use crate::text::number::{Numeral, parse_f64, parse_i64};

fn joined(parts: impl IntoIterator<Item = impl Display>) -> Vec<u8> {
    parts
        .into_iter()
        .map(|part| part.to_string())
        .collect::<Vec<_>>()
        .join(" ")
        .into()
}

/// A list is cleared by one empty word.
fn listed(words: &[Word]) -> &[Word] {
    if matches!(words, [word] if word.is_empty()) {
        &[]
    } else {
        words
    }
}

fn parse_as<T: TryFrom<i64>>(word: &[u8]) -> Option<T> {
    parse_i64(word)?.try_into().ok()
}

/// Addresses to listen on. A leading `-` marks one that may be unavailable.
pub struct Addresses;

impl Format<Vec<String>> for Addresses {
    fn assign(&self, value: &mut Vec<String>, words: &[Word]) -> Result<(), String> {
        if words.len() > 16 {
            return Err("Too many bind addresses specified.".into());
        }
        *value = listed(words)
            .iter()
            .map(|word| Text.parse(word))
            .collect::<Result<_, _>>()?;
        Ok(())
    }

    fn show(&self, value: &Vec<String>) -> Vec<u8> {
        joined(value)
    }
}

/// Words out of a list, kept as text: for a directive that is checked but never read.
pub struct AnyOf(pub &'static [&'static str]);

impl Format<String> for AnyOf {
    fn assign(&self, value: &mut String, words: &[Word]) -> Result<(), String> {
        let Self(names) = *self;
        let find = |word: &Word| {
            names
                .iter()
                .copied()
                .find(|name| word.eq_ignore_ascii_case(name.as_bytes()))
        };
        let Some(found) = words.iter().map(find).collect::<Option<Vec<_>>>() else {
            let names = names.join(", ");
            return Err(format!("argument(s) must be one of the following: {names}"));
        };
        *value = found.join(" ");
        Ok(())
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }
}

/// Pairs of seconds and changes.
pub struct SavePoints;

impl Format<Vec<(u64, u64)>> for SavePoints {
    fn assign(&self, value: &mut Vec<(u64, u64)>, words: &[Word]) -> Result<(), String> {
        let point = |pair: &[Word]| {
            let seconds = parse_as(&pair[0]).filter(|&seconds| seconds > 0)?;
            let changes = parse_as(pair.get(1)?)?;
            Some((seconds, changes))
        };
        *value = listed(words)
            .chunks(2)
            .map(point)
            .collect::<Option<_>>()
            .ok_or("Invalid save parameters")?;
        Ok(())
    }

    fn show(&self, value: &Vec<(u64, u64)>) -> Vec<u8> {
        joined(
            value
                .iter()
                .flat_map(|&(seconds, changes)| [seconds, changes]),
        )
    }
}

/// The index of a client's limits in `client-output-buffer-limit`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClientClass {
    Normal,
    Replica,
    PubSub,
}

impl ClientClass {
    pub fn parse(word: &[u8]) -> Option<Self> {
        match &*word.to_ascii_lowercase() {
            b"normal" => Some(Self::Normal),
            b"slave" | b"replica" => Some(Self::Replica),
            b"pubsub" => Some(Self::PubSub),
            _ => None,
        }
    }
}

/// Zero means no limit.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard: usize,
    pub soft: usize,
    pub soft_seconds: u64,
}

pub struct OutputLimits;

impl Format<[OutputLimit; 3]> for OutputLimits {
    fn assign(&self, value: &mut [OutputLimit; 3], words: &[Word]) -> Result<(), String> {
        let (rows, []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        let mut limits = *value;
        for [class, hard, soft, seconds] in rows {
            let class = ClientClass::parse(class)
                .ok_or("Invalid client class specified in buffer limit configuration.")?;
            let limit = || {
                Some(OutputLimit {
                    hard: parse_memory(hard)?,
                    soft: parse_memory(soft)?,
                    soft_seconds: parse_as(seconds)?,
                })
            };
            limits[class as usize] = limit().ok_or(
                "Error in hard, soft or soft_seconds setting: give two sizes and a number of seconds",
            )?;
        }
        *value = limits;
        Ok(())
    }

    fn show(&self, value: &[OutputLimit; 3]) -> Vec<u8> {
        let rows = ["normal", "slave", "pubsub"].iter().zip(value);
        joined(rows.map(|(class, limit)| {
            format!(
                "{class} {} {} {}",
                limit.hard, limit.soft, limit.soft_seconds
            )
        }))
    }
}

/// The scores of a primary, a replica and a background child.
pub struct OomScores;

impl Format<[i32; 3]> for OomScores {
    fn assign(&self, value: &mut [i32; 3], words: &[Word]) -> Result<(), String> {
        let score = |word: &Word| parse_as(word).filter(|score| (-2000..=2000).contains(score));
        let scores = words.iter().map(score).collect::<Option<Vec<i32>>>();
        let scores = scores
            .ok_or("Invalid oom-score-adj-values, elements must be between -2000 and 2000.")?;
        *value = scores.try_into().map_err(|_| "wrong number of arguments")?;
        Ok(())
    }

    fn show(&self, value: &[i32; 3]) -> Vec<u8> {
        joined(value)
    }
}

pub struct Percentiles;

impl Format<Vec<f64>> for Percentiles {
    fn assign(&self, value: &mut Vec<f64>, words: &[Word]) -> Result<(), String> {
        let percentile = |word: &Word| match parse_f64(word) {
            Some(percentile @ 0.0..=100.0) => Ok(percentile),
            Some(_) => {
                Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
            }
            None => Err("Invalid latency-tracking-info-percentiles parameters"),
        };
        *value = listed(words)
            .iter()
            .map(percentile)
            .collect::<Result<_, _>>()?;
        Ok(())
    }

    fn show(&self, value: &Vec<f64>) -> Vec<u8> {
        value
            .iter()
            .map(|&percentile| Numeral::double(percentile).to_vec())
            .collect::<Vec<_>>()
            .join(&b' ')
    }
}

/// A host and a port, or `no one`.
pub struct Primary;

impl Format<Option<(String, u16)>> for Primary {
    fn assign(&self, value: &mut Option<(String, u16)>, words: &[Word]) -> Result<(), String> {
        *value = match listed(words) {
            [] => None,
            [no, one] if no.eq_ignore_ascii_case(b"no") && one.eq_ignore_ascii_case(b"one") => None,
            [host, port] => Some((
                Text.parse(host)?,
                parse_as(port).ok_or("Invalid master port")?,
            )),
            _ => return Err("wrong number of arguments".into()),
        };
        Ok(())
    }

    fn show(&self, value: &Option<(String, u16)>) -> Vec<u8> {
        match value {
            Some((host, port)) => format!("{host} {port}").into(),
            None => Vec::new(),
        }
    }
}

bitflags::bitflags! {
    /// The options of `SHUTDOWN`, and of a shutdown by signal.
    #[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
    pub struct ShutdownFlags: u8 {
        const SAVE = 1;
        const NOSAVE = 1 << 1;
        const NOW = 1 << 2;
        const FORCE = 1 << 3;
        /// Refuses if a cluster would lose slots, so a server on its own always passes.
        const SAFE = 1 << 4;
        /// Hands a cluster's slots to a replica first.
        const FAILOVER = 1 << 5;
    }
}

impl ShutdownFlags {
    pub fn parse(word: &[u8]) -> Option<Self> {
        Self::from_name(str::from_utf8(&word.to_ascii_uppercase()).ok()?)
    }
}

pub struct ShutdownWords;

impl Format<ShutdownFlags> for ShutdownWords {
    fn assign(&self, value: &mut ShutdownFlags, words: &[Word]) -> Result<(), String> {
        let flag = |word: &Word| {
            if word.eq_ignore_ascii_case(b"default") {
                Some(ShutdownFlags::empty())
            } else {
                ShutdownFlags::parse(word)
            }
        };
        let flags = words.iter().map(flag).collect::<Option<ShutdownFlags>>();
        let flags = flags
            .ok_or("argument(s) must be one of the following: default, save, nosave, now, force, safe, failover")?;
        if flags.contains(ShutdownFlags::SAVE | ShutdownFlags::NOSAVE) {
            return Err("shutdown options SAVE and NOSAVE can't be used simultaneously".into());
        }
        *value = flags;
        Ok(())
    }

    fn show(&self, value: &ShutdownFlags) -> Vec<u8> {
        if value.is_empty() {
            "default".into()
        } else {
            joined(value.iter_names().map(|(name, _)| name.to_lowercase()))
        }
    }
}

/// The value of `maxmemory-clients`.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum ClientsMemory {
    #[default]
    Unlimited,
    Bytes(usize),
    PercentOfMaxmemory(usize),
}

pub struct MemoryOrPercent;

impl Scalar<ClientsMemory> for MemoryOrPercent {
    fn parse(&self, word: &[u8]) -> Result<ClientsMemory, String> {
        if let Some(percent) = word.strip_suffix(b"%").and_then(parse_as) {
            return match percent {
                0 => Ok(ClientsMemory::Unlimited),
                1..=100 => Ok(ClientsMemory::PercentOfMaxmemory(percent)),
                _ => Err("percentage argument must be less or equal to 100".into()),
            };
        }
        match parse_memory(word) {
            Some(0) => Ok(ClientsMemory::Unlimited),
            Some(bytes) => Ok(ClientsMemory::Bytes(bytes)),
            None => Err("argument must be a memory or percent value".into()),
        }
    }

    fn print(&self, value: &ClientsMemory) -> Vec<u8> {
        match value {
            ClientsMemory::Unlimited => "0".into(),
            ClientsMemory::Bytes(bytes) => bytes.to_string().into(),
            ClientsMemory::PercentOfMaxmemory(percent) => format!("{percent}%").into(),
        }
    }
}

scalar_format! { [] MemoryOrPercent => ClientsMemory; }
