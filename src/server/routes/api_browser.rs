//! Swagger UI, which shows the OpenAPI document at `/docs`. Its files are unpacked from its release's archive.

use std::io::{self, Read};
use std::sync::LazyLock;

use axum::Router;
use axum::http::{Uri, header};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use flate2::read::DeflateDecoder;
use rawzip::{CompressionMethod, ZipArchive};
use utoipa_swagger_ui_vendored::SWAGGER_UI_VENDORED;

use super::page_files::{API_BROWSER_SETUP, File};
use super::{BROWSED_DOCUMENT, no_such_route};
use crate::coordinator::Result;
use crate::server::App;
use crate::store::blocking;

/// Swagger UI needs inline styles and images.
const POLICY: &str =
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'";

struct UnpackedFile {
    name: String,
    content: Vec<u8>,
}

static FILES: LazyLock<Result<Vec<UnpackedFile>, rawzip::Error>> = LazyLock::new(unpack);

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route("/docs", get(Redirect::to("docs/")))
        .route("/docs/", get(file))
        .route("/docs/openapi.json", get(async || File { name: "openapi.json", content: BROWSED_DOCUMENT.as_bytes() }))
        .route("/docs/swagger-initializer.js", get(API_BROWSER_SETUP))
        .route("/docs/{file}", get(file))
}

async fn file(uri: Uri) -> Result<Response> {
    let name = uri.path().strip_prefix("/docs/").filter(|name| !name.is_empty()).unwrap_or("index.html");
    let files = blocking(|| FILES.as_ref().map_err(io::Error::other)).await?;
    let file = files.iter().find(|file| file.name == name).ok_or_else(no_such_route)?;
    Ok(([(header::CONTENT_SECURITY_POLICY, POLICY)], File { name: &file.name, content: &file.content }).into_response())
}

/// The archive holds the whole repository in one folder, and the built files in its `dist`.
fn unpack() -> Result<Vec<UnpackedFile>, rawzip::Error> {
    let archive = ZipArchive::from_slice(SWAGGER_UI_VENDORED)?;
    let mut entries = archive.entries();
    let mut files = Vec::new();
    while let Some(record) = entries.next_entry()? {
        let path = String::from_utf8_lossy(record.file_path().as_bytes());
        let Some(name) = path.split_once('/').and_then(|(_, inside)| inside.strip_prefix("dist/")) else { continue };
        let packed = archive.get_entry(record.wayfinder())?.data();
        let mut unpacking: Box<dyn Read> = match record.compression_method() {
            CompressionMethod::STORE => Box::new(packed),
            _ => Box::new(DeflateDecoder::new(packed)),
        };
        let mut content = Vec::new();
        unpacking.read_to_end(&mut content)?;
        files.push(UnpackedFile { name: name.to_owned(), content });
    }
    Ok(files)
}
