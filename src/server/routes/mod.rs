//! The routes, a file for each resource.

mod accept;
mod api_browser;
mod conditions;
mod files;
mod form;
mod inspection;
mod jobs;
mod leases;
mod matrices;
mod page_files;
mod pages;
mod query_tokens;
mod rows;
mod search;
mod service;
mod submission;
mod workers;

use std::sync::LazyLock;

use axum::Router;
use utoipa_axum::router::OpenApiRouter;

use super::{App, openapi};
use crate::coordinator::Error;
use crate::protocol::Code;

pub static OPENAPI: LazyLock<String> = LazyLock::new(|| format!("{:#}\n", document()));
static BROWSED_DOCUMENT: LazyLock<String> = LazyLock::new(|| openapi::for_browser(document()));

fn document() -> serde_json::Value {
    openapi::describe(api().into_openapi())
}

fn api() -> OpenApiRouter<App> {
    jobs::routes()
        .merge(inspection::routes())
        .merge(matrices::routes())
        .merge(rows::routes())
        .merge(search::routes())
        .merge(query_tokens::routes())
        .merge(workers::routes())
        .merge(leases::routes())
        .merge(service::routes())
}

pub(super) fn router() -> Router<App> {
    Router::from(api())
        .merge(pages::routes())
        .merge(api_browser::routes())
        .fallback(no_such_route())
        .method_not_allowed_fallback(Error::new(
            Code::MethodNotAllowed,
            "this route does not take this method; see Allow",
        ))
}

fn no_such_route() -> Error {
    Error::new(Code::NotFound, "there is no such route; /docs lists them all")
}
