//! A product is right, or carries a warning, on every route.

use std::path::PathBuf;

use reqwest::multipart::{Form, Part};

use crate::support::*;

const UNSAVABLE_A: &str = "1e20,1.5\n1.5,1e20\n";
const UNSAVABLE_B: &str = "1e-20,1.5\n1.5,1e-20\n";
/// So little that reading any B would take over an eighth of it, and so `multiply` runs as a hidden job.
const LITTLE_MEMORY: &str = "--max-memory=24MiB";

struct Crew {
    service: Service,
    _workers: Vec<Process>,
}

impl Crew {
    async fn of(service: Service) -> Self {
        let _workers = service.enrol(3).await.iter().map(|worker| service.run_worker(worker)).collect();
        Self { service, _workers }
    }

    async fn post(&self, path: &str, side: &'static str, file: &[u8], options: &Value) -> String {
        let form = Form::new().text("options", options.to_string()).part(side, Part::bytes(file.to_vec()));
        Reply::from(self.service.request("POST", path).multipart(form)).await.location()
    }

    async fn completed(&self, job: &str) -> Value {
        let job = self.service.get(&format!("{job}?wait=120")).await;
        assert_eq!(job["state"], "completed", "{job}");
        job
    }

    /// The header of the synchronous route, and a job of the same matrix.
    async fn stored_reports(&self, matrix: &str, b: &[u8]) -> [Value; 2] {
        let request = self.service.request("POST", &format!("{matrix}/multiply?timeout=120")).body(b.to_vec());
        let reply = Reply::from(request).await.expect(200);
        assert!(reply.headers.contains_key("sdmm-measured-error"));
        let job = self.post(&format!("{matrix}/jobs"), "b", b, &json!({})).await;
        [serde_json::from_str(reply.headers["sdmm-report"].to_str().unwrap()).unwrap(), self.completed(&job).await]
    }

    /// Those two, and an ordinary job.
    async fn reports(&self, a: impl AsRef<[u8]>, b: impl AsRef<[u8]>, options: Value) -> [Value; 3] {
        let matrix = self.post("/v1/matrices", "a", a.as_ref(), &options).await;
        let [header, stored_job] = self.stored_reports(&matrix, b.as_ref()).await;
        let job = Reply::from(self.service.job_request(a.as_ref().into(), b.as_ref().into(), &options)).await;
        [header, stored_job, self.completed(&job.location()).await]
    }

    fn kept_files(&self) -> Vec<PathBuf> {
        self.service.blob_files().into_iter().filter(|path| path.to_str().unwrap().contains(".data.")).collect()
    }
}

fn codes(report: &Value) -> Vec<&str> {
    report["warnings"].as_array().unwrap().iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

fn engines() -> [Value; 2] {
    [json!({}), json!({"leakage": 0})]
}

#[tokio::test]
async fn what_no_scaling_saves_is_named_on_every_route_in_both_engines() {
    for flags in [&[][..], &[LITTLE_MEMORY]] {
        let crew = Crew::of(Service::start(flags).await).await;
        let named_code = json!({"scheme": "dft", "partitions": [1]});
        for options in engines().into_iter().chain([named_code]) {
            for report in crew.reports(UNSAVABLE_A, UNSAVABLE_B, options).await {
                assert_eq!(codes(&report), ["doubtful_entries"], "{report}");
                let detail = report["warnings"][0]["detail"].as_str().unwrap();
                assert!(detail.contains("row 1, column 1") || detail.contains("row 2, column 2"), "{detail}");
            }
        }
    }
}

#[tokio::test]
async fn a_few_lost_entries_are_found_in_inputs_that_are_read_by_the_row() {
    let crew = Crew::of(Service::start(&[]).await).await;
    let (mut a, mut b) = Table::pair([300, 200, 250]);
    for (line, large) in [(270, 0), (271, 1)] {
        a.entries[line * 200 + large] = 1e40;
        b.entries[large * 250 + line - 100] = 1e-40;
    }
    for options in engines() {
        for report in crew.reports(a.npy(), b.npy_by_columns(), options).await {
            assert_eq!(codes(&report), ["doubtful_entries"], "{report}");
        }
    }
}

#[tokio::test]
async fn ordinary_products_and_true_zeros_get_no_warning() {
    let crew = Crew::of(Service::start(&[]).await).await;
    let (a, b) = Table::pair([200, 150, 200]);
    for options in engines() {
        let ordinary = crew.reports(a.npy(), b.npy(), options.clone()).await;
        let orthogonal = crew.reports("0.6,0.8\n-0.8,0.6\n", "0.6,-0.8\n0.8,0.6\n", options.clone()).await;
        for report in ordinary.iter().chain(&orthogonal) {
            assert_eq!([&report["warnings"], &report["notes"]], [&json!([]); 2], "{options}");
        }
        for report in crew.reports("0.5,0\n0,0.5\n", "0.5,0\n0,0.5\n", options.clone()).await {
            assert_eq!(report["warnings"], json!([]));
            assert_eq!(report["notes"].to_string().contains("all zero"), options["leakage"] != 0, "{report}");
        }
    }
}

#[tokio::test]
async fn whole_numbers_at_zero_leakage_are_exact_or_get_a_warning() {
    let crew = Crew::of(Service::start(&[]).await).await;
    for (a, b, precision, wanted) in [
        ("94906265", "94906265", "f64", &[][..]),
        ("1073741825", "1073741825", "f64", &["inexact_integers"]),
        ("9999999967,-9999999966", "999999937\n999999937", "f32", &["inexact_integers"]),
    ] {
        let options = json!({"leakage": 0, "precision": precision, "max_error": 1e3});
        for report in crew.reports(a, b, options).await {
            assert_eq!(codes(&report), wanted, "{a}: {report}");
        }
    }
}

#[tokio::test]
async fn an_integer_that_is_rounded_on_reading_gets_a_warning() {
    let crew = Crew::of(Service::start(&[]).await).await;
    let large = (1_i64 << 53) + 1;
    for file in [
        npy_file("<i8", "False", &[1, 1], &large.to_le_bytes()),
        npy_file("<u8", "False", &[1, 1], &u64::MAX.to_le_bytes()),
        format!("{large}\n").into(),
        format!("[[{large}]]").into(),
        format!("%%MatrixMarket matrix array integer general\n1 1\n{large}\n").into(),
    ] {
        let in_a = crew.reports(&file, "0.5", json!({"leakage": 0})).await;
        let in_b = crew.reports("0.5", &file, json!({})).await;
        for (reports, side) in [(in_a, "in A"), (in_b, "in B")] {
            for report in reports {
                assert_eq!(codes(&report), ["inexact_integers"], "{report}");
                assert!(report["warnings"][0]["detail"].as_str().unwrap().contains(side), "{report}");
            }
        }
    }
}

#[tokio::test]
async fn the_header_has_bs_notes_and_the_error_relative_to_the_product() {
    for flags in [&[][..], &[LITTLE_MEMORY]] {
        let crew = Crew::of(Service::start(flags).await).await;
        for report in crew.reports("1,1\n", "größe\n1\n-0.999999999\n", json!({"max_error": 1e-6})).await {
            assert!(report["notes"][0].as_str().unwrap().starts_with("B: "), "{report}");
            assert!(report["relative_error"].as_f64().unwrap() > 1e-6);
            assert_eq!(codes(&report), ["relative_error"]);
        }
    }
}

#[tokio::test]
async fn a_is_kept_by_rows_in_its_own_precision_until_it_is_deleted() {
    let mut crew = Crew::of(Service::start_local(&[]).await).await;
    let singles = [1.5_f32, 2.5, 0.1, 4.5, 5.5, 6.5];
    let file = npy_file("<f4", "False", &[2, 3], bytemuck::cast_slice(&singles));
    let matrix = crew.post("/v1/matrices", "a", &file, &json!({"transpose_a": true})).await;
    let transposed = [0, 3, 1, 4, 2, 5].map(|at| singles[at]);
    // A start sweeps away the blobs that no row names.
    crew.service.crash().await;
    let kept = std::fs::read(&crew.kept_files()[0]).unwrap();
    assert_eq!(kept, npy_file("<f4", "False", &[3, 2], bytemuck::cast_slice(&transposed)));

    crew.stored_reports(&matrix, b"0.5\n0.25\n").await;
    eventually("the job's B to go", async || (crew.kept_files().len() == 1).then_some(())).await;
    crew.service.call("DELETE", &matrix).await.expect(204);
    eventually("A to go", async || crew.kept_files().is_empty().then_some(())).await;
}

#[tokio::test]
async fn the_kept_matrix_counts_against_max_stored() {
    let service = Service::start_local(&["--max-stored=1MiB"]).await;
    service.store(&Table::random(100, 100, 1), json!({})).await;
    let on_disk: u64 = service.blob_files().iter().map(|file| file.metadata().unwrap().len()).sum();
    assert!(on_disk > 4 * 100 * 100 * 8);
    let metrics = service.call("GET", "/metrics").await.text();
    assert!(
        metrics.lines().any(|line| line.contains("stored_bytes") && line.ends_with(&format!(" {on_disk}"))),
        "{metrics}"
    );
}

#[tokio::test]
async fn once_its_kept_copy_is_damaged_a_matrix_says_what_it_cannot_check_and_then_fails() {
    let mut crew = Crew::of(Service::start_local(&[]).await).await;
    let matrix = crew.post("/v1/matrices", "a", UNSAVABLE_A.as_bytes(), &json!({"leakage": 0})).await;
    crew.stored_reports(&matrix, b"0.5\n0.25\n").await;
    std::fs::write(&crew.kept_files()[0], "damaged").unwrap();
    for report in crew.stored_reports(&matrix, UNSAVABLE_B.as_bytes()).await {
        assert_eq!(codes(&report), ["doubtful_entries"], "{report}");
        assert!(report["warnings"][0]["detail"].as_str().unwrap().contains("can no longer be read"), "{report}");
    }

    crew.service.crash().await;
    let request = crew.service.request("POST", &format!("{matrix}/multiply")).body("0.5\n0.25\n");
    Reply::from(request).await.problem(500, "storage_damaged");
    let failure = &crew.service.get(&matrix).await["failure"];
    assert!(failure["detail"].as_str().unwrap().ends_with("store this matrix again"), "{failure}");
}

#[tokio::test]
async fn the_commands_print_warnings_on_standard_error() {
    let crew = Crew::of(Service::start_local(&[]).await).await;
    let service = &crew.service;
    for (name, text) in [("token", OWNER_TOKEN), ("a.csv", UNSAVABLE_A), ("b.csv", UNSAVABLE_B)] {
        std::fs::write(service.dir().join(name), text).unwrap();
    }
    let warns = |line: &str| {
        let mut command = sdmm(service.dir(), line.split(' '));
        let output = command.args(["--token-file", "token", "--server", &service.url]).output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{line}: {stderr}");
        stderr.lines().any(|line| line.starts_with("WARNING") && line.ends_with("(doubtful_entries)"))
    };
    assert!(warns("multiply a.csv b.csv"));
    assert!(!warns("matrices add a.csv --name a"));
    assert!(warns("matrices multiply a b.csv"));
    let job = service.get("/v1/jobs").await["items"][0]["id"].take();
    for action in ["show", "show --json", "fetch"] {
        assert!(warns(&format!("jobs {action} {}", job.as_str().unwrap())), "{action}");
    }
}
