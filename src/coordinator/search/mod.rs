//! Finds the true best rows from the workers' coarse dot products. Everything here blocks.
//!
//! The rows that look best are scored exactly, which sets a floor. Then any row whose upper bound reaches the floor is
//! scored exactly too, and no other can be among the best. Loose bounds only make that slower.
//! [`Search::by_scoring_every_row`] is the plain version, and the oracle of the tests.

mod best;
mod estimates;
mod query;

use self::best::Best;
pub use self::best::Hit;
pub use self::estimates::Estimates;
use self::query::Query;
pub use self::query::row_norms;
use super::contents::{Reader, Run};
use super::{Error, Result};
use crate::coding;
use crate::matrix::Source;
use crate::protocol::{Code, Metric};

/// Rows are read and scored in batches of about this many scores. The floors rise between them.
const SCORES_AT_ONCE: usize = 4096;

pub struct Search {
    metric: Metric,
    top: usize,
    queries: Vec<Query>,
    /// The live rows to choose from, in order.
    among: Option<Vec<usize>>,
}

/// A row that is to be scored exactly for a query.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    row: usize,
    query: usize,
}

impl Search {
    /// `queries` is real, and has a query in each column.
    pub fn new(queries: &dyn Source, metric: Metric, top: usize, among: Option<Vec<usize>>) -> Result<Self> {
        let [width, count] = queries.shape();
        let loan = queries.lend(0..width * count)?;
        let query = |index: usize| {
            let entries: Vec<f64> = loan.scalars()[index..].iter().step_by(count).copied().collect();
            match entries.iter().position(|entry| !entry.is_finite()) {
                Some(col) => {
                    let detail = format!("queries: the entry at row {}, column {} is not finite", index + 1, col + 1);
                    Err(Error::new(Code::InvalidMatrix, detail))
                }
                None => Ok(Query::new(entries, metric)),
            }
        };
        Ok(Self { metric, top, queries: (0..count).map(query).collect::<Result<_>>()?, among })
    }

    /// The best rows for each query, the best first.
    pub fn by_scoring_every_row(&self, reader: &Reader) -> Result<Vec<Vec<Hit>>> {
        let mut best = self.empty_lists();
        self.score_for_all_queries(reader, reader.contents.live_rows(), &mut best)?;
        self.finish(best)
    }

    /// The same, with few rows read.
    pub fn with_estimates(&self, reader: &Reader, estimates: &Estimates) -> Result<Vec<Vec<Hit>>> {
        let contents = &reader.contents;
        let runs = match &self.among {
            Some(rows) => Run::covering(rows.iter().filter_map(|&row| Some((contents.encoded_position(row)?, row)))),
            None => contents.encoded_runs(),
        };
        let mut best = self.empty_lists();
        self.score_for_all_queries(reader, contents.live_pending_rows(), &mut best)?;

        let mut likely = self.empty_lists();
        let unknown = estimates.unknown_ceilings();
        let ceilings = estimates.scan(&self.queries, &runs, &unknown, &mut likely, |likely, candidate, merit| {
            likely[candidate.query].offer(candidate.row, merit);
            Ok(())
        })?;
        let of_query = |(query, likely): (usize, Best)| likely.into_rows().map(move |row| Candidate { row, query });
        let mut scored: Vec<_> = likely.into_iter().enumerate().flat_map(of_query).collect();
        scored.sort_unstable();
        self.score(reader, &scored, &mut best)?;

        let mut waiting = Vec::new();
        estimates.scan(&self.queries, &runs, &ceilings, &mut best, |best, candidate, _| {
            waiting.extend(scored.binary_search(&candidate).is_err().then_some(candidate));
            if waiting.len() >= SCORES_AT_ONCE {
                self.score(reader, &std::mem::take(&mut waiting), best)?;
            }
            Ok(())
        })?;
        self.score(reader, &waiting, &mut best)?;
        self.finish(best)
    }

    fn empty_lists(&self) -> Vec<Best> {
        self.queries.iter().map(|_| Best::new(self.top)).collect()
    }

    /// It passes over the rows that the filter leaves out.
    fn score_for_all_queries(
        &self,
        reader: &Reader,
        rows: impl Iterator<Item = usize>,
        best: &mut [Best],
    ) -> Result<()> {
        let mut rows = rows.filter(|row| self.among.as_ref().is_none_or(|among| among.binary_search(row).is_ok()));
        while let batch = Vec::from_iter(rows.by_ref().take(SCORES_AT_ONCE))
            && !batch.is_empty()
        {
            reader.visit(&batch, |index, entries| {
                for (query, best) in self.queries.iter().zip(&mut *best) {
                    best.offer(batch[index], query.merit(entries));
                }
            })?;
        }
        Ok(())
    }

    fn score(&self, reader: &Reader, candidates: &[Candidate], best: &mut [Best]) -> Result<()> {
        let rows: Vec<_> = candidates.iter().map(|candidate| candidate.row).collect();
        Ok(reader.visit(&rows, |index, entries| {
            let Candidate { row, query } = candidates[index];
            best[query].offer(row, self.queries[query].merit(entries));
        })?)
    }

    fn finish(&self, best: Vec<Best>) -> Result<Vec<Vec<Hit>>> {
        let sign = if self.metric == Metric::L2 { -1.0 } else { 1.0 };
        best.into_iter().map(|best| best.into_hits(sign).ok_or_else(|| coding::Error::Overflow.into())).collect()
    }
}
