//! A product with a stored matrix, within one request. It promises nothing across a crash, so its round is not saved.
//!
//! This file receives B and answers. `coding` encodes and decodes in memory, and `collecting` waits on the round. A
//! product that is too large for memory, or whose workers may be polling another coordinator, goes `as_job` instead.

mod as_job;
mod coding;
mod collecting;

use std::io::Cursor;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};

use self::coding::EncodedProduct;
use super::Matrices;
use crate::coding::Side;
use crate::coordinator::decoding::Product;
use crate::coordinator::inputs;
use crate::coordinator::jobs::ProductStream;
use crate::coordinator::memory_file::MemoryFile;
use crate::coordinator::metrics::{Counter, Stage};
use crate::coordinator::open_matrices::OpenMatrix;
use crate::coordinator::rounds::ready_matrix;
use crate::coordinator::{Result, kept, planning};
use crate::formats::{self, Format};
use crate::matrix::Precision;
use crate::protocol::{JobOptions, MatrixId, Report};
use crate::store::blocking;

/// A longer B goes to the disk.
const MAX_BODY_BYTES: u64 = 16 << 20;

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
        mut body: impl Stream<Item = Result<Bytes>> + Unpin + Send,
    ) -> Result<ProductResponse> {
        let context = &self.context;
        let room = request.length.unwrap_or(MAX_BODY_BYTES);
        if room > MAX_BODY_BYTES || !context.store.is_exclusive() {
            ready_matrix(&mut context.store.read().await?, &request.matrix_id).await?;
            return self.multiply_as_job(request, body).await;
        }
        let matrix = self.open(&request.matrix_id).await?;
        let receiving = context.memory.transfers.reserve_soon(room).await?;
        let mut file = Vec::with_capacity(request.length.unwrap_or(0) as usize);
        while file.len() as u64 <= room
            && let Some(chunk) = body.try_next().await?
        {
            file.extend_from_slice(&chunk);
        }
        let file = Bytes::from(file);

        let started = Instant::now();
        let encoded = if file.len() as u64 <= room { self.encode_in_memory(matrix, file.clone()).await? } else { None };
        drop(receiving);
        let Some(encoded) = encoded else {
            return self.multiply_as_job(request, stream::iter([Ok(file)]).chain(body)).await;
        };
        context.metrics.add(Counter::InputBytes, file.len() as u64);
        context.metrics.add(Counter::InMemoryProducts, 1);
        drop(file);

        let product = self.collect(encoded, request.timeout).await?;
        let response = self.respond(product, request.format).await;
        context.metrics.time(Stage::InMemoryProduct, started);
        response
    }

    /// Reads B and makes its shares, unless the product would take more than an eighth of the memory.
    async fn encode_in_memory(&self, matrix: Arc<OpenMatrix>, file: Bytes) -> Result<Option<EncodedProduct>> {
        let context = &self.context;
        let limits = context.limits.matrix();
        let most = context.limits.max_memory.0 / 8;
        let mut measured = Cursor::new(file.clone());
        let to_read = blocking(move || {
            formats::memory_needed(&mut measured, &Default::default(), limits)
                .map_err(|error| inputs::about(Side::B, error))
        })
        .await?;
        if to_read > most {
            return Ok(None);
        }
        let _reading = context.memory.transfers.reserve_soon(to_read).await?;
        let b = blocking(move || {
            let read = formats::read(&mut Cursor::new(file), &Default::default(), limits);
            inputs::orient(read, Side::B, JobOptions::default())
        })
        .await?;

        let plan = self.plan_product(&matrix.record, &b)?;
        // As text, the product can be several times as large.
        let as_text = 4 * plan.product_layout().bytes();
        let bytes = planning::round_bytes(&plan)? + kept::file_bytes(&*b.matrix, Precision::F64) + as_text;
        if bytes > most {
            return Ok(None);
        }
        let memory = context.memory.matrices.reserve_soon(bytes).await?;
        let now = context.now();
        blocking(move || coding::encode(matrix, b, plan, memory, now)).await.map(Some)
    }

    async fn respond(&self, product: Product<MemoryFile>, format: Format) -> Result<ProductResponse> {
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
        Ok(ProductResponse { measured_error, report, bytes, file: stream::iter([Ok(file)]).boxed() })
    }
}
