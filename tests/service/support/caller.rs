//! Someone with a token.

use reqwest::header::HeaderMap;
use reqwest::multipart::{Form, Part};
use reqwest::{Method, RequestBuilder};

use super::{Table, Value, json};

#[derive(Clone)]
pub struct Caller {
    pub url: String,
    pub token: String,
    /// A worker's id.
    pub id: String,
    http: reqwest::Client,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub async fn try_from(request: RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send().await?;
        Ok(Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.bytes().await?.into(),
        })
    }

    pub async fn from(request: RequestBuilder) -> Self {
        Self::try_from(request).await.unwrap()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text());
        self
    }

    #[track_caller]
    pub fn json(self, status: u16) -> Value {
        serde_json::from_slice(&self.expect(status).body).unwrap()
    }

    /// The path of what was made.
    #[track_caller]
    pub fn location(self) -> String {
        self.expect(201).headers["location"].to_str().unwrap().to_owned()
    }

    /// Returns the detail.
    #[track_caller]
    pub fn problem(self, status: u16, code: &str) -> String {
        assert_eq!(self.headers.get("content-type").unwrap(), "application/problem+json", "{}", self.text());
        let is_worth_repeating = matches!(status, 429 | 503) && code != "unfinished";
        assert_eq!(self.headers.contains_key("retry-after"), is_worth_repeating);
        let problem = self.json(status);
        assert_eq!((&problem["code"], &problem["status"]), (&json!(code), &json!(status)), "{problem}");
        problem["detail"].as_str().unwrap().to_owned()
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

impl Caller {
    pub fn new(url: &str, token: &str) -> Self {
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).pool_max_idle_per_host(0).build().unwrap();
        Self { url: url.to_owned(), token: token.to_owned(), id: String::new(), http }
    }

    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        self.http
            .request(Method::from_bytes(method.as_bytes()).unwrap(), format!("{}{path}", self.url))
            .bearer_auth(&self.token)
    }

    pub async fn call(&self, method: &str, path: &str) -> Reply {
        Reply::from(self.request(method, path)).await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        Reply::from(self.request("POST", path).json(&body)).await
    }

    pub fn with_credentials(&self, credentials: &Value) -> Self {
        Self { token: text(&credentials["token"]).to_owned(), id: text(&credentials["id"]).to_owned(), ..self.clone() }
    }

    pub async fn enrol(&self, count: usize) -> Vec<Self> {
        let mut workers = Vec::new();
        for number in 0..count {
            workers.push(self.with_credentials(
                &self.post("/v1/workers", json!({"name": format!("worker-{number}")})).await.json(201),
            ));
        }
        workers
    }

    pub fn job_request(&self, a: Vec<u8>, b: Vec<u8>, options: &Value) -> RequestBuilder {
        let form = Form::new().part("b", Part::bytes(b)).text("options", options.to_string()).part("a", Part::bytes(a));
        self.request("POST", "/v1/jobs").multipart(form)
    }

    /// Returns the job's path.
    pub async fn submit(&self, a: &Table, b: &Table, options: Value) -> String {
        Reply::from(self.job_request(a.npy(), b.npy(), &options)).await.location()
    }

    pub fn files_request(&self, path: &str, side: &'static str, table: &Table, options: &Value) -> RequestBuilder {
        self.request("POST", path)
            .multipart(Form::new().text("options", options.to_string()).part(side, Part::bytes(table.npy())))
    }

    /// Returns the matrix's path.
    pub async fn store(&self, a: &Table, options: Value) -> String {
        Reply::from(self.files_request("/v1/matrices", "a", a, &options)).await.location()
    }

    pub async fn multiply(&self, matrix: &str, b: &Table) -> Table {
        let request = self.request("POST", &format!("{matrix}/multiply?format=npy&timeout=120")).body(b.npy());
        let reply = Reply::from(request).await.expect(200);
        assert!(reply.headers["sdmm-measured-error"].to_str().unwrap().parse::<f64>().unwrap() < 1e-4);
        Table::from_npy(&reply.body)
    }

    pub async fn get(&self, path: &str) -> Value {
        self.call("GET", path).await.json(200)
    }

    pub async fn product(&self, job: &str) -> Table {
        let ended = self.get(&format!("{job}?wait=120")).await;
        assert_eq!(ended["state"], "completed", "{ended}");
        Table::from_npy(&self.call("GET", &format!("{job}/product?format=npy")).await.expect(200).body)
    }

    pub async fn lease(&self) -> Value {
        self.call("POST", "/v1/leases?wait=120").await.json(201)
    }

    /// The files of A's share and of B's.
    pub async fn download(&self, lease: &Value) -> Vec<Vec<u8>> {
        let mut sides = Vec::new();
        for side in [&lease["a"], &lease["b"]] {
            let file = self.call("GET", text(&side["url"])).await.expect(200).body;
            assert_eq!(json!([file.len(), crc32fast::hash(&file)]), json!([side["bytes"], side["crc32"]]));
            sides.push(file);
        }
        sides
    }

    pub async fn compute(&self, lease: &Value) -> Table {
        let files = self.download(lease).await;
        Table::from_npy(&files[0]).times(&Table::from_npy(&files[1]))
    }

    pub async fn upload(&self, lease: &Value, file: Vec<u8>) -> Reply {
        Reply::from(self.request("PUT", text(&lease["result"]["url"])).body(file)).await
    }

    pub async fn hand_in(&self, lease: &Value, file: Vec<u8>) {
        assert_eq!(self.upload(lease, file).await.json(200)["status"], "accepted");
    }

    pub async fn finish(&self, lease: &Value) {
        self.hand_in(lease, self.compute(lease).await.npy()).await;
    }

    pub async fn work(&self) {
        self.finish(&self.lease().await).await;
    }
}
