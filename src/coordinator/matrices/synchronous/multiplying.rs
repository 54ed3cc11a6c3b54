//! Answers a request for a product.

use std::io::Cursor;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::time::Instant;

use super::line::Line;
use super::preparing::{FileOfB, Reserved, memory_to_multiply};
use super::{ProductRequest, ProductResponse, body};
use crate::coding::Side;
use crate::coordinator::decoding::{self, InMemory, Product};
use crate::coordinator::encodings::Goal;
use crate::coordinator::error::until_not_superseded;
use crate::coordinator::inputs::{self, Operand};
use crate::coordinator::matrices::Matrices;
use crate::coordinator::memory::{Budget, Reservation};
use crate::coordinator::memory_file::MemoryFile;
use crate::coordinator::metrics::{Counter, Stage};
use crate::coordinator::rounds::ready_matrix;
use crate::coordinator::{Chunks, Result};
use crate::formats::{self, Format};
use crate::protocol::JobOptions;
use crate::store::blocking;

/// A number can take this many times as many bytes as text.
const TEXT_FACTOR: u64 = 4;

impl Matrices {
    /// `body` is B's file.
    pub async fn multiply(self: &Arc<Self>, request: ProductRequest, body: Chunks<'_>) -> Result<ProductResponse> {
        self.count_any_refusal(self.multiply_either_way(request, body).await)
    }

    async fn multiply_either_way(
        self: &Arc<Self>,
        request: ProductRequest,
        mut body: Chunks<'_>,
    ) -> Result<ProductResponse> {
        let context = &self.context;
        let bodies = &context.memory.bodies;
        if !context.store.is_exclusive() || request.length.is_some_and(|length| length > body::longest(bodies)) {
            ready_matrix(&mut context.store.read().await?, &request.matrix_id).await?;
            return self.multiply_as_job(request, body).await;
        }
        let line = self.line(&request.matrix_id, request.is_transposed).await?;
        let received = body::receive(&mut body, bodies).await?;
        if received.is_whole
            && let Some(response) = self.multiply_in_memory(&line, &received.file, &request).await?
        {
            return Ok(response);
        }
        // It must not keep the body once that is on disk, since checking a result may need the whole of that budget.
        self.multiply_as_job(request, stream::iter([Ok(received.file)]).chain(body).boxed()).await
    }

    /// `None` if the product is too large for that.
    async fn multiply_in_memory(
        &self,
        line: &Line,
        file: &Bytes,
        request: &ProductRequest,
    ) -> Result<Option<ProductResponse>> {
        let context = &self.context;
        let started = Instant::now();
        let deadline = started + request.timeout;
        let (turn, budget) = line.wait(context, file, deadline).await?;
        let outcome = until_not_superseded(|| self.try_in_memory(file, request, budget, deadline)).await;
        turn.finish_with(&outcome);

        let Some((product, memory)) = outcome? else { return Ok(None) };
        let response = self.respond(product, request.format, memory).await?;
        context.metrics.time(Stage::InMemoryProduct, started.into_std());
        Ok(Some(response))
    }

    async fn try_in_memory(
        &self,
        file: &Bytes,
        request: &ProductRequest,
        budget: &Budget,
        deadline: Instant,
    ) -> Result<Option<(Product<MemoryFile>, Arc<Reservation>)>> {
        let snapshot = Arc::new(self.encodings.snapshot(&request.matrix_id, request.is_transposed).await?);
        let plan_for = |b: &Operand, _| {
            let plan = snapshot.plan_product(&self.context.limits, &*b.matrix, &b.notes)?;
            let as_text = if request.format == Format::Npy { 0 } else { TEXT_FACTOR * plan.product_layout().bytes() };
            let bytes = memory_to_multiply(&snapshot, &plan)?.saturating_add(as_text);
            Ok((plan, bytes))
        };
        let orient = |loaded| inputs::orient(Ok(loaded), Side::B, JobOptions::default());
        let b = FileOfB { bytes: file, read: request.read_b.clone().unwrap_or_default(), name: "B", orient };
        let Some(reserved) = self.reserve(&snapshot, b, budget, plan_for).await? else { return Ok(None) };
        self.context.metrics.add(Counter::InputBytes, file.len() as u64);

        let by_workers = self.run_in_memory(&reserved, Goal::Product, deadline, request.timeout);
        let product = match self.unless_falling_back(&snapshot, by_workers).await? {
            Some((product, _)) => product,
            None => self.multiply_locally(reserved.clone()).await?,
        };
        Ok(Some((product, reserved.memory.clone())))
    }

    async fn multiply_locally(&self, reserved: Arc<Reserved>) -> Result<Product<MemoryFile>> {
        let blobs = self.context.store.blobs.clone();
        let product = blocking(move || {
            let Reserved { snapshot, b, plan, .. } = &*reserved;
            let warnings = [&snapshot.matrix.warnings[..], &b.warnings].concat();
            let mut product =
                decoding::write_local(&snapshot.multiply_locally(&*b.matrix, &blobs)?, plan, &warnings, &InMemory)?;
            product.report.notes.clone_from(&b.notes);
            Ok(product)
        });
        self.rounds.watch(None, product.await).await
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
