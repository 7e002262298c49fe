//! Putting elements in order by their weights.

use std::cmp::Ordering;

use super::lookup::{Lookups, Pattern};
use super::options::Options;
use crate::commands::prelude::*;
use crate::text::number::parse_f64;
use crate::text::until_nul;

/// The elements in the window, in their final order.
pub fn arrange<'e>(
    options: &Options,
    lookups: &mut Lookups,
    mut elements: Vec<&'e [u8]>,
) -> Outcome<Vec<&'e [u8]>> {
    if options.unsorted {
        if options.descending {
            elements.reverse();
        }
        return Ok(elements);
    }
    let indexes = if !options.alphabetic {
        let mut weights = Vec::with_capacity(elements.len());
        for &element in &elements {
            // The element's bytes decide between equal scores.
            weights.push((score_of(element, options.by, lookups)?, element));
        }
        sort_window(options, &weights, |a, b| {
            a.partial_cmp(b).unwrap_or(Ordering::Equal)
        })
    } else if let Some(by) = options.by {
        let mut weights = Vec::with_capacity(elements.len());
        for element in &elements {
            weights.push(lookups.get(by, element)?);
        }
        sort_window(options, &weights, Ord::cmp)
    } else {
        sort_window(options, &elements, Ord::cmp)
    };
    Ok(indexes.into_iter().map(|index| elements[index]).collect())
}

fn score_of(element: &[u8], by: Option<Pattern>, lookups: &mut Lookups) -> Outcome<f64> {
    let Some(by) = by else {
        return parse_score(element);
    };
    match lookups.get(by, element)? {
        Some(weight) => parse_score(&weight),
        None => Ok(0.0),
    }
}

/// Laxer than other numbers: it ends at a zero byte, may follow spaces, and may be empty.
fn parse_score(text: &[u8]) -> Outcome<f64> {
    const NOT_A_SCORE: Error = Error::new("ERR One or more scores can't be converted into double");
    match until_nul(text) {
        [] => Ok(0.0),
        text => parse_f64(text.trim_ascii_start()).ok_or(NOT_A_SCORE),
    }
}

/// The indexes of the weights in the window. Only those are sorted in full.
fn sort_window<T>(
    options: &Options,
    weights: &[T],
    compare: impl Fn(&T, &T) -> Ordering,
) -> Vec<usize> {
    let compare = |&a: &usize, &b: &usize| {
        let mut order = compare(&weights[a], &weights[b]);
        if options.descending {
            order = order.reverse();
        }
        order.then(a.cmp(&b))
    };
    let window = options.window(weights.len());
    let mut indexes = Vec::from_iter(0..weights.len());
    if window.end < indexes.len() {
        indexes.select_nth_unstable_by(window.end, compare);
        indexes.truncate(window.end);
    }
    if (1..indexes.len()).contains(&window.start) {
        indexes.select_nth_unstable_by(window.start, compare);
    }
    indexes.drain(..window.start);
    indexes.sort_unstable_by(compare);
    indexes
}
