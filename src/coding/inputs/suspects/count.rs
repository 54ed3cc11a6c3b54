//! Counts and samples the suspects of a scaled product, whose entries all have about the same error.
//!
//! Suspects are sorted by size into classes. Chance seldom makes a very small entry, so a few of those stand out even
//! among many larger ones, and they get a sample of their own.

use std::sync::Mutex;

use num_complex::Complex64;

use super::sample::Sample;
use super::{Suspect, Suspects, has_small_inputs};
use crate::coding::tiling::grid::Band;
use crate::coding::{Task, lock};
use crate::matrix::Field;
use crate::matrix::simd::vectorised;

const CLASSES: usize = 5;
/// The limit of each class is this many times smaller than the one before.
const CLASS_RATIO: f64 = 16.0;
const SAMPLE_OF_CLASS: usize = 24;
const SAMPLE_OF_CLASS_WITH_SMALL_INPUTS: usize = 4096;
/// An entry's error is seldom more than this many times the typical one.
const ERROR_MARGIN: f64 = 4.0;
/// Ordinary data may have this many times the small entries that are predicted.
const CHANCE_MARGIN: f64 = 3.0;
/// A count is beyond chance if chance is less likely than this to reach it.
const SIGNIFICANCE: f64 = 0.01;
/// The entries that are tested together. Most runs have no suspect.
const RUN: usize = 256;

/// What an engine predicts of one entry of the scaled product.
#[derive(Clone, Copy)]
pub(crate) struct ScaledEntry {
    pub typical_error: f64,
    /// If the inputs are ordinary random numbers.
    pub typical_size: f64,
    /// What every entry is a whole multiple of, or zero.
    pub spacing: f64,
}

pub(crate) struct SuspectCounter<'a> {
    task: Task,
    max_error: f64,
    entry: ScaledEntry,
    /// Class k has the entries below limit k that are in no later class.
    limits: [f64; CLASSES],
    /// Of the rows and the columns. One that is zero makes its entries exactly zero.
    scales: [&'a [f64]; 2],
    has_zero_column: bool,
    classes: Mutex<[Sample<Suspect>; CLASSES]>,
}

impl<'a> SuspectCounter<'a> {
    pub fn new(task: Task, scales: [&'a [f64]; 2], entry: ScaledEntry, max_error: f64) -> Self {
        let largest_suspect = ERROR_MARGIN * entry.typical_error / max_error;
        let capacity = if has_small_inputs(task) { SAMPLE_OF_CLASS_WITH_SMALL_INPUTS } else { SAMPLE_OF_CLASS };
        Self {
            task,
            max_error,
            entry,
            limits: std::array::from_fn(|class| largest_suspect / CLASS_RATIO.powi(class as i32)),
            scales,
            has_zero_column: has_zero(scales[1]),
            classes: Mutex::new(std::array::from_fn(|_| Sample::new(capacity))),
        }
    }

    /// Takes these entries of the scaled product, row by row.
    pub fn observe(&self, band: &Band, scalars: &[f64]) {
        vectorised(
            #[inline(always)]
            || {
                for (index, run) in scalars.chunks(RUN * self.task.field.parts()).enumerate() {
                    if count_below(run, self.limits[0]) > 0 {
                        self.observe_run(band, index * RUN, run);
                    }
                }
            },
        );
    }

    /// `first` is the number of the band's entries that come before the run.
    #[inline(always)]
    fn observe_run(&self, band: &Band, first: usize, run: &[f64]) {
        let field = self.task.field;
        let place = |at: usize| {
            let in_band = first + at;
            [band.rows.start + in_band / band.cols.len(), band.cols.start + in_band % band.cols.len()]
        };
        let mut sizes = [0.0; RUN];
        let sizes = &mut sizes[..run.len() / field.parts()];
        fill_sizes(run, field, sizes);
        if self.has_zero_column || has_zero(&self.scales[0][place(0)[0]..=place(sizes.len() - 1)[0]]) {
            leave_out_zeros(self.scales, band, place(0), sizes);
        }

        let mut counts = [0; CLASSES + 1];
        for (count, &limit) in counts.iter_mut().zip(&self.limits) {
            *count = count_below(sizes, limit);
        }
        for (class, sample) in lock(&self.classes).iter_mut().enumerate() {
            let range = self.limits.get(class + 1).copied().unwrap_or(0.0)..self.limits[class];
            let members = (0..sizes.len()).filter(|&at| range.contains(&sizes[at])).map(|at| {
                let [row, col] = place(at);
                let value = match field {
                    Field::Real => run[at].into(),
                    Field::Complex => Complex64::new(run[2 * at], run[2 * at + 1]),
                };
                Suspect { row, col, value }
            });
            sample.extend(counts[class] - counts[class + 1], members);
        }
    }

    /// Once every entry has been observed. The sample's values are still scaled.
    pub fn suspects(&self) -> Suspects {
        let [rows, _, cols] = self.task.shape;
        let mut suspects = Suspects {
            count: 0,
            is_beyond_chance: false,
            sample: Vec::new(),
            task: self.task,
            max_error: self.max_error,
        };
        for (class, limit) in lock(&self.classes).iter().zip(self.limits).rev() {
            suspects.count += class.seen;
            suspects.sample.extend(&class.items);
            // Near zero, the sizes of Gaussian entries are spread evenly. Those within half a spacing come out as zero.
            let limit = limit.max(self.entry.spacing / 2.0);
            let by_chance = rows as f64 * cols as f64 * CHANCE_MARGIN * limit / self.entry.typical_size;
            suspects.is_beyond_chance |= is_unlikely(suspects.count as f64, by_chance);
        }
        suspects
    }
}

#[inline(always)]
fn count_below(values: &[f64], limit: f64) -> u64 {
    values.iter().map(|value| u64::from(value.abs() < limit)).sum()
}

#[inline(always)]
fn has_zero(scales: &[f64]) -> bool {
    count_below(scales, f64::MIN_POSITIVE) > 0
}

/// The size of a complex entry is that of its larger part.
#[inline(always)]
fn fill_sizes(scalars: &[f64], field: Field, sizes: &mut [f64]) {
    if field == Field::Real {
        sizes.iter_mut().zip(scalars).for_each(|(size, value)| *size = value.abs());
    } else {
        sizes.iter_mut().zip(scalars.as_chunks().0).for_each(|(size, [re, im])| *size = re.abs().max(im.abs()));
    }
}

/// `sizes` start at `[row, col]`, and go on through the band's next rows.
fn leave_out_zeros(scales: [&[f64]; 2], band: &Band, [mut row, mut col]: [usize; 2], sizes: &mut [f64]) {
    for size in sizes {
        if scales[0][row] == 0.0 || scales[1][col] == 0.0 {
            *size = f64::INFINITY;
        }
        col += 1;
        if col == band.cols.end {
            row += 1;
            col = band.cols.start;
        }
    }
}

/// By Chernoff's bound on the tail of a Poisson count with this mean.
fn is_unlikely(count: f64, mean: f64) -> bool {
    count > mean && count - mean - count * (count / mean).ln() < SIGNIFICANCE.ln()
}
