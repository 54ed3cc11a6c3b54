//! Shows how a file would be read, and keeps nothing of it.

use std::sync::Arc;

use super::Matrices;
use crate::coding::Side;
use crate::coordinator::Result;
use crate::coordinator::contents::row_labels;
use crate::coordinator::inputs::{Operand, Upload};
use crate::matrix::Source;
use crate::protocol::Inspection;

const CORNER_SIZE: usize = 4;

impl Matrices {
    pub async fn inspect(&self, upload: Upload, side: Side) -> Result<Inspection> {
        let describe = |operand: &mut Operand| Ok((inspection(operand)?, 0));
        self.load(Arc::new(upload), side, 0, describe).await.map(|(_, inspection)| inspection)
    }
}

fn inspection(operand: &Operand) -> Result<Inspection> {
    let labels_as_keys = operand.labels.as_ref().filter(|labels| row_labels::why_not_keys(labels).is_none());
    let keys = operand.keys.as_ref().or(labels_as_keys);
    Ok(Inspection {
        shape: operand.matrix.shape(),
        field: operand.matrix.field(),
        corner: corner(&*operand.matrix)?,
        keys: keys.map(|keys| keys.iter().take(CORNER_SIZE).map(String::from).collect()),
        notes: operand.notes.clone(),
    })
}

fn corner(matrix: &dyn Source) -> Result<Vec<Vec<String>>> {
    let [rows, cols] = matrix.shape();
    let parts = matrix.field().parts();
    let shown_row = |row: usize| {
        let start = row * cols * parts;
        let loan = matrix.lend(start..start + cols.min(CORNER_SIZE) * parts)?;
        Ok(loan.scalars().chunks(parts).map(entry_text).collect())
    };
    let shown_rows = if cols == 0 { 0 } else { rows.min(CORNER_SIZE) };
    (0..shown_rows).map(shown_row).collect()
}

fn entry_text(parts: &[f64]) -> String {
    // The debug form switches to an exponent for very large and very small numbers.
    let text = |number: f64| format!("{number:?}").trim_end_matches(".0").to_owned();
    match *parts {
        [re, im] => format!("{}{}{}i", text(re), if im.is_sign_negative() { "" } else { "+" }, text(im)),
        _ => parts.iter().copied().map(text).collect(),
    }
}
