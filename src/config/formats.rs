//! How directives with a single value are read and shown.

use std::fmt::Display;

use super::{DataDir, Word};
use crate::sys::{HAS_LINUX_API, NEEDS_LINUX, describe, disk};
use crate::text::{lossy, number};

pub trait Format<T> {
    /// Changes `value` to what `words` say. On an error it must stay as it was.
    fn assign(&self, value: &mut T, words: &[Word]) -> Result<(), String>;
    fn show(&self, value: &T) -> Vec<u8>;
}

/// A format whose value is one word.
pub trait Scalar<T> {
    fn parse(&self, word: &[u8]) -> Result<T, String>;
    fn print(&self, value: &T) -> Vec<u8>;
}

/// Makes a [`Scalar`] a [`Format`].
macro_rules! scalar_format {
    ($([$($generics:tt)*] $format:ty => $value:ty;)*) => {$(
        impl<$($generics)*> $crate::config::formats::Format<$value> for $format {
            fn assign(&self, value: &mut $value, words: &[Word]) -> Result<(), String> {
                let [word] = words else { return Err("wrong number of arguments".into()) };
                *value = self.parse(word)?;
                Ok(())
            }

            fn show(&self, value: &$value) -> Vec<u8> {
                self.print(value)
            }
        }
    )*};
}
pub(super) use scalar_format;

scalar_format! {
    [] YesNo => bool;
    [] Unsupported => bool;
    [] UnsupportedPort => u16;
    [] MemoryOrOff => i64;
    [T: TryFrom<i64> + Display] Int => T;
    [] Clamped => u32;
    [] Memory => usize;
    [] Octal => u32;
    [] Text => String;
    [] FileName => String;
    [] TitleTemplate => String;
    [] Raw => Vec<u8>;
    [] Folder => DataDir;
}

pub struct YesNo;

impl Scalar<bool> for YesNo {
    fn parse(&self, word: &[u8]) -> Result<bool, String> {
        match &*word.to_ascii_lowercase() {
            b"yes" => Ok(true),
            b"no" => Ok(false),
            _ => Err("argument must be 'yes' or 'no'".into()),
        }
    }

    fn print(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }
}

/// A switch that must stay off, and why.
pub struct Unsupported(pub &'static str);

impl Scalar<bool> for Unsupported {
    fn parse(&self, word: &[u8]) -> Result<bool, String> {
        if YesNo.parse(word)? {
            Err(self.0.into())
        } else {
            Ok(false)
        }
    }

    fn print(&self, value: &bool) -> Vec<u8> {
        YesNo.print(value)
    }
}

/// A port that must stay closed, and why.
pub struct UnsupportedPort(pub &'static str);

impl Scalar<u16> for UnsupportedPort {
    fn parse(&self, word: &[u8]) -> Result<u16, String> {
        match Int(0, u16::MAX.into()).parse(word)? {
            0 => Ok(0),
            1u16.. => Err(self.0.into()),
        }
    }

    fn print(&self, value: &u16) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A setting that the portable build takes only when it is off, which is its type's default.
pub struct LinuxOnly<F>(pub F);

impl<T: Default + PartialEq, F: Format<T>> Format<T> for LinuxOnly<F> {
    fn assign(&self, value: &mut T, words: &[Word]) -> Result<(), String> {
        let off = T::default();
        let mut wanted = T::default();
        self.0.assign(&mut wanted, words)?;
        if !HAS_LINUX_API && wanted != off {
            let off = self.0.show(&off);
            return Err(format!("argument must be '{}': {NEEDS_LINUX}", lossy(&off)));
        }
        *value = wanted;
        Ok(())
    }

    fn show(&self, value: &T) -> Vec<u8> {
        self.0.show(value)
    }
}

fn out_of_range(low: impl Display, high: impl Display) -> String {
    format!("argument must be between {low} and {high} inclusive")
}

/// An integer between two inclusive bounds.
pub struct Int(pub i64, pub i64);

impl<T: TryFrom<i64> + Display> Scalar<T> for Int {
    fn parse(&self, word: &[u8]) -> Result<T, String> {
        let number =
            number::parse_i64(word).ok_or("argument couldn't be parsed into an integer")?;
        let Self(low, high) = *self;
        match T::try_from(number) {
            Ok(value) if (low..=high).contains(&number) => Ok(value),
            _ => Err(out_of_range(low, high)),
        }
    }

    fn print(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A count that is moved into its bounds rather than refused.
pub struct Clamped(pub u32, pub u32);

impl Scalar<u32> for Clamped {
    fn parse(&self, word: &[u8]) -> Result<u32, String> {
        let Self(low, high) = *self;
        let number: u32 = Int(0, i32::MAX.into()).parse(word)?;
        Ok(number.clamp(low, high))
    }

    fn print(&self, value: &u32) -> Vec<u8> {
        value.to_string().into()
    }
}

/// Reads a size with an optional unit: `k` is 1000 and `kb` 1024, and so on for `m` and `g`.
pub fn parse_memory(word: &[u8]) -> Option<usize> {
    let digit_count = word.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let (digits, unit) = word.split_at(digit_count);
    let factor = match &*unit.to_ascii_lowercase() {
        b"" | b"b" => 1,
        b"k" => 1000,
        b"kb" => 1 << 10,
        b"m" => 1_000_000,
        b"mb" => 1 << 20,
        b"g" => 1_000_000_000,
        b"gb" => 1 << 30,
        _ => return None,
    };
    usize::try_from(number::parse_digits(digits)?)
        .ok()?
        .checked_mul(factor)
}

/// A size in bytes between two inclusive bounds.
pub struct Memory(pub usize, pub usize);

impl Scalar<usize> for Memory {
    fn parse(&self, word: &[u8]) -> Result<usize, String> {
        let size = parse_memory(word).ok_or("argument must be a memory value")?;
        let Self(low, high) = *self;
        if (low..=high).contains(&size) {
            Ok(size)
        } else {
            Err(out_of_range(low, high))
        }
    }

    fn print(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A size in bytes, or -1.
pub struct MemoryOrOff;

impl Scalar<i64> for MemoryOrOff {
    fn parse(&self, word: &[u8]) -> Result<i64, String> {
        let size = match parse_memory(word) {
            Some(size) => i64::try_from(size).ok(),
            None => Some(number::parse_i64(word).ok_or("argument must be a memory value")?),
        };
        size.filter(|&size| size >= -1)
            .ok_or_else(|| out_of_range(-1, i64::MAX))
    }

    fn print(&self, value: &i64) -> Vec<u8> {
        value.to_string().into()
    }
}

/// File permissions.
pub struct Octal;

impl Scalar<u32> for Octal {
    fn parse(&self, word: &[u8]) -> Result<u32, String> {
        let bits = u32::from_str_radix(&lossy(word), 8)
            .map_err(|_| "argument couldn't be parsed as an octal number")?;
        if bits <= 0o777 {
            Ok(bits)
        } else {
            Err(out_of_range(0, 777))
        }
    }

    fn print(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }
}

pub struct Text;

impl Scalar<String> for Text {
    fn parse(&self, word: &[u8]) -> Result<String, String> {
        let text = String::from_utf8(word.to_vec())
            .ok()
            .filter(|text| !text.contains('\0'));
        text.ok_or_else(|| "argument must be UTF-8 text without NUL".into())
    }

    fn print(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }
}

/// A name within `dir`. It holds the directive's name and what it names, for errors.
pub struct FileName(pub &'static str, pub &'static str);

impl Scalar<String> for FileName {
    fn parse(&self, word: &[u8]) -> Result<String, String> {
        let Self(directive, kind) = self;
        let name = Text.parse(word)?;
        if name.is_empty() {
            return Err(format!("{directive} can't be empty"));
        }
        if name.contains(['/', '\\']) {
            return Err(format!("{directive} can't be a path, just a {kind}"));
        }
        Ok(name)
    }

    fn print(&self, value: &String) -> Vec<u8> {
        Text.print(value)
    }
}

/// Any bytes, such as a password.
pub struct Raw;

impl Scalar<Vec<u8>> for Raw {
    fn parse(&self, word: &[u8]) -> Result<Vec<u8>, String> {
        Ok(word.to_vec())
    }

    fn print(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }
}

/// A folder that exists, shown by the absolute path that it has now.
pub struct Folder;

impl Scalar<DataDir> for Folder {
    fn parse(&self, word: &[u8]) -> Result<DataDir, String> {
        disk::open_dir(Text.parse(word)?.as_ref())
            .map(DataDir)
            .map_err(|error| describe(&error))
    }

    fn print(&self, value: &DataDir) -> Vec<u8> {
        value.path().into_os_string().into_encoded_bytes()
    }
}

/// Text with the variables of `proc-title-template`.
pub struct TitleTemplate;

impl Scalar<String> for TitleTemplate {
    fn parse(&self, word: &[u8]) -> Result<String, String> {
        const VARIABLES: [&str; 7] = [
            "title",
            "listen-addr",
            "server-mode",
            "port",
            "tls-port",
            "unixsocket",
            "config-file",
        ];
        let template = Text.parse(word)?;
        let is_known = |part: &str| {
            part.split_once('}')
                .is_some_and(|(name, _)| VARIABLES.contains(&name))
        };
        let unescaped = template.replace("{{", "");
        let are_all_known = unescaped.split('{').skip(1).all(is_known);
        if !are_all_known || template.trim().is_empty() {
            return Err("template format is invalid or contains unknown variables".into());
        }
        Ok(template)
    }

    fn print(&self, value: &String) -> Vec<u8> {
        Text.print(value)
    }
}
