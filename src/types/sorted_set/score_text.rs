//! A score's text in a digest. Redis prints it with Loitsch's Grisu2, which for about one double in a
//! thousand picks other digits than the shortest. A digest has to pick the same.

use std::sync::LazyLock;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

use crate::text::number::Numeral;

/// `significand * 2^binary` is about `10^decimal`.
struct Power {
    significand: u64,
    binary: i32,
    decimal: i32,
}

static POWERS: LazyLock<Vec<Power>> = LazyLock::new(|| {
    let power = |decimal: i32| {
        let bits = format!("1e{decimal}")
            .parse::<X87DoubleExtended>()
            .expect("a number")
            .to_bits();
        Power {
            significand: bits as u64,
            binary: (bits >> 64) as i32 - 16_383 - 63,
            decimal,
        }
    };
    (-348..=340).step_by(8).map(power).collect()
});

pub fn text(score: f64) -> Numeral {
    if score == 0.0 || !score.is_finite() {
        return Numeral::double(score);
    }
    let (digits, scale) = digits(score.abs());
    Numeral::decimal(score < 0.0, digits, scale)
}

/// Gives `(digits, scale)` such that `magnitude` reads back from `digits * 10^scale`.
fn digits(magnitude: f64) -> (u64, i32) {
    const IMPLICIT_BIT: u64 = 1 << 52;
    let field = (magnitude.to_bits() >> 52) as i32;
    let fraction = magnitude.to_bits() % IMPLICIT_BIT;
    let significand = if field == 0 {
        fraction
    } else {
        fraction + IMPLICIT_BIT
    };

    // In quarters of the last place: the number, and the midpoints between it and its neighbours.
    let exact = 4 * significand;
    let below = exact - if significand == IMPLICIT_BIT { 1 } else { 2 };
    let above = exact + 2;
    let shift = above.leading_zeros();
    let exponent = field.max(1) - 1075 - 2 - shift as i32 + 64;

    // A power of ten brings them into fixed point, with at most 60 bits of fraction.
    let power = &POWERS[POWERS.partition_point(|power| exponent + power.binary < -60)];
    let fixed = |quarters: u64| {
        (u128::from(quarters << shift) * u128::from(power.significand) + (1 << 63)) >> 64
    };
    let one = 1u128 << -(exponent + power.binary);
    let mut top = fixed(above) - 1;
    let mut room = top - (fixed(below) + 1);
    let mut excess = top - fixed(exact);

    // The coarsest unit at which cutting `top` short stays between the midpoints.
    let mut unit = one * 1_000_000_000;
    let mut place = 9;
    while top % unit >= room + u128::from(place >= 0) {
        if place > 0 {
            unit /= 10;
        } else {
            top *= 10;
            room *= 10;
            excess *= 10;
        }
        place -= 1;
    }
    let mut digits = top / unit;
    let mut cut = top % unit;
    while cut + unit <= room && (cut + unit).abs_diff(excess) < cut.abs_diff(excess) {
        digits -= 1;
        cut += unit;
    }
    (digits as u64, place - power.decimal)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::number::parse_f64;

    #[test]
    fn every_text_reads_back() {
        let mut random = fastrand::Rng::with_seed(1);
        let edges = [
            f64::MAX,
            f64::MIN_POSITIVE,
            5e-324,
            1.0,
            -1e8,
            f64::INFINITY,
        ];
        for score in edges
            .into_iter()
            .chain((0..20_000).map(|_| f64::from_bits(random.u64(..))))
        {
            let text = text(score);
            assert!(
                score.is_nan() || std::str::from_utf8(&text).unwrap().parse() == Ok(score),
                "{score:e}"
            );
        }
        assert_eq!(
            (&*text(1e8), parse_f64(&text(0.1))),
            (&b"1e+8"[..], Some(0.1))
        );
    }
}
