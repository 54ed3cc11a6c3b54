//! The files of the pages, which are compiled into the binary.

use axum::http::header;
use axum::response::{IntoResponse, Response};

#[derive(Clone, Copy)]
pub(super) struct File {
    pub name: &'static str,
    pub content: &'static [u8],
}

impl IntoResponse for File {
    fn into_response(self) -> Response {
        let media_type = match self.name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("json") => "application/json",
            Some("png") => "image/png",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        };
        ([(header::CONTENT_TYPE, media_type)], self.content).into_response()
    }
}

macro_rules! embedded {
    ($($name:literal),+) => { [$(File { name: $name, content: include_bytes!(concat!("../page/", $name)) }),+] };
}

pub(super) const PAGES: [File; 3] = embedded!("index.html", "slash.js", "volunteer/index.html");
pub(super) const API_BROWSER_SETUP: File = embedded!("api-browser.js")[0];
pub(super) const STATIC_FILES: &[File] = &embedded!(
    "dom.js",
    "format.js",
    "icon.svg",
    "owner/api.js",
    "owner/app.js",
    "owner/forms/download.js",
    "owner/forms/matrix-file.js",
    "owner/forms/numbers.js",
    "owner/forms/options.js",
    "owner/forms/picker.js",
    "owner/forms/upload.js",
    "owner/http.js",
    "owner/jobs/charts.js",
    "owner/jobs/curve.js",
    "owner/jobs/detail.js",
    "owner/jobs/form.js",
    "owner/jobs/list.js",
    "owner/jobs/names.js",
    "owner/jobs/new.js",
    "owner/jobs/plan.js",
    "owner/messages.js",
    "owner/poll.js",
    "owner/progress.js",
    "owner/secrets.js",
    "owner/stored/catalogue.js",
    "owner/stored/health.js",
    "owner/stored/list.js",
    "owner/stored/new.js",
    "owner/stored/operations.js",
    "owner/stored/search.js",
    "owner/stored/tokens.js",
    "owner/style.css",
    "owner/tab-storage.js",
    "owner/tables.js",
    "owner/wording.js",
    "owner/workers/invitation.js",
    "owner/workers/list.js",
    "owner/workers/questions.js",
    "owner/workers/roster.js",
    "style.css",
    "volunteer/advice.js",
    "volunteer/app.js",
    "volunteer/choices.js",
    "volunteer/client.js",
    "volunteer/compute/kernel.js",
    "volunteer/compute/pool.js",
    "volunteer/compute/thin.js",
    "volunteer/compute/thread.js",
    "volunteer/joining.js",
    "volunteer/runner.js",
    "volunteer/screen.js",
    "volunteer/storage.js",
    "volunteer/style.css",
    "volunteer/support.js",
    "volunteer/token.js",
    "volunteer/turn.js",
    "volunteer/upload.js",
    "volunteer/view.js",
    "volunteer/work/cache.js",
    "volunteer/work/crc32.js",
    "volunteer/work/download.js",
    "volunteer/work/loop.js",
    "volunteer/work/memory.js",
    "volunteer/work/npy.js",
    "volunteer/work/report.js",
    "volunteer/work/retry.js",
    "volunteer/work/task.js",
    "volunteer/work/validate.js",
    "wire.js"
);
