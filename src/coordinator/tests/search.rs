//! A search finds the very rows that scoring every one would, whatever the data and the engine.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::crew::{Rows, random_rows};
use super::routes::PATIENCE;
use super::*;
use crate::protocol::{Hits, MatrixId};

const METRICS: [&str; 3] = ["dot", "cosine", "l2"];
const WIDTH: usize = 24;

impl Bench {
    async fn search(&self, id: &MatrixId, queries: Value, options: Value) -> Result<Hits> {
        let options = serde_json::from_value(options).unwrap();
        let request =
            SearchRequest { matrix_id: id.clone(), queries: queries.to_string().into(), options, timeout: PATIENCE };
        self.matrices.search(request).await
    }
}

fn score(metric: &str, row: &[f64], query: &[f64]) -> f64 {
    let norm = |entries: &[f64]| entries.iter().fold(0.0, |norm: f64, entry| entry.hypot(norm));
    let pairs = row.iter().zip(query);
    match metric {
        "dot" => pairs.map(|(left, right)| left * right).sum(),
        "l2" => pairs.map(|(left, right)| (left - right).powi(2)).sum(),
        _ if norm(row) == 0.0 || norm(query) == 0.0 => 0.0,
        _ => pairs.map(|(left, right)| left / norm(row) * (right / norm(query))).sum(),
    }
}

/// The oracle adds in another order, so of two rows whose scores differ by a rounding, either may come first.
fn assert_best(hits: &Hits, a: &Rows, among: &[usize], queries: &Rows, metric: &str, top: usize) {
    let sign = if metric == "l2" { -1.0 } else { 1.0 };
    for ((rows, scores), query) in hits.rows.iter().zip(&hits.scores).zip(queries) {
        let mut wanted: Vec<_> = among.iter().map(|&row| score(metric, &a[row], query)).collect();
        wanted.sort_by(|left, right| (sign * right).total_cmp(&(sign * left)));
        wanted.truncate(top);
        assert_eq!(rows.len(), wanted.len());
        for ((row, found), wanted) in rows.iter().zip(scores).zip(wanted) {
            let is_close = |other: f64| (found - other).abs() <= 1e-12 * found.abs().max(f64::from(metric == "cosine"));
            assert!(among.contains(row) && is_close(wanted) && is_close(score(metric, &a[*row], query)), "{metric}");
        }
        let ranks: Vec<_> = scores.iter().zip(rows).map(|(score, row)| (-sign * score, row)).collect();
        assert!(ranks.is_sorted_by(|left, right| left < right), "{metric}");
    }
    assert_eq!(hits.rows.len(), queries.len());
}

/// Ways of making ordinary rows hard to tell apart by coarse scores.
fn spoil(kind: usize, rows: &mut Rows, rng: &mut StdRng) {
    let first = rows[0].clone();
    for (index, row) in rows.iter_mut().enumerate() {
        let size = 10_f64.powi(rng.random_range(-100..100));
        for (col, entry) in row.iter_mut().enumerate() {
            *entry = match kind {
                0 => *entry,
                1 => first[col] + 1e-7 * *entry,
                2 => *entry * size,
                3 => *entry * 10_f64.powi(col as i32 - 12),
                4 => (1.5 * *entry).round(),
                5 => 1e4 + *entry,
                _ => *entry * f64::from(index % 3 != 1 && col % 5 == index % 5),
            };
        }
    }
}

#[tokio::test]
async fn the_best_rows_are_exact_for_any_data_and_follow_every_change() {
    let rng = &mut StdRng::seed_from_u64(1);
    let bench = Bench::new(&[]).await;
    let workers = bench.hire::<3>().await;
    let engines = [
        json!({"leakage": 0, "accuracy": 0.2}),
        json!({"leakage": 0, "accuracy": 0.01}),
        json!({"leakage": 0}),
        json!({}),
    ];
    for (kind, mut options) in (0..7).flat_map(|kind| engines.clone().map(|options| (kind, options))) {
        let mut a = random_rows(300, WIDTH, rng);
        let mut queries = random_rows(3, WIDTH, rng);
        spoil(kind, &mut a, rng);
        spoil(kind, &mut queries, rng);
        options["renew"] = json!("manual");
        let id = bench.store_body(json!({"a": a[..290], "options": options})).await;
        bench.delete_rows(&id, &[0, 100]).await;
        if rng.random() {
            bench.renew_now(&id).await;
        }
        bench.write(&id, json!({"a": a[290..]})).await.unwrap();
        a[5].clone_from(&queries[0]);
        bench.write(&id, json!({"a": [a[5]], "options": {"rows": [5]}})).await.unwrap();

        let live: Vec<_> = (1..300).filter(|&row| row != 100).collect();
        let some = [295, 100, 5, 6, 7, 7, 200];
        for metric in METRICS {
            let all = bench.search(&id, json!(queries), json!({"metric": metric, "top": 7}));
            assert_best(&bench.with_crew(&workers, all).await.unwrap(), &a, &live, &queries, metric, 7);
            let filtered = bench.search(&id, json!(queries[0]), json!({"metric": metric, "among": some}));
            let hits = bench.with_crew(&workers, filtered).await.unwrap();
            assert_best(&hits, &a, &[5, 6, 7, 200, 295], &queries[..1].to_vec(), metric, 10);
        }
    }
}

#[tokio::test]
async fn the_workers_and_the_fallback_give_the_same_hits_with_ties_in_order() {
    let rng = &mut StdRng::seed_from_u64(2);
    let bench = Bench::new(&[]).await;
    let mut a = random_rows(9000, 4, rng);
    spoil(4, &mut a, rng);
    let keys: Vec<_> = (0..a.len()).map(|row| format!("doc/{row}")).collect();
    let options = json!({"leakage": 0, "accuracy": 0.01, "local_fallback": true});
    let id = bench.store_body(json!({"a": a, "keys": keys, "options": options})).await;
    let queries = json!([[1, 0, -1, 1], [0, 0, 0, 0], [0.5, 0.25, 0, 0]]);
    let workers = bench.hire::<3>().await;
    for metric in METRICS {
        let options = json!({"metric": metric, "top": 500});
        bench.pass(6).await;
        let local = bench.search(&id, queries.clone(), options.clone()).await.unwrap();
        bench.do_all_work(&workers).await;
        let by_workers = bench.with_crew(&workers, bench.search(&id, queries.clone(), options)).await.unwrap();
        assert!(local.warnings[0].code == "computed_locally" && by_workers.warnings.is_empty());
        assert!(local.rows == by_workers.rows && local.scores == by_workers.scores, "{metric}");
        assert_eq!(by_workers.keys.unwrap()[0][0], keys[by_workers.rows[0][0]]);
        assert!(metric == "l2" || by_workers.rows[1] == Vec::from_iter(0..500));
    }
}

#[tokio::test]
async fn a_lease_of_a_search_is_like_that_of_a_product_of_its_width() {
    let bench = Bench::new(&[]).await;
    let workers = bench.hire::<3>().await;
    let a = random_rows(30, 4, &mut StdRng::seed_from_u64(3));
    let id = bench.store_body(json!({"a": a, "options": {"leakage": 0, "accuracy": 0.01}})).await;
    let first_lease = async || {
        let lease = bench.poll(&workers[0], PATIENCE).await.unwrap();
        bench.serve(&workers[0], &lease).await;
        bench.do_all_work(&workers).await;
        json!([
            lease.a.cache_key,
            lease.b.shape,
            lease.result.shape,
            lease.moduli,
            lease.operations,
            lease.expires_in_seconds
        ])
    };
    let search = bench.search(&id, json!([[1, 2, 3, 4], [5, 6, 7, 8]]), json!({"metric": "l2", "among": [3]}));
    let (hits, of_search) = tokio::join!(search, first_lease());
    let (product, of_product) = tokio::join!(
        bench.multiply_file(&id, json!(a[..4].iter().map(|row| &row[..2]).collect::<Vec<_>>()), false),
        first_lease()
    );
    assert!(hits.unwrap().rows == [[3], [3]] && product.is_ok());
    assert_eq!(of_search, of_product);
}

#[tokio::test]
async fn what_cannot_be_searched_is_refused_with_its_cause_before_any_worker_is_asked() {
    let bench = Bench::new(&[]).await;
    let real = bench.store_body(json!({"a": vec![[1, 2]; 2000]})).await;
    let complex = bench.store_body(json!({"a": {"re": [[1, 2]], "im": [[3, 4]]}})).await;
    let cases = [
        (&real, json!([1, 2, 3]), json!({}), "each needs 2 entries"),
        (&real, json!({"re": [1, 2], "im": [3, 4]}), json!({}), "no order"),
        (&complex, json!([1, 2]), json!({}), "no order"),
        (&real, json!([1, 2]), json!({"top": 0}), "at least 1"),
        (&real, json!(vec![[1, 2]; 501]), json!({"top": u64::MAX}), "lower top"),
        (&real, json!([1, 2]), json!({"among": [2000]}), "no row 2000"),
        (&real, json!([1, 2]), json!({"among": ["x"]}), "has no keys"),
    ];
    for (id, queries, options, cause) in cases {
        let refusal = bench.search(id, queries, options).await.unwrap_err();
        assert!(refusal.detail.contains(cause), "{refusal}");
    }
    assert_eq!(bench.describe(&real).await.products, 0);

    let workers = bench.hire::<3>().await;
    for (options, found) in [(json!({"top": u64::MAX}), 2000), (json!({"among": []}), 0)] {
        let hits = bench.with_crew(&workers, bench.search(&real, json!([1, 2]), options)).await.unwrap();
        assert_eq!(hits.rows, [Vec::from_iter(0..found)]);
    }
}
