//! Otmar Ertl's improved estimator, which needs no tables of bias corrections.

use super::{INDEX_BITS, REGISTERS, Registers};

/// The hash bits that are left after the index. A register is at most one more than this.
const VALUE_BITS: usize = 64 - INDEX_BITS as usize;
const ALPHA: f64 = 0.5 / std::f64::consts::LN_2;

/// How many registers have each value.
pub type Histogram = [u32; 64];

pub fn estimate(registers: &Registers) -> i64 {
    // Neighbours often have equal values; separate counters keep their increments independent.
    let mut lanes: [Histogram; 4] = [[0; _]; _];
    for values in registers.as_chunks::<4>().0 {
        for (lane, value) in lanes.iter_mut().zip(values) {
            lane[usize::from(value & 0x3f)] += 1;
        }
    }
    from_histogram(&std::array::from_fn(|value| {
        lanes.iter().map(|lane| lane[value]).sum()
    }))
}

pub fn from_histogram(histogram: &Histogram) -> i64 {
    let m = REGISTERS as f64;
    let saturated = m * tau((m - f64::from(histogram[VALUE_BITS + 1])) / m);
    let ordinary = histogram[1..=VALUE_BITS]
        .iter()
        .rfold(saturated, |sum, &count| (sum + f64::from(count)) * 0.5);
    (ALPHA * m * m / (ordinary + m * sigma(f64::from(histogram[0]) / m))).round() as i64
}

/// Adds terms to `sum` until they no longer change it.
fn converge(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + next_term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}

/// The correction for the share `x` of registers that are still zero.
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let mut power = x;
    let mut weight = 0.5;
    converge(x, || {
        power *= power;
        weight *= 2.0;
        power * weight
    })
}

/// The correction for the share `1 - x` of registers that are saturated.
fn tau(x: f64) -> f64 {
    if x == 0.0 || x == 1.0 {
        return 0.0;
    }
    let mut root = x;
    let mut weight = 1.0;
    converge(1.0 - x, || {
        root = root.sqrt();
        weight *= 0.5;
        -(1.0 - root).powi(2) * weight
    }) / 3.0
}
