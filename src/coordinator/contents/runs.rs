//! Which of a base's positions are which rows, said briefly.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::coding::cut;

/// Rows that follow each other both in the base and in the matrix.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub position: usize,
    pub row: usize,
    pub count: usize,
}

impl Run {
    /// The fewest that cover these positions and their rows, which are in order.
    pub fn covering(rows: impl Iterator<Item = (usize, usize)>) -> Vec<Self> {
        let mut runs: Vec<Self> = Vec::new();
        for (position, row) in rows {
            match runs.last_mut() {
                Some(last) if last.positions().end == position && last.row + last.count == row => last.count += 1,
                _ => runs.push(Self { position, row, count: 1 }),
            }
        }
        runs
    }

    /// The parts of `runs` that lie within these positions.
    pub fn within(runs: &[Self], positions: Range<usize>) -> impl Iterator<Item = Self> {
        let first = runs.partition_point(|run| run.positions().end <= positions.start);
        runs[first..].iter().take_while(move |run| run.position < positions.end).map(move |run| {
            let position = run.position.max(positions.start);
            let end = run.positions().end.min(positions.end);
            Self { position, row: run.row + (position - run.position), count: end - position }
        })
    }

    /// Into runs of at most this many rows.
    pub fn cut(self, most: usize) -> impl Iterator<Item = Self> {
        cut(0..self.count, most).map(move |part| Self {
            position: self.position + part.start,
            row: self.row + part.start,
            count: part.len(),
        })
    }

    pub fn positions(&self) -> Range<usize> {
        self.position..self.position + self.count
    }
}
