//! When a stored matrix gets a fresh encoding, and what becomes of the old one and of the products that were using it.

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::crew::{is_product, random_rows, rows_of};
use super::routes::{ROUTES, Route};
use super::*;
use crate::coordinator::encodings::Watch;
use crate::protocol::MatrixId;

impl Bench {
    /// Leaves ann, cat and dan present. Cat and dan hold the same share, and bob has left with another.
    async fn spoil_the_matching(&self, options: Value) -> (MatrixId, [WorkerRow; 3]) {
        let [ann, bob, cat, dan] = self.named(["ann", "bob", "cat", "dan"]).await;
        let id = self.store_matrix(options).await;
        for crew in [[&ann, &bob, &cat], [&ann, &bob, &dan]] {
            self.pass(6).await;
            let job = self.post_product(&id, &operand(SIDE), false).await;
            self.do_all_work(&crew.map(WorkerRow::clone)).await;
            self.assert_completes(&job).await;
        }
        self.pass(6).await;
        let present = [ann, cat, dan];
        self.do_all_work(&present).await;
        assert_eq!(self.describe(&id).await.margin, -1);
        (id, present)
    }
}

#[tokio::test]
async fn at_zero_leakage_it_renews_itself_after_ten_seconds_and_the_stuck_product_finishes() {
    let bench = Bench::new(&[]).await;
    let (id, present) = bench.spoil_the_matching(json!({"leakage": 0})).await;
    let job = bench.post_product(&id, &operand(SIDE), false).await;
    let watch = &mut Watch::default();
    bench.live(10, &present, watch).await;
    let matrix = bench.describe(&id).await;
    let waiting_for = matrix.waiting_for.unwrap();
    assert!(matrix.encodings == 1 && waiting_for.contains("it would help to start bob;"), "{waiting_for}");

    bench.live(30, &present, watch).await;
    bench.assert_completes(&job).await;
    let matrix = bench.describe(&id).await;
    assert_eq!((matrix.encodings, matrix.margin, matrix.leakage_bits), (2, 0, 0.0));
    assert_eq!(bench.blobs().await, ["data", "product", "product", "product", "shares"]);
}

#[tokio::test]
async fn a_holder_whose_share_another_has_taken_over_is_not_asked_for() {
    let bench = Bench::new(&[]).await;
    let (id, [ann, _cat, dan]) = bench.spoil_the_matching(json!({})).await;
    bench.pass(6).await;
    bench.do_all_work(&[ann, dan]).await;
    let matrix = bench.describe(&id).await;
    let waiting_for = matrix.waiting_for.unwrap();
    assert!(waiting_for.contains("it would help to start bob;"), "{waiting_for}");
    assert!(["ann", "cat", "dan"].iter().all(|name| !waiting_for.contains(name)), "{waiting_for}");
    let mut holders: Vec<_> = matrix.shares.iter().flat_map(|share| &share.named_holders).collect();
    holders.sort_by_key(|holder| &holder.name);
    let holders: Vec<_> = holders.into_iter().map(|holder| (holder.name.as_str(), holder.online)).collect();
    assert_eq!(holders, [("ann", true), ("bob", false), ("cat", false), ("dan", true)]);
}

#[tokio::test]
async fn an_analog_matrix_waits_for_its_owners_word_and_counts_what_it_leaks() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let (id, present) = bench.spoil_the_matching(json!({})).await;
        let of_one_matrix = bench.describe(&id).await.leakage_bits / 3.0;
        let mut asked = bench.begin(route, &id).await;
        let watch = &mut Watch::default();
        bench.live(20, &present, watch).await;
        let matrix = bench.describe(&id).await;
        assert!(matrix.encodings == 1 && matrix.waiting_for.unwrap().contains("renew the matrix"), "{route:?}");

        bench.renew_now(&id).await;
        bench.live(2, &present, watch).await;
        if route == Route::InMemory {
            bench.decode_in_vain(&mut asked).await;
        }
        bench.live(2, &present, watch).await;
        bench.answer(asked).await.unwrap();
        // A twice, the first two Bs, and the stuck one twice. They are all of one size.
        assert!((bench.describe(&id).await.leakage_bits / of_one_matrix - 6.0).abs() < 1e-9, "{route:?}");
    }
}

#[tokio::test]
async fn nothing_is_renewed_for_too_few_workers_or_for_a_holder_who_comes_back() {
    let bench = Bench::new(&[]).await;
    let [bob] = bench.named(["other"]).await;
    let (id, present) = bench.spoil_the_matching(json!({"leakage": 0})).await;
    let watch = &mut Watch::default();
    bench.live(30, &present[..2], watch).await;
    bench.live(8, &present, watch).await;
    bench.live(30, &[&present[..], &[bob]].concat(), watch).await;
    assert_eq!(bench.describe(&id).await.encodings, 1);
}

#[tokio::test]
async fn a_holder_who_is_present_and_never_delivers_does_not_keep_it_from_renewing() {
    let bench = Bench::new(&[]).await;
    let (id, honest) = bench.spoil_the_matching(json!({"leakage": 0})).await;
    let [staller] = bench.hire().await;
    let job = bench.post_product(&id, &operand(SIDE), false).await;
    let watch = &mut Watch::default();
    for _ in 0..90 {
        bench.poll(&staller, Duration::ZERO).await;
        bench.live(1, &honest, watch).await;
    }
    bench.assert_completes(&job).await;
    assert_eq!(bench.describe(&id).await.encodings, 2);
}

#[tokio::test]
async fn a_product_in_flight_finishes_on_the_old_encoding_which_is_then_erased() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let workers = bench.hire::<3>().await;
        let id = bench.store_matrix(json!({})).await;
        let asked = bench.begin(route, &id).await;
        bench.work(&workers[..2]).await;
        let replacement = bench.stage(json!({"a": [[1, 2]]})).await;
        assert_eq!(bench.matrices.replace(id.clone(), replacement, None).await.unwrap().shape, [1, 2]);
        let wanted_shares = async || bench.leases.wanted_shares(&workers[0].id).await.unwrap().cache_keys.len();
        bench.upkeep.encodings.review(&mut Watch::default()).await.unwrap();
        assert_eq!(wanted_shares().await, 1, "{route:?}");

        bench.work(&workers[2..]).await;
        bench.answer(asked).await.unwrap();
        bench.upkeep.encodings.review(&mut Watch::default()).await.unwrap();
        assert_eq!(wanted_shares().await, 0, "{route:?}");
        assert_eq!(bench.blobs().await.iter().filter(|kind| *kind != "product").count(), 2, "{route:?}");
    }
}

#[tokio::test]
async fn new_contents_keep_the_name_and_the_options_and_fence_out_a_renewal() {
    let bench = Bench::new(&[]).await;
    let options = json!({"name": "docs", "leakage": 0, "accuracy": 0.01, "local_fallback": true, "transpose_a": true});
    let id = bench.store_body(json!({"a": [[1.5, 2]], "options": options})).await;
    bench.matrices.renew(&id, None).await.unwrap();
    let claimed = bench.upkeep.encodings.try_claim(&id).await.unwrap().unwrap();
    let replace = async |body| bench.matrices.replace(id.clone(), bench.stage(body).await, None).await;
    let matrix = replace(json!({"a": [[3.5, 4, 5]]})).await.unwrap();
    assert_eq!((matrix.name.as_deref(), matrix.plan.leakage, matrix.plan.max_error), (Some("docs"), 0.0, 0.01));
    assert!(matrix.local_fallback && !matrix.renewing);
    bench.upkeep.encodings.renew(&claimed).await;
    assert_eq!(bench.exported(&id).await, [[3.5, 4.0, 5.0]]);
    assert_eq!(bench.blobs().await, ["data", "shares"]);

    assert_eq!(code(replace(json!({"a": [[1]], "options": {"name": "other"}})).await), Some(Code::InvalidOptions));
    let matrix = replace(json!({"a": [[1]], "options": {"leakage": 1e-6, "local_fallback": false}})).await.unwrap();
    assert!(!matrix.local_fallback && matrix.renew == crate::protocol::Renew::Manual);
}

#[tokio::test]
async fn changes_during_a_renewal_stay_pending_and_no_second_coordinator_joins_in() {
    let rng = &mut StdRng::seed_from_u64(1);
    let bench = Bench::new(&[]).await;
    let other = bench.twin().await;
    let workers = bench.hire::<3>().await;
    let mut a = random_rows(16, 3, rng);
    let id = bench.store_body(json!({"a": a, "options": {"leakage": 0}})).await;
    for (count, is_due) in [(2, false), (1, true)] {
        a.extend(random_rows(count, 3, rng));
        bench.write(&id, json!({"a": a[a.len() - count..]})).await.unwrap();
        assert_eq!(bench.describe(&id).await.renewing, is_due);
    }
    let claimed = bench.upkeep.encodings.try_claim(&id).await.unwrap().unwrap();
    assert!(other.upkeep.encodings.try_claim(&id).await.unwrap().is_none());
    bench.delete_rows(&id, &[17]).await;
    a[17].fill(0.0);
    bench.upkeep.encodings.renew(&claimed).await;
    let matrix = bench.describe(&id).await;
    assert_eq!((matrix.encodings, matrix.pending_rows, matrix.renewing), (2, 1, false));
    bench.assert_is(&workers, &id, &a, rng).await;
}

#[tokio::test]
async fn a_renewal_without_room_says_so_and_the_old_encoding_serves() {
    let bench = Bench::new(&["--max-stored=150KiB"]).await;
    let workers = bench.hire::<3>().await;
    // Whole numbers keep the upload, which also takes room, small.
    let a: Vec<Vec<_>> = (0..60).map(|row| (0..50).map(|col| f64::from(row * col % 7)).collect()).collect();
    let id = bench.store_body(json!({"a": a})).await;
    bench.renew_now(&id).await;
    let matrix = bench.describe(&id).await;
    assert_eq!((matrix.renewing, matrix.encodings), (false, 1));
    assert!(matrix.renewal_failure.unwrap().detail.contains("--max-stored"));
    let b = vec![vec![0.5]; 50];
    let (file, _) = bench.with_crew(&workers, bench.multiply_file(&id, json!(b), false)).await.unwrap();
    assert!(is_product(&rows_of(&file), &a, &b));
}

#[tokio::test]
async fn after_a_restore_a_renewal_lets_new_workers_join() {
    let mut bench = Bench::new(&[]).await;
    let id = bench.store_matrix(json!({"leakage": 0})).await;
    bench.context.store.mark_as_restored().await.unwrap();
    bench.restart().await;
    let newcomers = bench.hire::<3>().await;
    let job = bench.post_product(&id, &operand(SIDE), false).await;
    bench.do_all_work(&newcomers).await;
    assert_eq!(bench.describe(&id).await.margin, -3);
    bench.live(20, &newcomers, &mut Watch::default()).await;
    bench.assert_completes(&job).await;
    assert!(bench.describe(&id).await.notes.is_empty());
}

#[tokio::test]
async fn the_local_fallback_answers_on_every_route_and_says_so() {
    let rng = &mut StdRng::seed_from_u64(3);
    let bench = Bench::new(&[]).await;
    let mut a = random_rows(6, 4, rng);
    let id = bench.store_body(json!({"a": a, "options": {"local_fallback": true}})).await;
    bench.delete_rows(&id, &[2]).await;
    a[2].fill(0.0);
    let watch = &mut Watch::default();
    bench.pass(6).await;
    for (a, is_transposed) in [(&a, false), (&super::crew::transposed(&a), true)] {
        let b = random_rows(a[0].len(), 3, rng);
        let is_done = std::cell::Cell::new(false);
        let request = async {
            let answer = bench.multiply_file(&id, json!(b), is_transposed).await;
            is_done.set(true);
            answer
        };
        let upkeep = async {
            while !is_done.get() {
                bench.upkeep.review_jobs(&mut Default::default()).await.unwrap();
                bench.do_coding().await;
            }
        };
        let (file, report) = tokio::join!(request, upkeep).0.unwrap();
        assert!(is_product(&rows_of(&file), a, &b) && report.warnings[0].code == "computed_locally");

        let job = bench.post_product(&id, &b, is_transposed).await;
        bench.live(2, &[], watch).await;
        assert!(is_product(&bench.product_of(&job).await, a, &b));
        assert_eq!(bench.jobs.job(&job).await.unwrap().warnings[0].code, "computed_locally");
    }

    let workers = bench.hire::<3>().await;
    bench.do_all_work(&workers).await;
    bench.assert_is(&workers, &id, &a, rng).await;
}
