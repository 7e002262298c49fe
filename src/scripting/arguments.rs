//! Reading a native function's arguments, with the conversions and complaints of Lua's own library.

use super::vm::{Fault, Kind, Outcome, Returns, Slot, Stack};

pub const ONE_VALUE: Outcome<Returns> = Ok(Returns::Values(1));
pub const NO_VALUES: Outcome<Returns> = Ok(Returns::Values(0));

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Absent => "no value",
            Self::Nil => "nil",
            Self::Boolean => "boolean",
            Self::Null => "userdata",
            Self::Number => "number",
            Self::String => "string",
            Self::Table => "table",
            Self::Function => "function",
            Self::Thread => "thread",
        }
    }
}

/// Drops the fraction as C does on x86-64, where anything out of range becomes the lowest integer.
#[inline]
pub fn truncate(number: f64) -> i64 {
    if number < -(i64::MIN as f64) {
        number as i64
    } else {
        i64::MIN
    }
}

impl<'a> Stack<'a> {
    #[inline]
    pub fn argument_kind(&self, slot: Slot) -> Kind {
        if slot <= self.argument_count() {
            self.kind(slot)
        } else {
            Kind::Absent
        }
    }

    #[inline]
    pub fn is_given(&self, slot: Slot) -> bool {
        !matches!(self.argument_kind(slot), Kind::Absent | Kind::Nil)
    }

    #[cold]
    pub fn wrong_kind(&self, slot: Slot, expected: Kind) -> Fault {
        Fault::argument(
            slot,
            format!(
                "{} expected, got {}",
                expected.name(),
                self.argument_kind(slot).name()
            ),
        )
    }

    #[inline]
    pub fn require(&self, slot: Slot, kind: Kind) -> Outcome {
        if self.argument_kind(slot) == kind {
            Ok(())
        } else {
            Err(self.wrong_kind(slot, kind))
        }
    }

    #[inline]
    pub fn string_argument(&mut self, slot: Slot) -> Outcome<&'a [u8]> {
        self.argument_bytes(slot)
            .ok_or_else(|| self.wrong_kind(slot, Kind::String))
    }

    #[inline]
    pub fn number_argument(&self, slot: Slot) -> Outcome<f64> {
        let number = self
            .to_number(slot)
            .filter(|_| slot <= self.argument_count());
        number.ok_or_else(|| self.wrong_kind(slot, Kind::Number))
    }

    #[inline]
    pub fn integer_argument(&self, slot: Slot) -> Outcome<i64> {
        self.number_argument(slot).map(truncate)
    }

    #[inline]
    pub fn optional_integer(&self, slot: Slot) -> Outcome<Option<i64>> {
        self.is_given(slot)
            .then(|| self.integer_argument(slot))
            .transpose()
    }

    /// Returns everything that has been pushed.
    #[inline]
    pub fn pushed_values(&self) -> Outcome<Returns> {
        Ok(Returns::Values(self.top() - self.argument_count()))
    }

    #[inline]
    pub fn return_number(&mut self, number: impl Into<f64>) -> Outcome<Returns> {
        self.push_number(number.into())?;
        ONE_VALUE
    }

    #[inline]
    pub fn return_bytes(&mut self, bytes: impl AsRef<[u8]>) -> Outcome<Returns> {
        self.push_bytes(bytes)?;
        ONE_VALUE
    }

    /// Pushes a table with one field, whose value `push` pushes.
    #[inline]
    pub fn push_wrapped(&mut self, name: &str, push: impl FnOnce(&mut Self) -> Outcome) -> Outcome {
        let table = self.push_table(0)?;
        self.push_bytes(name)?;
        push(self)?;
        self.set(table)
    }
}
