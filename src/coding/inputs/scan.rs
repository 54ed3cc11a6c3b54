//! One pass over a matrix that finds its largest moduli and, while each row is in cache, has it probed.

use std::ops::Range;
use std::sync::Mutex;

use crate::coding::tiling::grid::Band;
use crate::coding::tiling::lock;
use crate::coding::tiling::reader::BandReader;
use crate::coding::{Effort, Error, Side};
use crate::matrix::simd::{all_finite, sum_of_squares, vectorised};
use crate::matrix::{Buffer, Field};

/// A row or a piece of one, as a visitor sees it.
pub(crate) struct Row<'a> {
    pub index: usize,
    pub cols: Range<usize>,
    pub scalars: &'a [f64],
    /// Finite. What the visitor leaves here counts towards the largest in each column.
    pub moduli: &'a mut [f64],
    /// For the visitor to fill with what is to be probed. Empty in a pass without probes.
    pub probed: &'a mut [f64],
}

/// What a pass learns of one row.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    /// Of the visitor's answers for the row's pieces.
    pub largest: f64,
    /// Of what was probed.
    pub squares: f64,
}

impl Totals {
    #[inline(always)]
    fn add(&mut self, other: Self) {
        *self = Self { largest: self.largest.max(other.largest), squares: self.squares + other.squares };
    }
}

type Probe<'a> = dyn Fn(&Band, &[f64]) + Sync + 'a;

/// The largest modulus in each column, for a pass to raise. Either may be empty.
#[derive(Default)]
pub(crate) struct ColumnMaxima<'a> {
    /// Before the visitor.
    pub given: &'a mut [f64],
    /// As the visitor leaves them.
    pub visited: &'a mut [f64],
}

impl<'a> ColumnMaxima<'a> {
    /// Zeros for `cols` columns, in whichever of the two are `wanted`.
    fn zeros(wanted: [bool; 2], cols: usize, buffer: &'a mut Buffer) -> Self {
        let [given, visited] = wanted.map(|is_wanted| if is_wanted { cols } else { 0 });
        let zeros = buffer.room::<f64>(given + visited);
        zeros.fill(0.0);
        let (given, visited) = zeros.split_at_mut(given);
        Self { given, visited }
    }

    #[inline(always)]
    fn starting_at(&mut self, col: usize) -> ColumnMaxima<'_> {
        let given = self.given.get_mut(col..).unwrap_or_default();
        let visited = self.visited.get_mut(col..).unwrap_or_default();
        ColumnMaxima { given, visited }
    }
}

/// Returns the totals of each row. Refuses a matrix that is not finite.
pub(crate) fn scan(
    effort: Effort,
    reader: &BandReader,
    side: Side,
    columns: ColumnMaxima,
    visit: impl Fn(Row) -> f64 + Sync,
    probe: Option<&Probe>,
) -> Result<Vec<Totals>, Error> {
    let field = reader.matrix.field();
    let wanted = [!columns.given.is_empty(), !columns.visited.is_empty()];
    let mut totals = vec![Totals::default(); reader.within.rows.len()];
    let shared = Mutex::new((&mut totals, columns));
    effort.for_each(reader.bands(), |band, [of_band, of_group]: &mut [Buffer; 2]| {
        let mut band_totals = vec![Totals::default(); band.rows.len()];
        let mut in_band = ColumnMaxima::zeros(wanted, band.cols.len(), of_band);
        reader.visit_band(&band, |group, scalars| {
            let cols = group.cols.len();
            let width = cols * field.parts();
            let probed_width = if probe.is_some() { width } else { 0 };
            let probed_scalars = group.rows.len() * probed_width;
            let (probed, moduli) = of_group.room::<f64>(probed_scalars + cols).split_at_mut(probed_scalars);
            let in_group = in_band.starting_at(group.cols.start - band.cols.start);
            vectorised(
                #[inline(always)]
                || {
                    for (index, scalars) in group.rows.clone().zip(scalars.chunks(width)) {
                        if !fill_moduli(scalars, field, moduli) {
                            return Err(not_finite(side, &reader.within, [index, group.cols.start], moduli));
                        }
                        raise(in_group.given, moduli);
                        let probed = &mut probed[(index - group.rows.start) * probed_width..][..probed_width];
                        let largest = visit(Row { index, cols: group.cols.clone(), scalars, moduli, probed });
                        raise(in_group.visited, moduli);
                        band_totals[index - band.rows.start].add(Totals { largest, squares: sum_of_squares(probed) });
                    }
                    Ok(())
                },
            )?;
            probe.inspect(|probe| probe(group, probed));
            Ok::<_, Error>(())
        })?;
        let (totals, columns) = &mut *lock(&shared);
        totals[band.rows.clone()].iter_mut().zip(band_totals).for_each(|(totals, more)| totals.add(more));
        let columns = columns.starting_at(band.cols.start);
        raise(columns.given, in_band.given);
        raise(columns.visited, in_band.visited);
        Ok(())
    })?;
    Ok(totals)
}

fn not_finite(side: Side, within: &Band, [row, first_col]: [usize; 2], moduli: &[f64]) -> Error {
    let finite = moduli.iter().take_while(|modulus| modulus.is_finite()).count();
    let row = within.rows.start + row + 1;
    let col = within.cols.start + first_col + finite + 1;
    Error::InvalidInput(format!("{side:?}: the entry at row {row}, column {col} is not finite"))
}

/// Returns whether all are finite.
#[inline(always)]
fn fill_moduli(scalars: &[f64], field: Field, moduli: &mut [f64]) -> bool {
    if field == Field::Real {
        moduli.iter_mut().zip(scalars).for_each(|(target, value)| *target = value.abs());
    } else if fill_from_squares(scalars.as_chunks().0, moduli) {
        return true;
    } else {
        for (target, &[re, im]) in moduli.iter_mut().zip(scalars.as_chunks().0) {
            *target = modulus(re.abs(), im.abs());
        }
    }
    all_finite(moduli)
}

/// The quick way. Returns whether it was right: no square overflowed, or lost digits to underflow.
#[inline(always)]
fn fill_from_squares(entries: &[[f64; 2]], moduli: &mut [f64]) -> bool {
    let mut doubts = 0;
    for (target, &[re, im]) in moduli.iter_mut().zip(entries) {
        let square = re * re + im * im;
        *target = square.sqrt();
        // Zero is exact whatever its sign, and any other bit is a doubt.
        doubts |= if (1e-290..=f64::MAX).contains(&square) { 0 } else { (re.to_bits() | im.to_bits()) << 1 };
    }
    doubts == 0
}

/// `hypot`, in a form that vectorises. NaN in either part gives NaN.
#[inline(always)]
fn modulus(re: f64, im: f64) -> f64 {
    let (large, small) = if re > im { (re, im) } else { (im, re) };
    let ratio = small / if large == 0.0 { 1.0 } else { large };
    // A subnormal modulus is rounded coarsely, so it is rounded up.
    let round_up = if small == 0.0 { 0.0 } else { f64::from_bits(1) };
    large * (1.0 + ratio * ratio).sqrt() + round_up
}

#[inline(always)]
fn raise(largest: &mut [f64], values: &[f64]) {
    for (largest, &value) in largest.iter_mut().zip(values) {
        // A comparison would compile to a masked store, which is slow on AMD processors.
        *largest = largest.max(value);
    }
}

#[inline(always)]
pub(crate) fn largest(moduli: &[f64]) -> f64 {
    let (chunks, rest) = moduli.as_chunks::<16>();
    let mut lanes = [0.0; 16];
    for chunk in chunks {
        raise(&mut lanes, chunk);
    }
    // A short row has no use for the lanes.
    let lanes = if chunks.is_empty() { &[] } else { &lanes[..] };
    lanes.iter().chain(rest).copied().fold(0.0, f64::max)
}

#[test]
fn moduli_are_right_whether_or_not_their_squares_fit() {
    let sizes = [0.0, -0.0, 1e-300, -3e-162, 2e-145, 0.3, -7.0, 1e154, -2e154, 1e300, f64::INFINITY, f64::NAN];
    for (re, im) in sizes.into_iter().flat_map(|re| sizes.map(|im| (re, im))) {
        let mut moduli = [0.0; 2];
        let wanted = re.hypot(im);
        assert_eq!(fill_moduli(&[re, im, 3.0, 4.0], Field::Complex, &mut moduli), wanted.is_finite(), "{re} {im}");
        assert!(!wanted.is_finite() || (moduli[0] - wanted).abs() <= 2.0 * f64::EPSILON * wanted, "{re} {im}");
        assert_eq!(moduli[1], 5.0);
    }
}
