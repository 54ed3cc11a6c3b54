//! A file's row labels become a stored matrix's keys, and never fail a request or replace a row.

use super::routes::PATIENCE;
use super::*;
use crate::protocol::{MatrixId, RowsChanged, StoredMatrix};

const WORDS: &str = "the 1 2\n, 3 4\n1990 5 6\n";

impl Bench {
    /// A file, and perhaps the part `keys`.
    async fn stage_parts(&self, parts: &[&[u8]], options: Value) -> Upload {
        let mut admission = self.admission.permit_upload(None, None).await.unwrap();
        let mut files = Vec::new();
        for part in parts {
            files.push(admission.stage(Box::pin(stream::iter([Ok(Bytes::copy_from_slice(part))]))).await.unwrap());
        }
        Upload { files, options: Some(serde_json::from_value(options).unwrap()) }
    }

    async fn store_texts(&self, parts: &[&str], options: Value) -> StoredMatrix {
        let parts: Vec<_> = parts.iter().map(|part| part.as_bytes()).collect();
        self.matrices.store(self.stage_parts(&parts, options).await, None).await.unwrap()
    }

    async fn write_text(&self, id: &MatrixId, file: &str, options: Value) -> Result<RowsChanged> {
        self.matrices.write_rows(id.clone(), self.stage_parts(&[file.as_bytes()], options).await, None).await
    }

    /// Null if the matrix has none.
    async fn keys_of(&self, id: &MatrixId) -> Value {
        let Ok(keys) = self.matrices.keys(id).await else { return Value::Null };
        serde_json::from_slice(&keys.try_collect::<Vec<_>>().await.unwrap().concat()).unwrap()
    }
}

#[tokio::test]
async fn distinct_labels_become_keys_unless_keys_are_sent() {
    let bench = Bench::new(&[]).await;
    let long = format!("a,1\n{},2\n", "secret".repeat(700));
    let cases: [(&[&str], _, _, _); _] = [
        (&[WORDS], json!({}), json!(["the", ",", "1990"]), "are the matrix's keys"),
        (&[WORDS, r#"["x", "y", "z"]"#], json!({}), json!(["x", "y", "z"]), "as row labels"),
        (&["1\n2\n", r#"{"labels": ["x", "y"]}"#], json!({}), json!(["x", "y"]), "are the matrix's keys"),
        (&["1\n2\n", r#"{"labels": ["secret", "secret"]}"#], json!({}), Value::Null, "rows 0 and 1"),
        (&["secret,1\nb,2\nsecret,3\n"], json!({}), Value::Null, "no keys, since rows 0 and 2"),
        (&[&long], json!({}), Value::Null, "the label of row 1"),
        (&[",a\n0,1.5\n1,2.5\n"], json!({}), Value::Null, "as row labels"),
        (&["a,1,2\nb,3,4\n"], json!({"transpose_a": true}), Value::Null, "as row labels"),
    ];
    for (parts, options, keys, note) in cases {
        let matrix = bench.store_texts(parts, options).await;
        assert_eq!((matrix.has_keys, bench.keys_of(&matrix.id).await), (!keys.is_null(), keys));
        let notes = matrix.notes.join(". ");
        assert!(notes.contains(note) && !notes.contains("secret"), "{notes}");
    }
}

#[tokio::test]
async fn any_rows_can_be_appended_where_the_keys_came_from_labels() {
    let mut bench = Bench::new(&[]).await;
    let id = bench.store_texts(&["a,1\nrow 4,2\n"], json!({"renew": "manual"})).await.id;
    let appended = bench.write_text(&id, "b,3\nc,4\n", json!({})).await.unwrap();
    assert_eq!((appended.appended, appended.notes.len()), (2, 1));
    bench.renew_now(&id).await;
    bench.restart().await;
    for (file, cause) in [("5\n", "no label"), (",v\n0,6\n1,7\n", "no label"), ("a,8\nd,9\nd,10\n", "in use")] {
        let appended = bench.write_text(&id, file, json!({})).await.unwrap();
        assert!(appended.replaced == 0 && appended.notes.last().unwrap().contains(cause), "{:?}", appended.notes);
    }
    assert!(bench.write_text(&id, "e,0\na,0\n", json!({"only_new": true})).await.is_err());
    bench.write_text(&id, "x,-1\ny,-2\n", json!({"rows": [0, 1]})).await.unwrap();

    let keys = json!(["a", "row 4", "b", "c", "row 4+", "row 5", "row 6", "row 7", "d", "row 9"]);
    assert_eq!(bench.keys_of(&id).await, keys);
    assert_eq!(bench.exported(&id).await.concat(), [-1.0, -2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0]);
}

#[tokio::test]
async fn other_matrices_take_labelled_rows_on_their_own_terms() {
    let bench = Bench::new(&[]).await;
    let plain = bench.store_body(json!({"a": [[1]]})).await;
    let appended = bench.write_text(&plain, "a,2\na,3\n", json!({})).await.unwrap();
    assert_eq!(appended.notes.last().unwrap(), "kept no row labels, since the matrix has no keys");

    let keyed = bench.store_body(json!({"a": [[1]], "keys": ["a"]})).await;
    bench.write_text(&keyed, "b,2\nc,3\n", json!({})).await.unwrap();
    for (file, fault) in
        [("d,0\na,0\n", "replaces no row"), ("d,0\nd,0\n", "repeated"), (",v\n0,0\n1,0\n", "send keys")]
    {
        let refusal = bench.write_text(&keyed, file, json!({})).await.unwrap_err();
        assert!(refusal.detail.contains(fault), "{refusal}");
    }
    assert_eq!(bench.keys_of(&keyed).await, json!(["a", "b", "c"]));
    assert_eq!(bench.exported(&keyed).await, bench.exported(&plain).await);

    let upload = bench.stage_parts(&[WORDS.as_bytes()], json!({})).await;
    bench.matrices.replace(plain.clone(), upload, None).await.unwrap();
    assert_eq!(bench.keys_of(&plain).await, json!(["the", ",", "1990"]));
}

#[tokio::test]
async fn a_search_answers_with_words_and_takes_a_column_for_one_query() {
    let bench = Bench::new(&[]).await;
    let workers = bench.hire::<3>().await;
    for (file, keys) in [(WORDS, json!([["the"]])), ("a,1\nb,2\n", json!([["a"], ["b"]]))] {
        let matrix_id = bench.store_texts(&[file], json!({"leakage": 0})).await.id;
        let options = serde_json::from_value(json!({"top": 1})).unwrap();
        let request = SearchRequest { matrix_id, queries: "-1.0\n0.5\n".into(), options, timeout: PATIENCE };
        let hits = bench.with_crew(&workers, bench.matrices.search(request)).await.unwrap();
        assert_eq!(json!(hits.keys), keys);
    }
}

#[tokio::test]
async fn a_large_file_of_vectors_is_stored_from_where_it_lies() {
    let bench = Bench::new(&[]).await;
    let a: Vec<Vec<_>> = (0..4200).map(|row| (0..1000).map(|col| f64::from(row * 1000 + col)).collect()).collect();
    let words =
        |row: &Vec<f64>| [1000_u32].into_iter().chain(row.clone().into_iter().map(|entry| (entry as f32).to_bits()));
    let file: Vec<_> = a.iter().flat_map(words).flat_map(u32::to_le_bytes).collect();
    let upload = bench.stage_parts(&[&file], json!({"leakage": 0, "accuracy": 0.2})).await;
    let readers = vec![upload.files[0].read().unwrap()];
    let limits = bench.context.limits.matrix();
    let load = move || crate::coordinator::inputs::load_operand(readers, Some(Default::default()), Side::A, limits);
    assert_eq!(crate::store::blocking(load).await.unwrap().held_bytes, 0);
    let id = bench.matrices.store(upload, None).await.unwrap().id;
    let exported = bench.matrices.export(&id, crate::formats::Format::Npy).await.unwrap().1;
    let exported = exported.try_collect::<Vec<_>>().await.unwrap().concat();
    let entries = exported[crate::formats::npy::HEADER_BYTES..].as_chunks().0.iter();
    assert!(entries.map(|&word| f64::from(f32::from_le_bytes(word))).eq(a.concat()));
}
