//! A matrix that is encoded once and multiplied by many, in either engine.
//!
//! A is [balanced](super::inputs::balance) by itself, since B is unknown, and B's rows take on what its columns lose.
//! Then its rows and B's columns are scaled as in a job. Every B gets fresh noise. Products need only a [`StoredKey`]
//! and [`ProductProbes`], whose sizes are linear in A's sides.

mod bounds;
mod key;
mod pairs;
mod probed;
#[cfg(test)]
pub(super) mod tests;

use std::borrow::Cow;

use rand::CryptoRng;

pub(crate) use self::bounds::ErrorBounds;
pub(crate) use self::key::StoredKey;
use self::pairs::Pairs;
use self::probed::Expectation;
pub(crate) use self::probed::ProductProbes;
use super::engine::{WholeA, WriteShare};
use super::inputs::balance::{self, Columns};
use super::inputs::probes::{FoldedShape, SPAN};
use super::inputs::scaling::{MAX_SCALE, by_scalar, inverse, scale_for};
use super::inputs::scan::{ColumnMaxima, largest, scan};
use super::inputs::{Entries, Scaled, Secrets};
use super::tiling::reader::BandReader;
use super::{Effort, Engine, Error, Side, Spec};
use crate::matrix::Source;

impl StoredKey {
    /// Makes A's side of every share.
    pub fn encode_a(
        a: &dyn Source,
        plan: &Spec,
        rng: &mut impl CryptoRng,
        effort: Effort,
        write: &WriteShare,
    ) -> Result<Self, Error> {
        let engine = plan.engine()?;
        let columns = Columns::of(a, SPAN, effort)?;
        let is_whole = Entries::of(&[a])? == Entries::Whole;
        let whole = if is_whole { engine.whole_a(a, &columns, effort)? } else { None };
        let whole_norm = whole.as_ref().map(|whole| whole.norm);
        let (balance, scales) = match whole {
            Some(WholeA { balance, scale, .. }) => (balance, vec![scale; a.shape()[0]]),
            None => {
                let balance: Vec<_> = columns.shrunk.into_iter().map(balance::alone).collect();
                let scales = row_scales(&*engine, a, &balance, effort)?;
                (balance, scales)
            }
        };
        let scaled = Scaled { matrix: a, side: Side::A, balance: &balance, scales: &scales };
        engine.encode_side(scaled, rng, effort, write)?;
        Ok(Self { balance, scales: scales.into(), whole_norm, is_whole })
    }

    /// Draws the probes that measure each product's error, in one pass over the A that was encoded.
    pub fn draw_probes(&self, a: &dyn Source, rng: &mut impl CryptoRng) -> Result<ProductProbes, Error> {
        let scaled = Scaled { matrix: a, side: Side::A, balance: &self.balance, scales: &self.scales };
        Ok(ProductProbes::draw(scaled, rng)?)
    }

    /// Scales and probes a B, for a plan that [`Spec::for_product`] has made for it.
    ///
    /// Without `probes`, the product's error is not measured. That is for a plan that [has a bound](Spec::bounds_errors).
    pub fn prepare<'a>(
        &'a self,
        b: &'a dyn Source,
        mut plan: Spec,
        probes: Option<&ProductProbes>,
        effort: Effort,
    ) -> Result<PreparedB<'a>, Error> {
        let engine = plan.engine()?;
        let cols = b.shape()[1];
        let balanced = Scaled { matrix: b, side: Side::B, balance: &self.balance, scales: &vec![1.0; cols] };
        let in_columns = match largest_in_columns(&balanced, effort) {
            Ok(in_columns) if largest(&in_columns) <= MAX_SCALE => in_columns,
            // If B itself is finite, one of its terms with A is not.
            _ => return Err(largest_in_columns(b, effort).err().unwrap_or(Error::Overflow)),
        };
        let in_columns: Vec<_> = in_columns.into_iter().map(scale_for).collect();

        let pairs = Pairs::if_needed(b, &plan);
        let in_columns = if pairs.is_some() { by_scalar(&in_columns, b.field()) } else { Cow::from(&in_columns) };
        let by_largest = Scaled { matrix: pairs.as_ref().map_or(b, |pairs| pairs), scales: &in_columns, ..balanced };
        let entries = if self.is_whole { Entries::of(&[b])? } else { Entries::Any };
        let whole = match self.whole_norm {
            Some(norm) if entries == Entries::Whole => engine.whole_b(by_largest, norm, effort)?,
            _ => None,
        };
        let (entries, scales) = match whole {
            Some(whole) => (Entries::Exact, vec![whole.scale; in_columns.len()]),
            None => (entries, engine.scales(by_largest, effort)?),
        };

        let in_own_unit = Scaled { scales: &vec![largest(&scales); cols], ..balanced };
        let expectation = probes.map(|probes| probes.expect(&in_own_unit)).transpose()?;
        let Expectation { expected, reference_norm, term_norm } = expectation.unwrap_or_default();
        let secrets = Secrets {
            fold: FoldedShape { shape: [self.scales.len(), scales.len()], span: SPAN },
            scales: [self.scales.clone(), scales.into()],
            probes: probes.map(|probes| probes.probes.clone()).unwrap_or_default(),
            expected,
            reference_norm,
            term_norm,
            entries,
            from_left: true,
        };
        if secrets.is_measured() {
            plan.predict_for(secrets.weight_norm() * inverse(secrets.reference_norm))?;
        }
        Ok(PreparedB { b, key: self, plan, secrets })
    }
}

/// One B for a stored A, ready to be encoded.
pub(crate) struct PreparedB<'a> {
    b: &'a dyn Source,
    key: &'a StoredKey,
    pub plan: Spec,
    pub secrets: Secrets,
}

impl PreparedB<'_> {
    pub fn error_bounds(&self) -> Result<ErrorBounds, Error> {
        ErrorBounds::new(self.key, &self.plan, &self.secrets)
    }

    /// Makes B's side of every share.
    pub fn encode(&self, rng: &mut dyn CryptoRng, effort: Effort, write: &WriteShare) -> Result<(), Error> {
        let pairs = Pairs::if_needed(self.b, &self.plan);
        let matrix = pairs.as_ref().map_or(self.b, |pairs| pairs);
        let source = Scaled { matrix, side: Side::B, balance: &self.key.balance, scales: &self.secrets.scales[1] };
        self.plan.engine()?.encode_side(source, rng, effort, write)
    }
}

/// What to divide each row of the balanced A by.
fn row_scales(engine: &dyn Engine, a: &dyn Source, balance: &[f64], effort: Effort) -> Result<Vec<f64>, Error> {
    let balanced = Scaled { matrix: a, side: Side::A, balance, scales: &vec![1.0; a.shape()[0]] };
    let rows = scan(effort, &reader(&balanced), Side::A, ColumnMaxima::default(), |row| largest(row.moduli), None)?;
    let largest_in_rows: Vec<_> = rows.into_iter().map(|row| scale_for(row.largest)).collect();
    engine.scales(Scaled { scales: &largest_in_rows, ..balanced }, effort)
}

fn reader(matrix: &dyn Source) -> BandReader<'_> {
    BandReader::new(matrix, 0..matrix.shape()[0], 0..matrix.shape()[1], SPAN)
}

/// Fails with the place of an entry that is not.
pub(crate) fn require_finite(matrix: &dyn Source, side: Side, effort: Effort) -> Result<(), Error> {
    scan(effort, &reader(matrix), side, ColumnMaxima::default(), |_| 0.0, None).map(drop)
}

/// Refuses a B that is not finite.
fn largest_in_columns(b: &dyn Source, effort: Effort) -> Result<Vec<f64>, Error> {
    let mut largest = vec![0.0; b.shape()[1]];
    scan(effort, &reader(b), Side::B, ColumnMaxima { given: &mut largest, visited: &mut [] }, |_| 0.0, None)?;
    Ok(largest)
}
