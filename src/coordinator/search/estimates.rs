//! What the workers' dot products say of each row's merit. Cosines and distances follow from them and the rows' norms.

use std::sync::Arc;

use super::Candidate;
use super::best::Best;
use super::query::Query;
use crate::coding::cut;
use crate::coordinator::Result;
use crate::coordinator::contents::Run;
use crate::matrix::Source;
use crate::matrix::simd::vectorised;
use crate::protocol::Metric;

/// The rows whose merits are worked out together. Most such groups have no candidate.
const ROWS_AT_ONCE: usize = 256;

/// All are by the rows' positions in the base.
pub struct Estimates<'a> {
    /// It has a column for each query.
    pub dots: &'a dyn Source,
    /// A dot product is off by at most its row's scale times its column's error, plus the common error.
    pub row_scales: &'a [f64],
    pub column_errors: &'a [f64],
    pub common_error: f64,
    pub row_norms: Arc<Vec<f64>>,
}

/// For each query and group of rows, a merit that none of them passes. A later scan skips most groups by these.
pub(super) struct Ceilings(Vec<Option<f64>>);

/// How much is added to an estimate, for one query.
#[derive(Clone, Copy)]
struct Allowance {
    for_each_scale: f64,
    common: f64,
    /// For the rounding of the exact score itself, relative to the sizes that go into it.
    rounding: f64,
}

impl Estimates<'_> {
    /// What a search holds besides estimates of this shape.
    pub fn bytes_to_scan(rows: usize, count: usize) -> u64 {
        2 * (rows.div_ceil(ROWS_AT_ONCE) * size_of::<Option<f64>>()) as u64 * count as u64
    }

    pub(super) fn unknown_ceilings(&self) -> Ceilings {
        let [rows, count] = self.dots.shape();
        Ceilings(vec![None; rows.div_ceil(ROWS_AT_ONCE) * count])
    }

    /// Gives `found` each row of `runs`, with the upper bound of its merit for a query, unless that is below the floor of
    /// the query's list. `known` are from an earlier scan of the same runs. Returns the ceilings of the groups it read.
    pub(super) fn scan(
        &self,
        queries: &[Query],
        runs: &[Run],
        known: &Ceilings,
        lists: &mut [Best],
        mut found: impl FnMut(&mut [Best], Candidate, f64) -> Result<()>,
    ) -> Result<Ceilings> {
        let [rows, count] = self.dots.shape();
        let mut ceilings = self.unknown_ceilings();
        let mut column = [0.0; ROWS_AT_ONCE];
        let mut merits = [0.0; ROWS_AT_ONCE];
        for band in cut(0..rows, (self.dots.loan_bytes() / size_of::<f64>() / count).max(1)) {
            let loan = self.dots.lend(band.start * count..band.end * count)?;
            let groups = Run::within(runs, band.clone()).flat_map(|run| run.cut(ROWS_AT_ONCE));
            for group in groups {
                let dots = &loan.scalars()[(group.position - band.start) * count..][..group.count * count];
                let merits = &mut merits[..group.count];
                for (index, query) in queries.iter().enumerate() {
                    // Short groups that start close together share a ceiling.
                    let slot = group.position / ROWS_AT_ONCE * count + index;
                    if known.0[slot].is_some_and(|ceiling| !may_reach(ceiling, lists[index].floor())) {
                        continue;
                    }
                    let dots =
                        if count == 1 { dots } else { gather(&dots[index..], count, &mut column[..group.count]) };
                    let ceiling = self.fill_merits(query, self.allowance(index, query), group, dots, merits);
                    ceilings.0[slot] = Some(ceilings.0[slot].map_or(ceiling, |other| higher(other, ceiling)));
                    if !may_reach(ceiling, lists[index].floor()) {
                        continue;
                    }
                    for (row, &merit) in (group.row..).zip(&*merits) {
                        if may_reach(merit, lists[index].floor()) {
                            found(lists, Candidate { row, query: index }, merit)?;
                        }
                    }
                }
            }
        }
        Ok(ceilings)
    }

    fn allowance(&self, index: usize, query: &Query) -> Allowance {
        let rounding = 2.0 * (query.width() + 8) as f64 * f64::EPSILON;
        Allowance { for_each_scale: self.column_errors[index], common: self.common_error, rounding }
    }

    /// Returns the highest.
    fn fill_merits(&self, query: &Query, allowance: Allowance, group: Run, dots: &[f64], merits: &mut [f64]) -> f64 {
        let Allowance { for_each_scale, common, rounding } = allowance;
        let of_query = query.norm;
        let rows = dots.iter().zip(&self.row_scales[group.positions()]).zip(&self.row_norms[group.positions()]);
        vectorised(
            #[inline(always)]
            || {
                let rows = rows.map(|((dot, scale), &norm)| (dot + scale * for_each_scale + common, norm));
                let targets = merits.iter_mut().zip(rows);
                match query.metric {
                    Metric::Dot => targets.for_each(|(merit, (dot, norm))| *merit = dot + rounding * norm * of_query),
                    Metric::Cosine => targets.for_each(|(merit, (dot, norm))| {
                        *merit = if norm == 0.0 || of_query == 0.0 { 0.0 } else { dot / norm / of_query + rounding };
                    }),
                    Metric::L2 => targets.for_each(|(merit, (dot, norm))| {
                        *merit = 2.0 * dot - (norm * norm + of_query * of_query) * (1.0 - 2.0 * rounding);
                    }),
                }
                highest(merits)
            },
        )
    }
}

/// A bound that has overflowed to no number rules nothing out.
#[inline(always)]
fn may_reach(merit: f64, floor: f64) -> bool {
    merit >= floor || merit.is_nan()
}

/// A bound that is no number counts as the highest.
#[inline(always)]
fn higher(left: f64, right: f64) -> f64 {
    if may_reach(right, left) { right } else { left }
}

/// It keeps a maximum in each lane, so that the loop is vectorised.
#[inline(always)]
fn highest(merits: &[f64]) -> f64 {
    let (chunks, rest) = merits.as_chunks::<16>();
    let mut lanes = [f64::NEG_INFINITY; 16];
    for chunk in chunks {
        lanes.iter_mut().zip(chunk).for_each(|(lane, &merit)| *lane = higher(*lane, merit));
    }
    lanes.iter().chain(rest).copied().fold(f64::NEG_INFINITY, higher)
}

fn gather<'a>(scalars: &[f64], stride: usize, target: &'a mut [f64]) -> &'a [f64] {
    target.iter_mut().zip(scalars.chunks(stride)).for_each(|(target, row)| *target = row[0]);
    target
}
