//! Reads a B that is in memory and makes its shares, with one reservation for all that its product will hold.

use std::io::Cursor;
use std::sync::Arc;

use bytes::Bytes;

use super::coding::{self, EncodedProduct};
use crate::coding::{Side, Spec};
use crate::coordinator::inputs::{self, Operand};
use crate::coordinator::matrices::{Matrices, plan_product};
use crate::coordinator::memory::Budget;
use crate::coordinator::open_matrices::OpenMatrix;
use crate::coordinator::{Result, planning};
use crate::formats::{self, Format, ReadOptions};
use crate::protocol::JobOptions;
use crate::store::blocking;

/// A number can take this many times as many bytes as text.
const TEXT_FACTOR: u64 = 4;

impl Matrices {
    /// `None` if the product could never fit the budget.
    pub(super) async fn prepare(
        &self,
        matrix: Arc<OpenMatrix>,
        file: &Bytes,
        format: Format,
        budget: &Budget,
    ) -> Result<Option<EncodedProduct>> {
        let to_read = self.memory_to_read(file).await?;
        if to_read > budget.capacity() {
            return Ok(None);
        }
        let mut memory = budget.reserve_soon(to_read).await?;
        let mut b = self.read_b(file).await?;
        let plan = plan_product(&self.context.limits, &matrix.record, &b)?;
        let to_multiply = memory_to_multiply(&plan, format)?;
        if to_read + to_multiply > budget.capacity() {
            return Ok(None);
        }
        match budget.try_reserve(to_multiply) {
            Some(rest) => memory.extend(rest),
            None => {
                // To wait while holding a part could deadlock. Now that the size is known, it is reserved whole.
                drop((b, memory));
                memory = budget.reserve_soon(to_read + to_multiply).await?;
                b = self.read_b(file).await?;
            }
        }
        let now = self.context.now();
        blocking(move || coding::encode(matrix, b, plan, memory, now)).await.map(Some)
    }

    async fn memory_to_read(&self, file: &Bytes) -> Result<u64> {
        let limits = self.context.limits.matrix();
        let mut file = Cursor::new(file.clone());
        blocking(move || {
            formats::memory_needed(&mut file, &ReadOptions::default(), limits)
                .map_err(|error| inputs::about(Side::B, error))
        })
        .await
    }

    async fn read_b(&self, file: &Bytes) -> Result<Operand> {
        let limits = self.context.limits.matrix();
        let mut file = Cursor::new(file.clone());
        blocking(move || {
            let read = formats::read(&mut file, &ReadOptions::default(), limits);
            inputs::orient(read, Side::B, JobOptions::default())
        })
        .await
    }
}

/// For all but B itself.
fn memory_to_multiply(plan: &Spec, format: Format) -> Result<u64> {
    let as_text = if format == Format::Npy { 0 } else { TEXT_FACTOR * plan.product_layout().bytes() };
    Ok(planning::round_bytes(plan)?.saturating_add(as_text + plan.memory_for_product()?))
}
