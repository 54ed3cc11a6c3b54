//! The last step of decoding in either engine: undo the scaling, and find out how accurate the product is.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use num_complex::Complex64;

use super::probes::{self, PRODUCT_PROBES, Sums};
use super::scaling::by_scalar;
use super::secrets::Secrets;
use super::sketch;
use super::suspects::{ScaledEntry, Suspect, SuspectCounter, Suspects};
use super::task::Task;
use super::whole::Entries;
use crate::coding::exactness::{Exactness, FIRST_INEXACT_INTEGER};
use crate::coding::tiling::grid::{Band, cut};
use crate::coding::{Error, lock};
use crate::matrix::Buffer;
use crate::matrix::simd::{all_finite, vectorised};
use crate::matrix::thin::{ThinMatrix, group_height};

const HEADROOM: f64 = (1_u128 << 100) as f64;

/// What decoding has learnt of a product that meets `max_error`.
pub(crate) struct Accuracy {
    pub measured_error: f64,
    /// The same, relative to the product itself. Zero if the product is exact.
    pub relative_error: f64,
    pub exactness: Exactness,
    pub suspects: Suspects,
}

/// How an engine came by the scaled product.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Method {
    Modular,
    Analog,
    /// The product is to be rounded to whole numbers, and its error measured after that.
    AnalogRounded,
}

pub(crate) struct Unscaler<'a> {
    secrets: &'a Secrets,
    task: Task,
    method: Method,
    max_error: f64,
    /// See [`Secrets::units`].
    units: [f64; 2],
    probed: Probed,
    counter: SuspectCounter<'a>,
    overflowed: AtomicBool,
    /// Whether an entry of an exact product has reached [`FIRST_INEXACT_INTEGER`].
    is_past_float64: AtomicBool,
}

/// The product and the probes multiplied together, so far.
enum Probed {
    FromRight(ThinMatrix, Sums),
    FromLeft(Mutex<Vec<[f64; PRODUCT_PROBES]>>),
}

impl<'a> Unscaler<'a> {
    pub fn new(secrets: &'a Secrets, task: Task, method: Method, entry: ScaledEntry, max_error: f64) -> Self {
        let probed = if secrets.from_left {
            Probed::FromLeft(Mutex::new(vec![[0.0; PRODUCT_PROBES]; secrets.expected.len() / PRODUCT_PROBES]))
        } else {
            let probes = ThinMatrix::new(&secrets.probes, secrets.fold.folded()[1], task.field, task.field);
            let sums = secrets.fold.sums(&probes);
            Probed::FromRight(probes, sums)
        };
        Self {
            secrets,
            task,
            method,
            max_error,
            units: secrets.units(),
            probed,
            counter: SuspectCounter::new(
                task,
                secrets.scales.each_ref().map(|scales| scales.as_slice()),
                entry,
                max_error,
            ),
            overflowed: false.into(),
            is_past_float64: false.into(),
        }
    }

    /// Takes a piece of the scaled product through every step that is left, a few rows at a time, while they are in
    /// cache. `fill` may first make those rows, given how many scalars come before them.
    pub fn finish(&self, piece: &Band, scalars: &mut [f64], weighted: &mut Buffer, fill: impl Fn(usize, &mut [f64])) {
        let Secrets { fold, scales: [row_scales, col_scales], .. } = self.secrets;
        let field = self.task.field;
        let col_scales = by_scalar(&col_scales[piece.cols.clone()], field);
        let span = fold.span;
        let mut done = 0;
        let blocks = cut(piece.rows.clone(), span).map(|rows| Band { rows, cols: piece.cols.clone() });
        for group in blocks.flat_map(|block| block.cut(group_height(piece.cols.len()), span)) {
            let entries = &mut scalars[done..][..group.entries() * field.parts()];
            fill(done, entries);
            self.count_suspects(&group, entries);
            let [first, end] = [group.cols.start, group.cols.end].map(|col| (col - piece.cols.start) * field.parts());
            let weighted = weighted.room(entries.len());
            self.unscale([&row_scales[group.rows.clone()], &col_scales[first..end]], entries, weighted);
            self.probe(&group, weighted);
            done += entries.len();
        }
    }

    fn count_suspects(&self, group: &Band, scaled: &[f64]) {
        if self.secrets.entries != Entries::Exact && self.secrets.is_measured() {
            self.counter.observe(group, scaled);
        }
    }

    fn probe(&self, group: &Band, weighted: &[f64]) {
        let fold = self.secrets.fold;
        match &self.probed {
            Probed::FromRight(probes, sums) => {
                let part = fold.part(group.rows.start / fold.span, &group.cols);
                sums.add([group.rows.start % fold.span, group.cols.start / fold.span], weighted, probes, part);
            }
            Probed::FromLeft(_) if !self.secrets.is_measured() => {}
            Probed::FromLeft(sums) => {
                let parts = self.task.field.parts();
                let sums = &mut lock(sums)[group.cols.start * parts..group.cols.end * parts];
                sketch::add(sums, &self.secrets.probes.as_chunks().0[group.rows.clone()], weighted);
            }
        }
    }

    /// Once every piece is finished. Fails if the error is above `max_error`, or an entry has overflowed.
    pub fn accuracy(mut self) -> Result<Accuracy, Error> {
        let distance = match &mut self.probed {
            Probed::FromRight(_, sums) => probes::distance(sums.values(), &self.secrets.expected),
            Probed::FromLeft(sums) => probes::distance(lock(sums).as_flattened(), &self.secrets.expected),
        };
        let measured_error = distance / self.secrets.reference_norm.max(f64::MIN_POSITIVE);
        if measured_error.is_nan() || measured_error > self.max_error {
            return Err(Error::Inaccurate { measured: measured_error, max_error: self.max_error });
        }
        if self.overflowed.load(Ordering::Relaxed) {
            return Err(Error::Overflow);
        }
        let exactness = self.exactness(measured_error);
        let relative_error = if exactness.is_exact() { 0.0 } else { self.secrets.relative_to_product(measured_error) };
        let mut suspects = self.counter.suspects();
        suspects.sample.iter_mut().for_each(|suspect| self.unscale_suspect(suspect));
        Ok(Accuracy { measured_error, relative_error, exactness, suspects })
    }

    fn exactness(&self, measured_error: f64) -> Exactness {
        match (self.secrets.entries, self.method) {
            (Entries::Any, _) => Exactness::NotWhole,
            (Entries::Exact, _) if self.is_past_float64.load(Ordering::Relaxed) => Exactness::PastFloat64,
            (Entries::Exact, _) => Exactness::Exact,
            (Entries::Whole, Method::Modular) => Exactness::PastModuli,
            (Entries::Whole, Method::Analog) => Exactness::TooNoisyToRound,
            (Entries::Whole, Method::AnalogRounded) if self.secrets.prove_exact(self.task.shape[1], measured_error) => {
                Exactness::RoundedAndProved
            }
            (Entries::Whole, Method::AnalogRounded) => Exactness::RoundedUnproved,
        }
    }

    /// Gives it the very value that it has in the product.
    fn unscale_suspect(&self, suspect: &mut Suspect) {
        let [row_scales, col_scales] = &self.secrets.scales;
        let mut parts = [suspect.value.re, suspect.value.im];
        self.unscale([&[row_scales[suspect.row]], &[col_scales[suspect.col]; 2]], &mut parts, &mut [0.0; 2]);
        suspect.value = Complex64::new(parts[0], parts[1]);
    }

    /// Undoes the scaling, and fills `weighted` with the same entries in a unit in which they cannot overflow.
    fn unscale(&self, [row_scales, col_scales]: [&[f64]; 2], scalars: &mut [f64], weighted: &mut [f64]) {
        let [row_unit, unit] = self.units;
        let finite = vectorised(
            #[inline(always)]
            || {
                // A constant width lets the loop take several short rows at once.
                match *col_scales {
                    [a] => self.multiply_back([row_scales, &[a]], scalars, weighted),
                    [a, b] => self.multiply_back([row_scales, &[a, b]], scalars, weighted),
                    [a, b, c] => self.multiply_back([row_scales, &[a, b, c]], scalars, weighted),
                    [a, b, c, d] => self.multiply_back([row_scales, &[a, b, c, d]], scalars, weighted),
                    _ => self.multiply_back([row_scales, col_scales], scalars, weighted),
                }
                if self.method == Method::AnalogRounded {
                    for (value, weighted) in scalars.iter_mut().zip(weighted) {
                        *value = value.round_ties_even() + 0.0;
                        *weighted = *value * row_unit * unit;
                    }
                }
                if self.secrets.entries == Entries::Exact {
                    let is_past = scalars.iter().fold(false, |any, value| any | (value.abs() >= FIRST_INEXACT_INTEGER));
                    self.is_past_float64.fetch_or(is_past, Ordering::Relaxed);
                }
                all_finite(scalars)
            },
        );
        self.overflowed.fetch_or(!finite, Ordering::Relaxed);
    }

    #[inline(always)]
    fn multiply_back(&self, [row_scales, col_scales]: [&[f64]; 2], scalars: &mut [f64], weighted: &mut [f64]) {
        let [row_unit, unit] = self.units;
        let width = col_scales.len();
        // The product of two huge scales can overflow where the entry that they belong to does not.
        let headroom = if 0.0 < unit && unit < 1e-100 { HEADROOM } else { 1.0 };
        let shrinking = headroom.recip();
        let rows = scalars.chunks_exact_mut(width).zip(weighted.chunks_exact_mut(width));
        for ((row, weighted), &scale) in rows.zip(row_scales) {
            for ((value, weighted), &col_scale) in row.iter_mut().zip(weighted).zip(col_scales) {
                let entry = *value;
                *weighted = entry * (scale * row_unit) * (col_scale * unit);
                // Adding zero turns the −0 of an all-zero row or column into 0.
                *value = entry * (scale * shrinking * col_scale) * headroom + 0.0;
            }
        }
    }
}
