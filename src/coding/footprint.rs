//! The memory that coding takes in tables that grow with a matrix's sides: scales, probes, keys and totals.
//!
//! They are small beside a squarish matrix, and outweigh a thin one many times. The matrices and the bands in which they
//! are read are not counted here. The sums are in `f64`s, which are called numbers.

use super::inputs::probes::{FoldedShape, PRODUCT_PROBES, SPAN, depths};
use super::{Error, Side, Spec};
use crate::matrix::simd::LINE;
use crate::matrix::{Field, Payload};

const PROBES: u64 = PRODUCT_PROBES as u64;
/// No fewer than either engine has for a share.
const SHARE_PROBES: u64 = 8;

/// The tables for a product of one shape, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    shape: [usize; 3],
    parts: u64,
}

/// A job's probes and what is expected of them, in numbers.
struct Probing {
    /// For one row or column.
    width: u64,
    probes: u64,
    /// The probes again, laid out to be multiplied.
    thin: u64,
    expected: u64,
}

impl Footprint {
    pub fn new(shape: [usize; 3], field: Field) -> Self {
        Self { shape, parts: field.parts() as u64 }
    }

    pub fn of(plan: &Spec) -> Result<Self, Error> {
        plan.task().map(|task| Self::new(task.shape, task.field))
    }

    /// To scale and encode a job. If a line stands out, two scalings are held at once. Decoding takes less.
    pub fn scaling(self) -> u64 {
        let [rows, inner, cols] = self.sides();
        let Probing { width, probes, thin, expected } = self.probing();
        let one_scaling = 2 * (rows + cols) + inner + thin + expected;
        let depth = depths([self.shape[0], self.shape[1]], SPAN).next().unwrap_or_default().len() as u64;
        let probed_row = self.fold().pieces() as u64 * width;
        let for_each_index = 8 + self.fold().blocks().count() as u64 * probed_row + self.as_thin(probed_row);
        bytes((2 * one_scaling + rows + cols + probes).saturating_add(depth.saturating_mul(for_each_index)))
    }

    /// To encode a stored A and make its key.
    pub fn storing(self) -> u64 {
        let [rows, inner, _] = self.sides();
        bytes(4 * rows + inner * (4 + 2 * self.parts))
    }

    fn key(self) -> u64 {
        let [rows, inner, _] = self.sides();
        bytes(rows + inner)
    }

    /// For the probes that measure a stored A's products, and the norms of its rows. A complex one's sums are copied to
    /// part them.
    fn measuring(self) -> u64 {
        let [rows, inner, _] = self.sides();
        bytes(rows * (PROBES + 2) + inner * (1 + self.parts * (1 + self.parts * PROBES)))
    }

    fn probing(self) -> Probing {
        let [height, length] = self.fold().folded().map(|side| side as u64);
        let width = PROBES.min(length * self.parts);
        Probing { width, probes: length * width, thin: length * self.as_thin(width), expected: height * width }
    }

    /// The numbers that a row of this width takes in a `ThinMatrix`.
    fn as_thin(self, width: u64) -> u64 {
        width.next_multiple_of(LINE as u64) * self.parts
    }

    fn fold(self) -> FoldedShape {
        FoldedShape { shape: [self.shape[0], self.shape[2]], span: SPAN }
    }

    fn sides(self) -> [u64; 3] {
        self.shape.map(|side| side as u64)
    }
}

impl Spec {
    /// For a stored matrix's key, its probes, and those of all its shares. Drawing those takes as much again for a moment.
    pub fn memory_when_open(&self) -> Result<u64, Error> {
        let probed = match self.engine()?.share_payload(Side::A) {
            Payload::Residues([planes, rows, inner]) => (rows + (planes + 2) * inner) as u64,
            Payload::Floats(layout) => 2 * bytes((layout.shape[0] + layout.shape[1] * self.field.parts()) as u64),
        };
        let footprint = Footprint::of(self)?;
        Ok(footprint.key() + footprint.measuring() + self.shares as u64 * SHARE_PROBES * probed)
    }

    /// For one product with a stored matrix that is open: its secrets, the checks of its results, and its decoding.
    pub fn memory_for_product(&self) -> Result<u64, Error> {
        let footprint = Footprint::of(self)?;
        let [rows, inner, cols] = footprint.sides();
        let parts = footprint.parts;
        let checked = match self.engine()?.result_payload() {
            Payload::Residues([_, _, cols]) => cols as u64,
            Payload::Floats(layout) => bytes((layout.shape[1] * self.field.parts()) as u64),
        };
        let unfolded_balance = inner * 2 * (parts - 1);
        let secrets_and_sums = rows + unfolded_balance + cols * (4 + parts * (1 + parts) * PROBES);
        Ok(bytes(secrets_and_sums) + self.shares as u64 * 3 * SHARE_PROBES * checked)
    }

    /// To decode a job from its stored secrets.
    pub fn memory_to_decode(&self) -> Result<u64, Error> {
        let footprint = Footprint::of(self)?;
        let [rows, _, cols] = footprint.sides();
        let Probing { probes, thin, expected, .. } = footprint.probing();
        let from_left = PROBES * (rows + 2 * cols * footprint.parts);
        let probed = if self.stored.is_some() { from_left } else { probes + thin + 2 * expected };
        Ok(bytes(2 * (rows + cols) + probed))
    }
}

fn bytes(numbers: u64) -> u64 {
    numbers.saturating_mul(size_of::<f64>() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coding::{Effort, Options, StoredKey, Task};
    use crate::matrix::Matrix;

    fn stored_plan(shape: [usize; 3], field: Field, leakage: f64) -> Spec {
        let options = Options { stored: true, leakage, max_error: 1.0, ..Options::default() };
        Spec::choose(Task::uniform(shape, field).unwrap(), &options).unwrap()
    }

    #[test]
    fn a_key_is_as_large_as_is_said() {
        for (shape, field) in [([900, 2, 1], Field::Real), ([2, 900, 1], Field::Complex)] {
            let plan = stored_plan(shape, field, 0.0);
            let a = Matrix::zeros(shape[0], shape[1], field);
            let key = StoredKey::encode_a(&a, &plan, &mut rand::rng(), Effort::default(), &|_, _, _, _| Ok(()));
            let stored: usize = key.unwrap().stored_parts().map(|part| part.len()).sum();
            let ratio = Footprint::new(shape, field).key() as f64 / stored as f64;
            assert!((0.99..1.07).contains(&ratio), "{shape:?}: {ratio}");
        }
    }

    #[test]
    fn ten_times_the_entries_take_at_most_ten_times_the_tables() {
        let figures = |shape: [usize; 3], leakage: f64| {
            let plan = stored_plan(shape, Field::Real, leakage);
            let footprint = Footprint::new(shape, Field::Real);
            let of_plan = [plan.memory_when_open(), plan.memory_for_product(), plan.memory_to_decode()];
            [[footprint.scaling(), footprint.storing()].as_slice(), &of_plan.map(Result::unwrap)].concat()
        };
        for leakage in [0.0, Options::default().leakage] {
            for larger in [[30_000, 3000, 100], [3000, 30_000, 100], [3000, 3000, 1000]] {
                let usual = figures([3000, 3000, 100], leakage);
                let is_linear = figures(larger, leakage).iter().zip(&usual).all(|(large, usual)| *large <= 10 * usual);
                assert!(is_linear, "{larger:?} at {leakage}");
            }
        }
    }
}
