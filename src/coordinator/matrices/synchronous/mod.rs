//! A product with a stored matrix, within one request. It promises nothing across a crash, so its round is not saved.
//!
//! Its `body` is received, it waits for its turn, `preparing` reads B and has `coding` make the shares, and `collecting`
//! waits on the round. One that is too large for memory, or whose workers may be polling another coordinator, goes
//! `as_job` instead.

mod as_job;
mod body;
mod coding;
mod collecting;
mod preparing;

use std::io::Cursor;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use tokio::time::Instant;

use super::Matrices;
use crate::coordinator::Result;
use crate::coordinator::decoding::Product;
use crate::coordinator::jobs::ProductStream;
use crate::coordinator::memory::Reservation;
use crate::coordinator::memory_file::MemoryFile;
use crate::coordinator::metrics::{Counter, Stage};
use crate::coordinator::open_matrices::OpenMatrix;
use crate::coordinator::rounds::ready_matrix;
use crate::formats::{self, Format};
use crate::protocol::{Code, MatrixId, Report, SMALL_OPERATIONS};
use crate::store::blocking;

pub struct ProductRequest {
    pub matrix_id: MatrixId,
    /// Of B's file, if it was declared.
    pub length: Option<u64>,
    pub format: Format,
    pub timeout: Duration,
}

pub struct ProductResponse {
    pub measured_error: f64,
    pub report: Report,
    /// The length of the file, if that is known.
    pub bytes: Option<u64>,
    pub file: ProductStream,
}

impl Matrices {
    /// `body` is B's file.
    pub async fn multiply(
        self: &Arc<Self>,
        request: ProductRequest,
        body: impl Stream<Item = Result<Bytes>> + Unpin + Send,
    ) -> Result<ProductResponse> {
        let response = self.multiply_either_way(request, body).await;
        if response.as_ref().is_err_and(|error| matches!(error.code, Code::Overloaded | Code::QueueFull)) {
            self.context.metrics.add(Counter::ProductsRefused, 1);
        }
        response
    }

    async fn multiply_either_way(
        self: &Arc<Self>,
        request: ProductRequest,
        mut body: impl Stream<Item = Result<Bytes>> + Unpin + Send,
    ) -> Result<ProductResponse> {
        let context = &self.context;
        let bodies = &context.memory.bodies;
        if !context.store.is_exclusive() || request.length.is_some_and(|length| length > body::longest(bodies)) {
            ready_matrix(&mut context.store.read().await?, &request.matrix_id).await?;
            return self.multiply_as_job(request, body).await;
        }
        // Up to its turn a request reads no database, so that refusing one costs next to nothing.
        context.waiting_products.require_below(context.limits.max_queued_products as usize)?;
        let matrix = match self.open_matrices.if_open(&request.matrix_id) {
            Some(matrix) => matrix,
            None => self.open(&request.matrix_id).await?,
        };
        let received = body::receive(&mut body, bodies).await?;
        // A job must not keep the matrix open, since its decoding may need that memory.
        if let Some(matrix) = Some(matrix).filter(|_| received.is_whole)
            && let Some(response) = self.multiply_in_memory(matrix, &received.file, &request).await?
        {
            return Ok(response);
        }
        // Nor may it keep the body once that is on disk, since checking a result may need the whole of that budget.
        self.multiply_as_job(request, stream::iter([Ok(received.file)]).chain(body)).await
    }

    /// `None` if the product is too large for that.
    async fn multiply_in_memory(
        &self,
        matrix: Arc<OpenMatrix>,
        file: &Bytes,
        request: &ProductRequest,
    ) -> Result<Option<ProductResponse>> {
        let context = &self.context;
        let started = Instant::now();
        let deadline = started + request.timeout;
        let is_small = likely_operations(&matrix, file)? <= SMALL_OPERATIONS;
        let queue = if is_small { &matrix.queues.small } else { &matrix.queues.large };
        let budget = if is_small { &context.memory.products } else { &context.memory.large_products };
        let turn = queue.turn(deadline, &context.waiting_products, context.limits.max_queued_products as usize).await?;

        // It may have been deleted or have failed meanwhile.
        ready_matrix(&mut context.store.read().await?, &request.matrix_id).await?;
        let Some(encoded) = self.prepare(matrix, file, request.format, budget).await? else { return Ok(None) };
        context.metrics.add(Counter::InputBytes, file.len() as u64);
        context.metrics.add(Counter::InMemoryProducts, 1);
        let memory = encoded.product.memory.clone();
        let product = self.collect(encoded, deadline, request.timeout).await;
        turn.finish();

        let response = self.respond(product?, request.format, memory).await?;
        context.metrics.time(Stage::InMemoryProduct, started.into_std());
        Ok(Some(response))
    }

    /// `memory` stays reserved until the product has been sent.
    async fn respond(
        &self,
        product: Product<MemoryFile>,
        format: Format,
        memory: Arc<Reservation>,
    ) -> Result<ProductResponse> {
        let Product { file, measured_error, report, .. } = product;
        let mut file = Bytes::from_owner(file);
        self.context.metrics.add(Counter::ProductBytes, file.len() as u64);
        if format != Format::Npy {
            let mut text = Vec::new();
            file = blocking(move || formats::write(format, &mut Cursor::new(file), &mut text).map(|()| text))
                .await?
                .into();
        }
        let bytes = Some(file.len() as u64);
        let file = body::holding(file, memory);
        Ok(ProductResponse { measured_error, report, bytes, file: stream::iter([Ok(file)]).boxed() })
    }
}

/// For one share, supposing that the file holds float64s. B is read only when its turn has come.
fn likely_operations(matrix: &OpenMatrix, file: &Bytes) -> Result<u64> {
    let plan = matrix.plan();
    let [_, inner, planned_columns] = plan.shape;
    let columns = (file.len() / size_of::<f64>() / inner).max(1);
    Ok((plan.demand()?.operations / planned_columns as u64).saturating_mul(columns as u64))
}
