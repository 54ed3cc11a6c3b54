//! The best rows so far for one query. A row's *merit* is its score, negated if smaller scores are better.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    pub row: usize,
    pub score: f64,
}

pub struct Best {
    top: usize,
    /// The worst is on top.
    heap: BinaryHeap<Ranked>,
    /// Whether a merit was no number, which takes an overflow.
    has_met_nan: bool,
}

#[derive(PartialEq)]
struct Ranked {
    merit: f64,
    row: usize,
}

impl Best {
    pub fn new(top: usize) -> Self {
        Self { top, heap: BinaryHeap::new(), has_met_nan: false }
    }

    /// A row of less merit than this cannot get in.
    pub fn floor(&self) -> f64 {
        self.heap.peek().filter(|_| self.heap.len() >= self.top).map_or(f64::NEG_INFINITY, |worst| worst.merit)
    }

    pub fn offer(&mut self, row: usize, merit: f64) {
        self.has_met_nan |= merit.is_nan();
        if merit >= self.floor() {
            // Adding zero makes −0 tie with 0.
            self.heap.push(Ranked { merit: merit + 0.0, row });
            if self.heap.len() > self.top {
                self.heap.pop();
            }
        }
    }

    pub fn into_rows(self) -> impl Iterator<Item = usize> {
        self.heap.into_iter().map(|ranked| ranked.row)
    }

    /// The best first, with `sign` times their merits as their scores. `None` if a score has overflowed.
    pub fn into_hits(self, sign: f64) -> Option<Vec<Hit>> {
        let hit = |Ranked { merit, row }| merit.is_finite().then_some(Hit { row, score: sign * merit + 0.0 });
        self.heap.into_sorted_vec().into_iter().map(hit).collect::<Option<_>>().filter(|_| !self.has_met_nan)
    }
}

/// The better is the lesser. Of two with the same merit, that is the one with the lower number.
impl Ord for Ranked {
    fn cmp(&self, other: &Self) -> Ordering {
        other.merit.total_cmp(&self.merit).then(self.row.cmp(&other.row))
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Eq for Ranked {}
