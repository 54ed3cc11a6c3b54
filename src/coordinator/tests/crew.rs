//! Honest workers for either engine, and the owner's requests with matrices of the test's choosing.

use rand::RngExt;
use rand::rngs::StdRng;

use super::routes::PATIENCE;
use super::*;
use crate::coordinator::encodings::Watch;
use crate::formats::Format;
use crate::formats::npy::{self, HEADER_BYTES, Header};
use crate::matrix::{Residues, residues};
use crate::protocol::{ChosenRows, MatrixId, Report, StoredMatrix};

pub type Rows = Vec<Vec<f64>>;

pub fn random_rows(count: usize, width: usize, rng: &mut StdRng) -> Rows {
    (0..count).map(|_| (0..width).map(|_| rng.random_range(-1.0..1.0)).collect()).collect()
}

pub fn transposed(rows: &Rows) -> Rows {
    (0..rows[0].len()).map(|col| rows.iter().map(|row| row[col]).collect()).collect()
}

/// Whether each entry is within 10⁻⁶ of the summed sizes of its terms, and so is exactly zero if they all are.
pub fn is_product(found: &Rows, a: &Rows, b: &Rows) -> bool {
    let columns = transposed(b);
    let is_right = |entry: f64, row: &[f64], column: &[f64]| {
        let terms = row.iter().zip(column).map(|(left, right)| left * right);
        (entry - terms.clone().sum::<f64>()).abs() <= 1e-6 * terms.map(f64::abs).sum::<f64>()
    };
    let is_right_row = |(found, row): (&Vec<f64>, &Vec<f64>)| {
        found.len() == columns.len() && found.iter().zip(&columns).all(|(&entry, column)| is_right(entry, row, column))
    };
    found.len() == a.len() && a[0].len() == b.len() && found.iter().zip(a).all(is_right_row)
}

pub fn rows_of(file: &[u8]) -> Rows {
    let header = Header::parse(file).unwrap().unwrap();
    let entries: Vec<_> = file[header.data_offset..].as_chunks().0.iter().copied().map(f64::from_le_bytes).collect();
    entries.chunks(header.shape[1]).map(<[f64]>::to_vec).collect()
}

impl Bench {
    pub(super) async fn poll(&self, worker: &WorkerRow, wait: Duration) -> Option<Lease> {
        let request = LeaseRequest { takes_residues: true, ..lease_request(worker) };
        self.leases.lease(&request, wait).await.unwrap()
    }

    /// The share's files may be gone by now, and then nothing is sent.
    pub(super) async fn serve(&self, worker: &WorkerRow, lease: &Lease) {
        let mut sides = Vec::new();
        for (side, file) in [(Side::A, &lease.a), (Side::B, &lease.b)] {
            let Ok(download) = self.leases.share_file(&worker.id, &lease.id, side).await else { return };
            sides.push((file.dtype.payload(&file.shape).unwrap(), self.bytes(download).await.split_off(HEADER_BYTES)));
        }
        let payload = lease.result.dtype.payload(&lease.result.shape).unwrap();
        let entries = match &sides[..] {
            [(Payload::Floats(left), a), (Payload::Floats(right), b)] => {
                let [a, b] = [(left, a), (right, b)].map(|(layout, bytes)| Array::from_bytes(*layout, bytes).unwrap());
                kernel::multiply(&a, &b, 1).unwrap().bytes().to_vec()
            }
            [(Payload::Residues(left), a), (Payload::Residues(right), b)] => {
                let [a, b] = [(left, a), (right, b)].map(|(shape, bytes)| Residues::from_bytes(*shape, bytes).unwrap());
                let mut result = vec![0; payload.bytes() as usize];
                residues::multiply_rows([&a, &b], lease.moduli.as_ref().unwrap(), 0..left[0] * left[1], &mut result, 1);
                result
            }
            _ => unreachable!(),
        };
        let file = [npy::header(payload), entries].map(|bytes| Ok(Bytes::from(bytes)));
        self.leases.receive_result(&worker.id, &lease.id, Box::pin(stream::iter(file))).await.unwrap();
    }

    /// Runs a request while these workers serve it, and any job of its own is decoded.
    pub(super) async fn with_crew<T>(&self, workers: &[WorkerRow], request: impl Future<Output = T>) -> T {
        let is_done = std::cell::Cell::new(false);
        let work = async {
            while !is_done.get() {
                self.do_all_work(workers).await;
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        };
        let request = async {
            let answer = request.await;
            is_done.set(true);
            answer
        };
        tokio::join!(request, work).0
    }

    pub(super) async fn do_all_work(&self, workers: &[WorkerRow]) {
        for worker in workers {
            while let Some(lease) = self.poll(worker, Duration::ZERO).await {
                self.serve(worker, &lease).await;
            }
        }
        self.do_coding().await;
    }

    pub(super) async fn do_coding(&self) {
        let waiting = self.context.store.read().await.unwrap().unclaimed_jobs(self.context.now()).await.unwrap();
        for id in waiting {
            if let Some(claimed) = self.upkeep.coder.try_claim(&id).await.unwrap() {
                self.upkeep.coder.work_on(&claimed).await;
            }
        }
    }

    /// A second at a time, with these workers present, and with all that upkeep would do.
    pub(super) async fn live(&self, seconds: usize, workers: &[WorkerRow], watch: &mut Watch) {
        for _ in 0..seconds {
            self.do_all_work(workers).await;
            self.pass(1).await;
            self.upkeep.review_jobs(&mut Default::default()).await.unwrap();
            for id in self.upkeep.encodings.review(watch).await.unwrap() {
                self.run_renewal(&id).await;
            }
        }
    }

    pub(super) async fn run_renewal(&self, id: &MatrixId) {
        let encodings = &self.upkeep.encodings;
        encodings.renew(&encodings.try_claim(id).await.unwrap().unwrap()).await;
    }

    pub(super) async fn renew_now(&self, id: &MatrixId) {
        assert!(self.matrices.renew(id, None).await.unwrap().renewing);
        self.run_renewal(id).await;
    }

    pub(super) async fn store_body(&self, body: Value) -> MatrixId {
        self.matrices.store(self.stage(body).await, None).await.unwrap().id
    }

    pub(super) async fn describe(&self, id: &MatrixId) -> StoredMatrix {
        self.matrices.matrix(id).await.unwrap()
    }

    pub(super) async fn write(&self, id: &MatrixId, body: Value) -> Result<crate::protocol::RowsChanged> {
        self.matrices.write_rows(id.clone(), self.stage(body).await, None).await
    }

    pub(super) async fn delete_rows(&self, id: &MatrixId, rows: &[usize]) {
        let chosen = ChosenRows { rows: Some(rows.to_vec()), keys: None };
        self.matrices.delete_rows(id.clone(), chosen, None).await.unwrap();
    }

    pub(super) async fn exported(&self, id: &MatrixId) -> Rows {
        let (_, file) = self.matrices.export(id, Format::Npy).await.unwrap();
        rows_of(&file.try_collect::<Vec<_>>().await.unwrap().concat())
    }

    pub(super) async fn post_product(&self, id: &MatrixId, b: &Rows, is_transposed: bool) -> JobId {
        let upload = self.stage(json!({"b": b, "options": {"transpose_a": is_transposed}})).await;
        self.matrices.submit(id.clone(), upload, None).await.unwrap().id
    }

    pub(super) async fn product_of(&self, job: &JobId) -> Rows {
        rows_of(&self.bytes(self.jobs.product_file(job).await.unwrap()).await)
    }

    /// Within one request. `b` is a file.
    pub(super) async fn multiply_file(
        &self,
        id: &MatrixId,
        b: Value,
        is_transposed: bool,
    ) -> Result<(Vec<u8>, Report)> {
        let request = ProductRequest {
            read_b: None,
            matrix_id: id.clone(),
            is_transposed,
            length: None,
            format: Format::Npy,
            timeout: PATIENCE,
        };
        let response = self.matrices.multiply(request, Box::pin(stream::iter([Ok(b.to_string().into())]))).await?;
        Ok((response.file.try_collect::<Vec<_>>().await.unwrap().concat(), response.report))
    }

    /// Asserts that every route gives the products of `a`, and of its transpose.
    pub(super) async fn assert_is(&self, workers: &[WorkerRow], id: &MatrixId, a: &Rows, rng: &mut StdRng) {
        assert_eq!(self.exported(id).await, *a);
        for (a, is_transposed) in [(a, false), (&transposed(a), true)] {
            let b = random_rows(a[0].len(), 2, rng);
            let (file, report) =
                self.with_crew(workers, self.multiply_file(id, json!(b), is_transposed)).await.unwrap();
            assert!(is_product(&rows_of(&file), a, &b) && report.warnings.is_empty(), "{is_transposed}: {report:?}");
            let job = self.post_product(id, &b, is_transposed).await;
            self.do_all_work(workers).await;
            assert!(is_product(&self.product_of(&job).await, a, &b), "{is_transposed}");
            let errors = self.jobs.entry_errors(&job).await.unwrap();
            assert_eq!([errors.rows.len(), errors.columns.len()], [a.len(), 2]);
        }
    }
}
