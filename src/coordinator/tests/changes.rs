//! Rows are appended, replaced and deleted, and every product is of the matrix as it then is.

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::crew::{random_rows, rows_of};
use super::*;
use crate::protocol::ChosenRows;

const LEAKAGES: [f64; 2] = [1e-6, 0.0];

fn by_keys(keys: &[&str]) -> ChosenRows {
    ChosenRows { rows: None, keys: Some(keys.iter().map(|key| key.to_string()).collect()) }
}

#[tokio::test]
async fn changes_show_in_the_next_product_before_and_after_a_restart_and_a_renewal() {
    let rng = &mut StdRng::seed_from_u64(1);
    for leakage in LEAKAGES {
        let mut bench = Bench::new(&[]).await;
        let workers = bench.hire::<3>().await;
        let mut a = random_rows(40, 5, rng);
        let id = bench.store_body(json!({"a": a, "options": {"leakage": leakage, "renew": "manual"}})).await;
        bench.assert_is(&workers, &id, &a, rng).await;

        for round in 0..2 {
            let mut added = random_rows(3, 5, rng);
            added[0].iter_mut().for_each(|entry| *entry *= 1e200);
            assert_eq!(bench.write(&id, json!({"a": added})).await.unwrap().first, Some(a.len()));
            a.extend(added);
            let rows = [a.len() - 3, 7 + round];
            let replacements = random_rows(2, 5, rng);
            bench.write(&id, json!({"a": replacements, "options": {"rows": rows}})).await.unwrap();
            rows.into_iter().zip(replacements).for_each(|(row, entries)| a[row] = entries);
            let deleted = [round, 20 + round, a.len() - 1];
            bench.delete_rows(&id, &deleted).await;
            deleted.into_iter().for_each(|row| a[row].fill(0.0));

            let matrix = bench.describe(&id).await;
            assert_eq!((matrix.shape, matrix.pending_rows, matrix.deleted_rows), ([a.len(), 5], 6, 3 + 3 * round));
            bench.assert_is(&workers, &id, &a, rng).await;
            bench.restart().await;
            bench.assert_is(&workers, &id, &a, rng).await;

            bench.renew_now(&id).await;
            let matrix = bench.describe(&id).await;
            assert_eq!((matrix.pending_rows, matrix.plan.shape[0]), (0, a.len() - matrix.deleted_rows));
            assert_eq!((matrix.encodings, matrix.renewing), (4 + 2 * round as u64, false));
            bench.assert_is(&workers, &id, &a, rng).await;
        }
    }
}

#[tokio::test]
async fn an_appended_row_may_be_of_any_magnitude_and_fill_a_column_of_zeros() {
    let rng = &mut StdRng::seed_from_u64(2);
    let bench = Bench::new(&[]).await;
    let workers = bench.hire::<3>().await;
    let mut a = vec![vec![1.5, 0.0], vec![-2.5, 0.0]];
    let id = bench.store_body(json!({"a": a, "options": {"leakage": 0, "renew": "manual"}})).await;
    a.extend([vec![1e-200, 3e-200], vec![1e200, 3e200]]);
    bench.write(&id, json!({"a": a[2..]})).await.unwrap();
    bench.assert_is(&workers, &id, &a, rng).await;
}

#[tokio::test]
async fn a_matrix_outlasts_the_deletion_of_every_row() {
    let rng = &mut StdRng::seed_from_u64(3);
    for leakage in LEAKAGES {
        let bench = Bench::new(&[]).await;
        let workers = bench.hire::<3>().await;
        let id = bench.store_body(json!({"a": random_rows(2, 3, rng), "options": {"leakage": leakage}})).await;
        bench.delete_rows(&id, &[0, 1]).await;
        bench.renew_now(&id).await;
        let mut a = vec![vec![0.0; 3]; 2];
        bench.assert_is(&workers, &id, &a, rng).await;
        a.extend(random_rows(1, 3, rng));
        bench.write(&id, json!({"a": a[2..]})).await.unwrap();
        bench.assert_is(&workers, &id, &a, rng).await;
    }
}

#[tokio::test]
async fn real_and_complex_rows_and_bs_mix() {
    for leakage in LEAKAGES {
        let bench = Bench::new(&[]).await;
        let workers = bench.hire::<3>().await;
        let options = json!({"leakage": leakage, "renew": "manual"});
        let complex = bench.store_body(json!({"a": {"re": [[1, 2]], "im": [[3, 4]]}, "options": options})).await;
        bench.write(&complex, json!({"a": [[5, 6]]})).await.unwrap();
        bench.write(&complex, json!({"a": {"re": [[0, 1]], "im": [[1, 0]]}})).await.unwrap();
        let real = bench.store_body(json!({"a": [[1, 2]], "options": options})).await;
        bench.write(&real, json!({"a": [[5, 6]]})).await.unwrap();
        let refusal = bench.write(&real, json!({"a": {"re": [[0, 1]], "im": [[1, 0]]}})).await;
        assert_eq!(code(refusal), Some(Code::InvalidMatrix));

        let pair = json!({"re": [1, 0], "im": [0, 1]});
        let cases = [
            (&complex, json!([1, 10]), false, vec![21, 43, 65, 0, 10, 1]),
            (&complex, pair.clone(), false, vec![-3, 5, 5, 6, 0, 2]),
            (&complex, json!([1, 10, 100]), true, vec![51, 103, 162, 4]),
            (&complex, json!({"re": [0, 0, 0], "im": [1, 1, 1]}), true, vec![-4, 6, -4, 9]),
            (&real, pair.clone(), false, vec![1, 2, 5, 6]),
            (&real, pair, true, vec![1, 5, 2, 6]),
        ];
        for (id, b, is_transposed, wanted) in cases {
            let (file, _) = bench.with_crew(&workers, bench.multiply_file(id, b, is_transposed)).await.unwrap();
            assert_eq!(rows_of(&file).concat(), Vec::from_iter(wanted.into_iter().map(f64::from)));
        }
    }
}

#[tokio::test]
async fn a_refused_change_names_its_fault_and_leaves_no_trace() {
    let bench = Bench::new(&[]).await;
    let a = vec![vec![1.0, 2.0], vec![3.0, 4.0], vec![0.0, 0.0]];
    let options = json!({"renew": "manual"});
    let plain = bench.store_body(json!({"a": a, "options": options})).await;
    let keyed = bench.store_body(json!({"a": a, "keys": ["x", "y", "z"], "options": options})).await;
    bench.delete_rows(&plain, &[2]).await;
    let blobs = bench.blobs().await;
    let two = json!([[5, 6], [7, 8]]);
    let cases = [
        (&plain, json!({"a": [[1, 2, 3]]}), "has 2 columns"),
        (&plain, json!({"a": two, "options": {"rows": [0, 3]}}), "no row 3"),
        (&plain, json!({"a": two, "options": {"rows": [1, 1]}}), "row 1 is repeated"),
        (&plain, json!({"a": two, "options": {"rows": [0, 2]}}), "row 2 has been deleted"),
        (&plain, json!({"a": two, "options": {"rows": [0]}}), "has length 1"),
        (&plain, json!({"a": two, "options": {"leakage": 0}}), "leakage was settled"),
        (&plain, json!({"a": two, "keys": ["p", "q"]}), "has no keys"),
        (&keyed, json!({"a": two}), "send keys"),
        (&keyed, json!({"a": two, "keys": ["p", "p"]}), "\"p\" is repeated"),
        (&keyed, json!({"a": two, "keys": ["p"]}), "one key for each row"),
        (&keyed, json!({"a": two, "keys": ["p", "y"], "options": {"only_new": true}}), "row 1 has the key \"y\""),
        (&keyed, json!({"a": two, "keys": ["p", "y"], "options": {"rows": [0, 1]}}), "not both"),
    ];
    for (id, body, fault) in cases {
        let refusal = bench.write(id, body).await.unwrap_err();
        assert!(refusal.detail.contains(fault), "{refusal}");
        assert_eq!(bench.exported(id).await, a);
    }
    let refusal = bench.matrices.delete_rows(keyed.clone(), by_keys(&["x", "w"]), None).await.unwrap_err();
    assert!(refusal.detail.contains("no row has the key \"w\""), "{refusal}");
    assert_eq!((bench.exported(&keyed).await, bench.blobs().await), (a, blobs));
}

#[tokio::test]
async fn keys_follow_their_rows_and_a_deleted_one_can_be_used_again() {
    let mut bench = Bench::new(&[]).await;
    let id =
        bench.store_body(json!({"a": [[1], [2], [3]], "keys": ["c", "", "a"], "options": {"renew": "manual"}})).await;
    let changed = bench.write(&id, json!({"a": [[4], [5]], "keys": ["ü\"\n", "a"]})).await.unwrap();
    assert_eq!((changed.first, changed.appended, changed.replaced), (Some(3), 1, 1));
    bench.matrices.delete_rows(id.clone(), by_keys(&["c"]), None).await.unwrap();
    bench.write(&id, json!({"a": [[6]], "keys": ["c"]})).await.unwrap();
    bench.write(&id, json!({"a": [[7]], "options": {"rows": [1]}})).await.unwrap();

    for _ in 0..2 {
        bench.restart().await;
        let keys = bench.matrices.keys(&id).await.unwrap().try_collect::<Vec<_>>().await.unwrap().concat();
        assert_eq!(serde_json::from_slice::<Value>(&keys).unwrap(), json!([null, "", "a", "ü\"\n", "c"]));
        let found = bench.matrices.look_up(&id, by_keys(&["c", "b", "", "a"])).await.unwrap().items;
        let found: Vec<_> = found.into_iter().map(|item| item.map(|item| (item.row, item.entries[0]))).collect();
        assert_eq!(found, [Some((4, 6.0)), None, Some((1, 7.0)), Some((2, 5.0))]);
        bench.renew_now(&id).await;
    }
}

#[tokio::test]
async fn a_repeated_request_changes_nothing_more() {
    let bench = Bench::new(&[]).await;
    let id = bench.store_body(json!({"a": [[1]], "options": {"renew": "manual"}})).await;
    let append = async |entry: i32, key: &str| {
        bench.matrices.write_rows(id.clone(), bench.stage(json!({"a": [[entry]]})).await, Some(key.into())).await
    };
    for (key, first) in [("one", 1), ("two", 2), ("one", 1)] {
        assert_eq!(append(2, key).await.unwrap().first, Some(first));
    }
    assert_eq!(code(append(3, "one").await), Some(Code::IdempotencyKeyReused));
    for renewals in [true, false] {
        assert_eq!(bench.matrices.renew(&id, Some("three".into())).await.unwrap().renewing, renewals);
        if renewals {
            bench.run_renewal(&id).await;
        }
    }
    assert_eq!(bench.exported(&id).await, [[1.0], [2.0], [2.0]]);
}

#[tokio::test]
async fn changes_through_two_coordinators_at_once_each_get_their_own_rows() {
    let bench = Bench::new(&[]).await;
    let other = bench.twin().await;
    let id = bench.store_body(json!({"a": [[0]], "options": {"renew": "manual"}})).await;
    let append = async |entry: usize| {
        let matrices = [&bench.matrices, &other.matrices][entry % 2];
        let changed = matrices.write_rows(id.clone(), bench.stage(json!({"a": [[entry]]})).await, None).await;
        (changed.unwrap().first.unwrap(), entry as f64)
    };
    let appended = futures_util::future::join_all((1..=8).map(append)).await;
    let rows = bench.exported(&id).await;
    assert!(rows.len() == 9 && appended.into_iter().all(|(row, entry)| rows[row] == [entry]));
    assert_eq!(bench.blobs().await.len(), 2 + 8);
}

#[tokio::test]
async fn whole_numbers_in_pending_rows_are_exact_or_carry_a_warning() {
    let bench = Bench::new(&[]).await;
    let workers = bench.hire::<3>().await;
    let id = bench.store_body(json!({"a": [[1, 2]], "options": {"leakage": 0, "renew": "manual"}})).await;
    let large = (1_u64 << 30) + 1;
    bench.write(&id, json!({"a": [[large, 0]]})).await.unwrap();
    for (b, warnings) in [([3, 4], 0), ([large, 1], 1)] {
        for is_transposed in [false, true] {
            let b = if is_transposed { json!([b[1], b[0]]) } else { json!(b) };
            let (_, report) = bench.with_crew(&workers, bench.multiply_file(&id, b, is_transposed)).await.unwrap();
            assert_eq!(
                Vec::from_iter(report.warnings.iter().map(|warning| &warning.code)),
                vec!["inexact_integers"; warnings]
            );
        }
    }
}
