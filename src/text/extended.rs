//! The 80-bit arithmetic of `INCRBYFLOAT`, in software so that every machine gets the same sums.

use std::fmt::Write;

use rustc_apfloat::ieee::{Double, X87DoubleExtended};
use rustc_apfloat::{Float, Round, Status};

const LONGEST_TEXT: usize = 5 * 1024 - 1;
const DECIMALS: usize = 17;

#[derive(Clone, Copy)]
pub struct Extended(X87DoubleExtended);

impl Extended {
    pub const ZERO: Self = Self(X87DoubleExtended::ZERO);

    /// Parses what C's `strtold` does, but for NaN, surrounding spaces and values out of range.
    pub fn parse(text: &[u8]) -> Option<Self> {
        parse(str::from_utf8(text).ok()?).map(Self)
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum, unless it is infinite or not a number.
    pub fn finite_sum(self, other: Self) -> Option<Self> {
        Some(Self((self.0 + other.0).value)).filter(|sum| sum.is_finite())
    }

    /// Plain notation, rounded to 17 decimals, without trailing zeros.
    pub fn to_text(self) -> String {
        let bits = self.0.to_bits();
        let shift = ((bits >> 64) as i32 & 0x7fff).max(1) - 16383 - 63;
        // The value in units of the last decimal is this, times two to the power of `shift`.
        let scaled = u128::from(bits as u64) * 10u128.pow(DECIMALS as u32);
        let units = match shift {
            0.. => shifted_left_in_decimal(scaled, shift.unsigned_abs()),
            _ => shifted_right_to_even(scaled, shift.unsigned_abs()).to_string(),
        };
        let sign = if self.0.is_negative() && units != "0" {
            "-"
        } else {
            ""
        };
        let padded = format!("{units:0>width$}", width = DECIMALS + 1);
        let (whole, decimals) = padded.split_at(padded.len() - DECIMALS);
        match decimals.trim_end_matches('0') {
            "" => format!("{sign}{whole}"),
            decimals => format!("{sign}{whole}.{decimals}"),
        }
    }
}

fn shifted_right_to_even(number: u128, shift: u32) -> u128 {
    let Some(kept) = number.checked_shr(shift) else {
        return 0;
    };
    let dropped = number - (kept << shift);
    let half = 1 << (shift - 1);
    kept + u128::from(dropped > half || (dropped == half && kept % 2 == 1))
}

fn shifted_left_in_decimal(number: u128, mut shift: u32) -> String {
    const LIMB: u128 = 10u128.pow(19);
    let mut limbs = vec![number % LIMB, number / LIMB];
    while shift > 0 {
        let step = shift.min(60);
        let mut carry = 0;
        for limb in &mut limbs {
            let wide = (*limb << step) + carry;
            *limb = wide % LIMB;
            carry = wide / LIMB;
        }
        if carry > 0 {
            limbs.push(carry);
        }
        shift -= step;
    }
    let mut digits = String::new();
    for limb in limbs.iter().rev() {
        let _ = write!(digits, "{limb:019}");
    }
    digits.trim_start_matches('0').to_owned()
}

/// Parses C's hexadecimal notation, which the standard library does not know.
pub(super) fn parse_hex_f64(text: &str) -> Option<f64> {
    if !text.contains(['x', 'X']) {
        return None;
    }
    let number: Double = parse(text)?;
    Some(f64::from_bits(number.to_bits() as u64))
}

fn parse<F: Float>(text: &str) -> Option<F> {
    if text.len() > LONGEST_TEXT {
        return None;
    }
    let unsigned = text
        .strip_prefix(['+', '-'])
        .unwrap_or(text)
        .to_ascii_lowercase();
    let magnitude = match unsigned.as_str() {
        "inf" | "infinity" => F::INFINITY,
        finite => {
            let parsed = F::from_str_r(&well_formed(finite)?, Round::NearestTiesToEven).ok()?;
            let vanished = parsed.status.contains(Status::UNDERFLOW) && parsed.value.is_zero();
            if !parsed.value.is_finite() || vanished {
                return None;
            }
            parsed.value
        }
    };
    if text.starts_with('-') {
        Some(-magnitude)
    } else {
        Some(magnitude)
    }
}

/// Checks C's grammar, and respells the number with an exponent that cannot overflow the parser.
fn well_formed(text: &str) -> Option<String> {
    let is_hex = text.starts_with("0x");
    let prefix = if is_hex { "0x" } else { "" };
    let radix = if is_hex { 16 } else { 10 };
    let marker = if is_hex { 'p' } else { 'e' };
    let number = &text[prefix.len()..];
    let (mantissa, exponent) = number.split_once(marker).unwrap_or((number, "0"));
    let digits = mantissa.replacen('.', "", 1);
    let magnitude = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
    let all_digits =
        |text: &str, radix| !text.is_empty() && text.chars().all(|digit| digit.is_digit(radix));
    if !all_digits(&digits, radix) || !all_digits(magnitude, 10) {
        return None;
    }
    let sign = if exponent.starts_with('-') { "-" } else { "" };
    let magnitude = magnitude
        .parse()
        .map_or(20_000, |magnitude: u32| magnitude.min(20_000));
    Some(format!("{prefix}{mantissa}{marker}{sign}{magnitude}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(terms: &[&str]) -> Option<String> {
        let add = |sum: Extended, term: &&str| sum.finite_sum(Extended::parse(term.as_bytes())?);
        terms
            .iter()
            .try_fold(Extended::ZERO, add)
            .map(Extended::to_text)
    }

    #[test]
    fn sums_print_as_in_redis() {
        assert_eq!(sum(&["0.1", "0.1", "0.1"]).unwrap(), "0.3");
        assert_eq!(sum(&["5.0e3", "-2.0e2"]).unwrap(), "4800");
        assert_eq!(sum(&["-1e-30"]).unwrap(), "0");
        assert_eq!(
            sum(&["0x1p100"]).unwrap(),
            "1267650600228229401496703205376"
        );
        assert_eq!(sum(&["-.5", "1."]).unwrap(), "0.5");
    }

    #[test]
    fn bad_terms_are_refused() {
        for term in [
            "",
            " 1",
            "1 ",
            "nan",
            "inf",
            "1e5000",
            "1e-5000",
            "1e",
            ".",
            "1..2",
            "--1",
            "1e99999999999",
        ] {
            assert_eq!(sum(&[term]), None, "{term}");
        }
    }
}
