//! The owner's page and the volunteer's page. Like the API browser, they load nothing from elsewhere.
//!
//! Every URL in them and every redirect is relative, so they work behind a proxy that adds a path prefix.

use axum::Router;
use axum::http::Uri;
use axum::response::Redirect;
use axum::routing::get;

use super::page_files::{File, PAGES, STATIC_FILES};
use crate::server::App;

pub(super) fn routes() -> Router<App> {
    let [status, slash, volunteer] = PAGES;
    let add = |router: Router<App>, &file: &File| router.route(&format!("/static/{}", file.name), get(file));
    STATIC_FILES
        .iter()
        .fold(Router::new(), add)
        .route("/", get(async move |uri: Uri| if uri.query() == Some(slash.name) { slash } else { status }))
        .route("/volunteer", get(volunteer))
        .route("/volunteer/", get(Redirect::to("../volunteer")))
}
