//! Works out a sample of suspects from the inputs. It reads their rows of A, and B once.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use num_complex::Complex64;

use super::{Suspect, Suspects};
use crate::coding::inputs::probes::SPAN;
use crate::coding::tiling::grid::cut;
use crate::coding::tiling::reader::BandReader;
use crate::matrix::{Field, Source};

/// The terms that are summed at a time, which bounds the memory for B's columns.
const DEPTH: usize = 4096;

#[derive(Debug, Default)]
pub(crate) struct Findings {
    /// How many of the sample are doubtful.
    pub doubtful: usize,
    pub worst: Option<DoubtfulEntry>,
    /// Whether an entry whose terms are all zero came out as something else.
    pub has_noisy_zeros: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct DoubtfulEntry {
    /// Its row and column in AB, from 0.
    pub place: [usize; 2],
    /// As a multiple of Σ|aᵢₖ||bₖⱼ|.
    pub error: f64,
}

/// Σ aᵢₖbₖⱼ and Σ|aᵢₖ||bₖⱼ| for one entry.
#[derive(Default)]
struct Terms {
    sum: Complex64,
    size: f64,
}

/// By row, and then by column.
type Wanted = BTreeMap<usize, BTreeMap<usize, Terms>>;

impl Suspects {
    /// Whether these could be the inputs of the product.
    pub fn fit(&self, a: &dyn Source, b: &dyn Source) -> bool {
        let [rows, inner, cols] = self.task.shape;
        let field = a.field().max(b.field());
        a.shape() == [rows, inner]
            && b.shape()[0] == inner
            && b.shape()[1] * field.parts() == cols * self.task.field.parts()
            && field >= self.task.field
    }

    /// The inputs must [fit](Self::fit).
    pub fn recompute(&self, a: &dyn Source, b: &dyn Source) -> io::Result<Findings> {
        let is_split = b.field() > self.task.field;
        let col_of = |suspect: &Suspect| if is_split { suspect.col / 2 } else { suspect.col };
        let mut wanted = Wanted::new();
        for suspect in &self.sample {
            wanted.entry(suspect.row).or_default().entry(col_of(suspect)).or_default();
        }
        let inner = self.task.shape[1];
        for depth in cut(0..inner, DEPTH) {
            add_terms(a, b, depth, &mut wanted)?;
        }

        // The sums have rounding errors of their own.
        let tolerance = self.max_error + inner as f64 * f64::EPSILON;
        let mut findings = Findings::default();
        for suspect in &self.sample {
            let place = [suspect.row, col_of(suspect)];
            let Terms { sum, size } = wanted[&place[0]][&place[1]];
            let truth = if is_split { [sum.re, sum.im][suspect.col % 2].into() } else { sum };
            let error = (suspect.value - truth).norm();
            if size == 0.0 {
                findings.has_noisy_zeros |= error > 0.0;
            } else if error > tolerance * size + f64::MIN_POSITIVE {
                findings.add(DoubtfulEntry { place, error: error / size });
            }
        }
        Ok(findings)
    }
}

impl Findings {
    fn add(&mut self, entry: DoubtfulEntry) {
        self.doubtful += 1;
        if self.worst.is_none_or(|worst| entry.error > worst.error) {
            self.worst = Some(entry);
        }
    }
}

/// Adds the terms of these inner indices to every wanted entry.
fn add_terms(a: &dyn Source, b: &dyn Source, depth: Range<usize>, wanted: &mut Wanted) -> io::Result<()> {
    let columns = read_columns(b, depth.clone(), wanted.values().flat_map(|row| row.keys().copied()))?;
    let parts = a.field().parts();
    for (row, entries) in wanted {
        let start = row * a.shape()[1];
        let loan = a.lend((start + depth.start) * parts..(start + depth.end) * parts)?;
        let factors: Vec<_> = loan.scalars().chunks(parts).map(|scalars| Factor::new(scalars, a.field())).collect();
        for (col, terms) in entries {
            for (left, right) in factors.iter().zip(&columns[col]) {
                terms.sum += left.value * right.value;
                terms.size += left.modulus * right.modulus;
            }
        }
    }
    Ok(())
}

fn read_columns(
    b: &dyn Source,
    rows: Range<usize>,
    cols: impl Iterator<Item = usize>,
) -> io::Result<BTreeMap<usize, Vec<Factor>>> {
    let mut columns: BTreeMap<_, _> = cols.map(|col| (col, Vec::new())).collect();
    let parts = b.field().parts();
    BandReader::new(b, rows, 0..b.shape()[1], SPAN).visit(|band, scalars| {
        for (col, column) in columns.range_mut(band.cols.clone()) {
            let offset = (col - band.cols.start) * parts;
            column.extend(scalars.chunks(band.cols.len() * parts).map(|row| Factor::new(&row[offset..], b.field())));
        }
    })?;
    Ok(columns)
}

/// An entry of A or of B.
struct Factor {
    value: Complex64,
    modulus: f64,
}

impl Factor {
    /// The entry that `scalars` start with.
    fn new(scalars: &[f64], field: Field) -> Self {
        match field {
            Field::Real => Self { value: scalars[0].into(), modulus: scalars[0].abs() },
            Field::Complex => {
                Self { value: Complex64::new(scalars[0], scalars[1]), modulus: scalars[0].hypot(scalars[1]) }
            }
        }
    }
}
