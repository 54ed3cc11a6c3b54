//! What is held in memory of stored matrices: when probes are drawn again, and what eviction may and may not lose.

use super::routes::{ROUTES, Route};
use super::*;
use crate::coding::ShareProbes;
use crate::coordinator::open_encoding::OpenEncoding;
use crate::protocol::{ByteSize, MatrixId};

impl Bench {
    async fn open_in(&self, open_matrices: &OpenMatrices, id: &MatrixId) -> Arc<OpenEncoding> {
        let record = self.context.store.read().await.unwrap().matrix(id).await.unwrap().unwrap();
        open_matrices.open(&record, &record.encoding).await.unwrap()
    }
}

/// An honest result. Its residual depends on the probes, and so tells one draw of them from another.
struct Specimen {
    share: usize,
    b: Array,
    result: Array,
}

impl Specimen {
    async fn take(bench: &Bench, worker: &WorkerRow) -> Self {
        let lease = bench.ask(worker).await.unwrap();
        let share = bench.upkeep.rounds.assignment(&worker.id, &lease.id).await.unwrap().lease.share;
        let mut sides = bench.download(worker, &lease).await;
        bench.finish(worker, &lease).await;
        Self { share, result: kernel::multiply(&sides[0], &sides[1], 1).unwrap(), b: sides.remove(1) }
    }

    async fn residual(&self, bench: &Bench, matrix: &MatrixId) -> f64 {
        let b = self.b.clone();
        let result = self.result.clone();
        let check = move |probes: &dyn ShareProbes| probes.check([Box::new(b), Box::new(result)], SIDE);
        let matrix = bench.open_in(&bench.upkeep.open_matrices, matrix).await;
        matrix.check(self.share, check).await.unwrap().unwrap()
    }
}

#[tokio::test]
async fn a_shares_probes_are_drawn_again_after_a_rejection_and_only_then() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let workers = bench.hire::<3>().await;
        let matrix = bench.store_matrix(json!({})).await;
        let asked = bench.begin(route, &matrix).await;
        let of_liar = Specimen::take(&bench, &workers[0]).await;
        let of_other = Specimen::take(&bench, &workers[1]).await;
        bench.work(&workers[2..]).await;
        bench.answer(asked).await.unwrap();
        let residuals = async || [of_liar.residual(&bench, &matrix).await, of_other.residual(&bench, &matrix).await];

        let before = residuals().await;
        bench.multiply_with(&workers, route, &matrix).await;
        assert_eq!(residuals().await, before, "{route:?}");

        let _asked = bench.begin(route, &matrix).await;
        bench.lie(&workers[0]).await;
        let after = residuals().await;
        assert_ne!(after[0], before[0], "{route:?}");
        assert_eq!(after[1], before[1], "{route:?}");
    }
}

#[tokio::test]
async fn a_quiet_lie_has_the_matrix_opened_afresh_with_new_probes() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let workers = bench.hire::<3>().await;
        let matrix = bench.store_with_tight_max_error(json!({})).await;
        let open = async || bench.open_in(&bench.upkeep.open_matrices, &matrix).await;
        let first_opened = open().await;
        let asked = bench.begin(route, &matrix).await;
        let of_liar = Specimen::take(&bench, &workers[0]).await;
        bench.work(&workers[1..]).await;
        bench.answer(asked).await.unwrap();
        let before = of_liar.residual(&bench, &matrix).await;
        assert!(Arc::ptr_eq(&open().await, &first_opened), "{route:?}");

        let mut asked = bench.begin(route, &matrix).await;
        bench.lie_quietly(&workers[0]).await;
        bench.work(&workers[1..]).await;
        bench.decode_in_vain(&mut asked).await;
        assert!(!Arc::ptr_eq(&open().await, &first_opened), "{route:?}");
        assert_ne!(of_liar.residual(&bench, &matrix).await, before, "{route:?}");
    }
}

#[tokio::test]
async fn the_probes_that_measure_the_error_are_new_each_time_that_a_matrix_is_opened() {
    let bench = Bench::new(&[]).await;
    // A matrix with fewer rows than probes is measured exactly, with nothing random.
    let tall = [operand(SIDE), operand(SIDE)].concat();
    let matrix = bench.matrices.store(bench.stage(json!({"a": tall})).await, None).await.unwrap().id;
    // What they expect of a product is all that differs between its secrets.
    let expected = async || {
        let open = bench.open_in(&bench.upkeep.open_matrices, &matrix).await;
        let expect = move || {
            let b = crate::Matrix::real(SIDE, 1, vec![0.5; SIDE]).unwrap();
            let probes = open.product_probes()?;
            let prepared = open.key.prepare(&b, open.plan().clone(), Some(&probes), Default::default())?;
            Ok::<_, Error>(prepared.secrets.expected)
        };
        crate::store::blocking(expect).await.unwrap()
    };
    let before = expected().await;
    assert!(expected().await == before);
    bench.upkeep.open_matrices.close(&matrix);
    assert!(expected().await != before);
}

#[tokio::test]
async fn the_least_recently_used_matrix_makes_way_and_one_too_large_is_still_opened() {
    let bench = Bench::new(&[]).await;
    let first = bench.store_matrix(json!({})).await;
    let second = bench.store_matrix(json!({})).await;
    let third = bench.store_matrix(json!({})).await;
    let plan = bench.open_in(&bench.upkeep.open_matrices, &first).await.plan().clone();
    let bytes_of_one = plan.memory_when_open().unwrap().next_multiple_of(1 << 10);
    let open_after = async |room: u64, uses: &[&MatrixId]| {
        // Open matrices have a quarter of the memory.
        let limits = Limits { max_memory: ByteSize(4 * room), ..bench.context.limits.clone() };
        let coordinator = Coordinator::start(bench.context.store.clone(), bench.context.clock.clone(), limits);
        let coordinator = coordinator.await.unwrap();
        for id in uses {
            bench.open_in(&coordinator.upkeep.open_matrices, id).await;
        }
        coordinator.upkeep.open_matrices.ids()
    };
    assert_eq!(open_after(bytes_of_one / 2, &[&first, &second]).await, std::slice::from_ref(&second));
    assert_eq!(open_after(2 * bytes_of_one, &[&first, &second, &first, &third]).await, [third, first]);
}

#[tokio::test]
async fn a_product_outlasts_the_eviction_of_its_matrix_and_no_binding_is_lost() {
    let bench = Bench::local(&[]).await;
    let workers = bench.hire::<3>().await;
    let matrix = bench.store_matrix(json!({})).await;
    let earlier = bench.begin(Route::InMemory, &matrix).await;
    bench.upkeep.open_matrices.close(&matrix);
    let later = bench.begin(Route::InMemory, &matrix).await;

    // The products now have a copy of the bindings each, and the later learns of them in the opposite order.
    let mut shares = Vec::new();
    for worker in &workers {
        let lease = bench.ask(worker).await.unwrap();
        bench.finish(worker, &lease).await;
        shares.push(lease.a.crc32);
    }
    for (worker, share) in workers.iter().zip(shares).rev() {
        let lease = bench.ask(worker).await.unwrap();
        assert_eq!(lease.a.crc32, share);
        bench.finish(worker, &lease).await;
    }
    bench.answer(earlier).await.unwrap();
    bench.answer(later).await.unwrap();
}

#[tokio::test]
async fn a_deleted_matrix_is_closed_at_every_coordinator() {
    let bench = Bench::new(&[]).await;
    let other = bench.twin().await;
    let kept = bench.store_matrix(json!({})).await;
    let deleted = bench.store_matrix(json!({})).await;
    for open_matrices in [&bench.upkeep.open_matrices, &other.upkeep.open_matrices] {
        bench.open_in(open_matrices, &kept).await;
        bench.open_in(open_matrices, &deleted).await;
    }
    bench.matrices.delete(&deleted).await.unwrap();
    other.upkeep.open_matrices.close_deleted().await.unwrap();
    assert_eq!(bench.upkeep.open_matrices.ids(), std::slice::from_ref(&kept));
    assert_eq!(other.upkeep.open_matrices.ids(), [kept]);
}
