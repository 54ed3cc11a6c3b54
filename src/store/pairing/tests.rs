use std::path::Path;

use super::verdict::{Contents, judge_contents};
use super::*;
use crate::store::test_backend;

fn job(digit: char) -> String {
    format!("j_{}", digit.to_string().repeat(32))
}

/// `"1.product"` is a blob of job 1.
fn keys<Keys: FromIterator<String>>(short: &[&str]) -> Keys {
    short.iter().map(|key| format!("{}{}.0", job(key.chars().next().unwrap()), &key[1..])).collect()
}

#[test]
fn unstamped_data_is_adopted_only_if_a_crash_explains_what_does_not_match() {
    use Mismatch::*;
    use Verdict::*;
    let together = true;
    let apart = false;
    for (named, stored, deleted_jobs, share_a_directory, wanted) in [
        (&[][..], &[][..], 0, apart, Allowed),
        (&["1.product", "2.shares"], &["1.product", "2.shares", "2.result"], 0, apart, Allowed),
        (&["1.product", "2.product"], &["1.product"], 0, apart, Allowed),
        (&["1.product"], &["1.product", "9.input"], 0, apart, Allowed),
        (&["1.product"], &["1.product", "9.shares", "9.result"], 1, apart, Allowed),
        (&[], &["9.input"], 0, together, Allowed),
        (&[], &["9.input"], 1, apart, Allowed),
        (&[], &["9.product"], 1, together, Allowed),
        (&[], &["9.input"], 0, apart, Refused(OtherDatabase)),
        (&[], &["9.product"], 0, together, Refused(OtherDatabase)),
        (&[], &["9.product"], 5, apart, Refused(OtherDatabase)),
        (&["1.product"], &["1.product", "8.product", "9.product"], 1, apart, Refused(OtherDatabase)),
        (&["1.product"], &[], 0, together, Refused(OtherStore)),
        (&["1.product"], &["9.product"], 5, apart, Refused(Both)),
    ] {
        let contents = Contents {
            stored_keys: keys(stored),
            named_keys: keys(named),
            jobs: named.iter().map(|key| job(key.chars().next().unwrap())).collect(),
            deleted_jobs,
            was_used: deleted_jobs + named.len() > 0,
            share_a_directory,
        };
        assert_eq!(judge_contents(&contents), wanted, "{named:?} {stored:?} {deleted_jobs} {share_a_directory}");
    }
    let not_ours = Contents { stored_keys: vec!["notes.from.someone".into()], ..Contents::default() };
    assert_eq!(judge_contents(&not_ours), Allowed);
}

async fn fresh(scratch: &Path, name: &str) -> Location {
    let (database_url, bucket) = test_backend::fresh().await;
    let folder = reqwest::Url::from_file_path(scratch.join(format!("{name}-blobs"))).unwrap();
    Location { data_dir: scratch.join(name), database_url, blob_url: Some(bucket.unwrap_or(folder.into())) }
}

async fn opens(location: &Location) -> Result<(), String> {
    let store = Store::open(location).await.map_err(|error| error.to_string())?;
    store.probe().await.unwrap();
    store.close().await;
    Ok(())
}

async fn has_tables(location: &Location) -> bool {
    let Some(database) = ExistingDatabase::open(location).await.unwrap() else { return false };
    !database.rows::<(i64,)>("counters", "SELECT value FROM counters").await.unwrap().is_empty()
}

#[tokio::test]
async fn a_half_opens_with_no_other_half_than_its_own_until_forced() {
    let scratch = tempfile::tempdir().unwrap();
    let first = fresh(scratch.path(), "first").await;
    let second = fresh(scratch.path(), "second").await;
    let crossed = Location { blob_url: first.blob_url.clone(), ..second.clone() };
    opens(&first).await.unwrap();
    assert!(opens(&crossed).await.unwrap_err().contains("belongs to another database"));
    assert!(!has_tables(&second).await && has_tables(&first).await);

    let no_database_url = Location { data_dir: scratch.path().join("third"), database_url: None, ..first.clone() };
    assert!(opens(&no_database_url).await.unwrap_err().contains("Pass the --database-url"));
    assert!(!no_database_url.data_dir.join("sdmm.sqlite").exists());

    opens(&second).await.unwrap();
    assert!(opens(&crossed).await.unwrap_err().contains("different deployments"));
    let refusal = opens(&Location { blob_url: None, ..first.clone() }).await.unwrap_err();
    assert!(refusal.contains("Pass the --blob-url") && !refusal.contains("postgres://"), "{refusal}");
    opens(&first).await.unwrap();

    Store::force_pair(&crossed).await.unwrap();
    opens(&crossed).await.unwrap();
    assert!(opens(&first).await.is_err() && opens(&second).await.is_err());
}

#[tokio::test]
async fn a_pairing_cut_short_at_any_step_is_finished_by_the_next_start() {
    let scratch = tempfile::tempdir().unwrap();
    for (name, undo, store_is_stamped) in [
        ("migrated", "DELETE FROM deployment", false),
        ("named", "UPDATE deployment SET paired = 0", false),
        ("stamped", "UPDATE deployment SET paired = 0", true),
    ] {
        let location = fresh(scratch.path(), name).await;
        let store = Store::open(&location).await.unwrap();
        let mut sql = store.write().await.unwrap();
        sql.execute(query!(undo)).await.unwrap();
        sql.commit().await.unwrap();
        if !store_is_stamped {
            store.blobs.remove_stamp(&store.blobs.stamps().await.unwrap()[0]).await.unwrap();
        }
        store.close().await;
        drop(store);

        opens(&location).await.unwrap();
        assert!(opens(&Location { blob_url: None, ..location }).await.is_err(), "{name}");
    }
}

#[tokio::test]
async fn two_databases_that_start_together_never_both_get_one_store() {
    let scratch = tempfile::tempdir().unwrap();
    for round in 0..5 {
        let first = fresh(scratch.path(), &format!("first{round}")).await;
        let second = fresh(scratch.path(), &format!("second{round}")).await;
        let second = Location { blob_url: first.blob_url.clone(), ..second };
        let together = tokio::join!(opens(&first), opens(&second));
        assert!(together.0.is_err() || together.1.is_err());
        assert_ne!(opens(&first).await.is_ok(), opens(&second).await.is_ok());
    }
}

#[cfg(feature = "postgres")]
#[tokio::test]
#[ignore = "needs the servers of .ci/with-services"]
async fn coordinators_that_start_together_agree_on_one_id_and_one_store() {
    let scratch = tempfile::tempdir().unwrap();
    for round in 0..5 {
        let location = fresh(scratch.path(), &format!("shared{round}")).await;
        let staggered = (0..3).map(async |turn| {
            tokio::time::sleep(std::time::Duration::from_millis(20 * round * turn)).await;
            opens(&location).await
        });
        futures_util::future::try_join_all(staggered).await.unwrap();

        let first = Location { blob_url: None, ..fresh(scratch.path(), &format!("first{round}")).await };
        let second = Location { data_dir: scratch.path().join(format!("second{round}")), ..first.clone() };
        let together = tokio::join!(opens(&first), opens(&second));
        assert_ne!(together.0.is_ok(), together.1.is_ok());
    }
}
