//! What is held in memory of stored matrices: when probes are drawn again, and what eviction may and may not lose.

use super::routes::{ROUTES, Route};
use super::*;
use crate::coding::ShareProbes;
use crate::coordinator::open_matrices::OpenMatrix;
use crate::protocol::MatrixId;

impl Bench {
    async fn open_in(&self, open_matrices: &OpenMatrices, id: &MatrixId) -> Arc<OpenMatrix> {
        let record = self.context.store.read().await.unwrap().matrix(id).await.unwrap().unwrap();
        open_matrices.open(record).await.unwrap()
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
        let matrix = bench.open_in(&bench.matrices.open_matrices, matrix).await;
        matrix.check(&bench.context.store.blobs, self.share, check).await.unwrap().unwrap()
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
async fn the_least_recently_used_matrix_makes_way_and_one_too_large_is_still_opened() {
    let bench = Bench::new(&[]).await;
    let first = bench.store_matrix(json!({})).await;
    let second = bench.store_matrix(json!({})).await;
    let third = bench.store_matrix(json!({})).await;
    let open_after = async |most_bytes, uses: &[&MatrixId]| {
        let open_matrices = OpenMatrices::new(bench.context.store.clone(), most_bytes);
        for id in uses {
            bench.open_in(&open_matrices, id).await;
        }
        open_matrices.ids()
    };
    assert_eq!(open_after(0, &[&first, &second]).await, std::slice::from_ref(&second));

    // Each step is too small to go from room for one to room for three.
    let mut room_for_two = 1000;
    while open_after(room_for_two, &[&first, &second]).await.len() < 2 {
        room_for_two += room_for_two / 3;
    }
    assert_eq!(open_after(room_for_two, &[&first, &second, &first, &third]).await, [third, first]);
}

#[tokio::test]
async fn a_product_outlasts_the_eviction_of_its_matrix_and_no_binding_is_lost() {
    let bench = Bench::local(&[]).await;
    let workers = bench.hire::<3>().await;
    let matrix = bench.store_matrix(json!({})).await;
    let earlier = bench.begin(Route::InMemory, &matrix).await;
    bench.matrices.open_matrices.close(&matrix);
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
    for open_matrices in [&bench.matrices.open_matrices, &other.matrices.open_matrices] {
        bench.open_in(open_matrices, &kept).await;
        bench.open_in(open_matrices, &deleted).await;
    }
    bench.matrices.delete(&deleted).await.unwrap();
    other.matrices.open_matrices.close_deleted().await.unwrap();
    assert_eq!(bench.matrices.open_matrices.ids(), std::slice::from_ref(&kept));
    assert_eq!(other.matrices.open_matrices.ids(), [kept]);
}
