//! Integers and doubles in the forms that Redis accepts and prints.

use std::ops::Deref;

/// Parses the one canonical spelling of an integer: no spaces, plus sign or leading zeros.
#[inline]
pub fn parse_i64(text: &[u8]) -> Option<i64> {
    match text {
        [b'0'] => Some(0),
        [b'1'..=b'9', ..] => i64::try_from(parse_digits(text)?).ok(),
        [b'-', b'1'..=b'9', ..] => 0i64.checked_sub_unsigned(parse_digits(&text[1..])?),
        _ => None,
    }
}

/// Parses decimal digits alone; leading zeros are allowed.
#[inline]
pub fn parse_digits(text: &[u8]) -> Option<u64> {
    if text.is_empty() {
        return None;
    }
    let mut number = 0u64;
    for byte in text {
        let digit = byte.wrapping_sub(b'0');
        if digit >= 10 {
            return None;
        }
        number = number.checked_mul(10)?.checked_add(digit.into())?;
    }
    Some(number)
}

/// Parses what C's `strtod` does, but for NaN, surrounding spaces and values out of range.
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    // A double holds any integer of 15 digits exactly.
    if text.len() <= 15
        && let Some(whole) = parse_digits(text)
    {
        return Some(whole as f64);
    }
    let text = str::from_utf8(text).ok()?;
    let Ok(number) = text.parse::<f64>() else {
        return super::extended::parse_hex_f64(text);
    };
    let mut digits = text.bytes().take_while(|byte| !matches!(byte, b'e' | b'E'));
    let out_of_range =
        (number.is_infinite() || number == 0.0) && digits.any(|byte| matches!(byte, b'1'..=b'9'));
    (!number.is_nan() && !out_of_range).then_some(number)
}

/// A printed number, on the stack.
#[derive(Clone, Copy)]
pub struct Numeral {
    bytes: [u8; 31],
    len: u8,
}

impl Numeral {
    const EMPTY: Self = Self {
        bytes: [0; 31],
        len: 0,
    };

    #[inline]
    pub fn integer(number: impl itoa::Integer) -> Self {
        let mut text = Self::EMPTY;
        text.push(itoa::Buffer::new().format(number).as_bytes());
        text
    }

    /// The shortest text that reads back as `number`, in Redis's choice of notation.
    pub fn double(number: f64) -> Self {
        let mut text = Self::EMPTY;
        if number.is_nan() {
            text.push(b"nan");
            return text;
        }
        if number.is_sign_negative() {
            text.push(b"-");
        }
        let magnitude = number.abs();
        if magnitude.is_infinite() {
            text.push(b"inf");
        } else if magnitude <= (1u64 << 62) as f64 && magnitude == (magnitude as u64) as f64 {
            text.push(&Self::integer(magnitude as u64));
        } else {
            let (digits, scale) = shortest_digits(magnitude);
            text.push_decimal(digits, scale);
        }
        text
    }

    /// `digits * 10^scale`, in Redis's choice of notation.
    pub fn decimal(is_negative: bool, digits: u64, scale: i32) -> Self {
        let mut text = Self::EMPTY;
        if is_negative {
            text.push(b"-");
        }
        text.push_decimal(digits, scale);
        text
    }

    fn push_decimal(&mut self, digits: u64, scale: i32) {
        const ZEROS: [u8; 24] = [b'0'; 24];
        let digits = Self::integer(digits);
        let point = digits.len() as i32 + scale;
        let exponent = point - 1;
        if (0..8).contains(&scale) {
            self.push(&digits);
            self.push(&ZEROS[..scale as usize]);
        } else if scale < 0 && (scale > -7 || exponent.abs() < 4) {
            if point > 0 {
                let (whole, fraction) = digits.split_at(point as usize);
                self.push(whole);
                self.push(b".");
                self.push(fraction);
            } else {
                self.push(b"0.");
                self.push(&ZEROS[..point.unsigned_abs() as usize]);
                self.push(&digits);
            }
        } else {
            self.push(&digits[..1]);
            if digits.len() > 1 {
                self.push(b".");
                self.push(&digits[1..]);
            }
            self.push(if exponent < 0 { b"e-" } else { b"e+" });
            self.push(&Self::integer(exponent.abs()));
        }
    }

    #[inline]
    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.len.into()..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len() as u8;
    }
}

/// `(digits, scale)` such that `magnitude` reads back from `digits * 10^scale`.
fn shortest_digits(magnitude: f64) -> (u64, i32) {
    let mut buffer = zmij::Buffer::new();
    let printed = buffer.format_finite(magnitude);
    let (mantissa, exponent) = printed.split_once('e').unwrap_or((printed, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let mut digits = whole
        .bytes()
        .chain(fraction.bytes())
        .fold(0, |n, digit| n * 10 + u64::from(digit - b'0'));
    let mut scale = exponent.parse::<i32>().unwrap_or(0) - fraction.len() as i32;
    while digits != 0 && digits % 10 == 0 {
        digits /= 10;
        scale += 1;
    }
    (digits, scale)
}

impl Deref for Numeral {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_have_one_spelling() {
        for number in [0, 7, -7, i64::MAX, i64::MIN] {
            assert_eq!(parse_i64(&Numeral::integer(number)), Some(number));
        }
        for text in [
            "",
            "-",
            "-0",
            "01",
            "+1",
            " 1",
            "1 ",
            "1.0",
            "9223372036854775808",
            "-9223372036854775809",
        ] {
            assert_eq!(parse_i64(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn doubles_parse_like_strtod() {
        for (text, number) in [
            ("007", 7.0),
            ("+.5", 0.5),
            ("-Inf", f64::NEG_INFINITY),
            ("0x10", 16.0),
            ("0e9", 0.0),
        ] {
            assert_eq!(parse_f64(text.as_bytes()), Some(number), "{text}");
        }
        for text in ["", "nan", " 1", "1 ", "1e999", "1e-999", "0x", "1e"] {
            assert_eq!(parse_f64(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn doubles_print_in_redis_notation() {
        let cases = [
            (-0.0, "-0"),
            (3.0, "3"),
            (0.1, "0.1"),
            (-12.25, "-12.25"),
            (0.00001, "0.00001"),
            (1.5e-7, "1.5e-7"),
            (1e22, "1e+22"),
            (1.2345678901234567e19, "12345678901234567000"),
            (f64::MAX, "1.7976931348623157e+308"),
            (f64::NEG_INFINITY, "-inf"),
        ];
        for (number, text) in cases {
            assert_eq!(&*Numeral::double(number), text.as_bytes(), "{text}");
        }
    }

    #[test]
    fn every_double_reads_back() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let number = f64::from_bits(random.u64(..));
            if number.is_nan() {
                continue;
            }
            assert_eq!(parse_f64(&Numeral::double(number)), Some(number));
        }
    }
}
