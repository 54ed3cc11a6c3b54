//! The OpenAPI document, and its examples.

use reqwest::multipart::{Form, Part};

use crate::support::*;

#[tokio::test]
async fn the_checked_in_document_is_current_and_the_browser_gets_it_for_this_server_alone() {
    let service = Service::start_local(&[]).await;
    let served = service.call("GET", "/openapi.json").await.expect(200).text();
    let checked_in = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/openapi/openapi.json")).unwrap();
    assert!(served == checked_in, "run: cargo run -- openapi > openapi/openapi.json");

    let mut wanted: Value = serde_json::from_str(&served).unwrap();
    wanted["servers"] = json!([{"url": "..", "description": "This coordinator."}]);
    assert!(service.get("/docs/openapi.json").await == wanted);
}

#[tokio::test]
async fn the_browser_gets_every_file_that_its_page_names_and_asks_no_other_server() {
    let service = Service::start_local(&[]).await;
    let page = service.call("GET", "/docs").await.expect(200);
    assert!(page.headers["content-security-policy"].to_str().unwrap().contains("'unsafe-inline'"));
    let page = page.text();
    let links = page.split(['"', '\'']).filter_map(|text| Some((text, text.rsplit_once('.')?.1)));
    let mut fetched = 0;
    for (link, extension) in links {
        let media_type = match extension {
            "js" => "text/javascript",
            "css" => "text/css",
            "png" => "image/png",
            _ => continue,
        };
        let file = service.call("GET", &format!("/docs/{link}")).await.expect(200);
        assert!(file.headers["content-type"].to_str().unwrap().starts_with(media_type), "{link}");
        fetched += 1;
    }
    assert_eq!(fetched, 7);

    let setup = service.call("GET", "/docs/swagger-initializer.js").await.expect(200).text();
    assert!(setup.contains(r#"url: "openapi.json""#) && !setup.contains("http"));
}

fn resolved<'a>(document: &'a Value, schema: &'a Value) -> &'a Value {
    schema["$ref"].as_str().map_or(schema, |reference| document.pointer(&reference[1..]).unwrap())
}

fn example<'a>(document: &'a Value, schema: &'a Value) -> &'a Value {
    let own = schema.get("example").or_else(|| resolved(document, schema).get("example"));
    own.unwrap_or_else(|| panic!("{schema} has no example"))
}

/// As the API browser sends it, once the reader has picked the first file or those that are required.
fn example_form(document: &Value, schema: &Value) -> Form {
    let schema = resolved(document, schema);
    let is_picked =
        |name: &str| name == "a" || schema["required"].as_array().is_some_and(|all| all.contains(&json!(name)));
    let mut form = Form::new();
    for (name, field) in schema["properties"].as_object().unwrap() {
        let part = if field["format"] == "binary" {
            Part::text(if is_picked(name) { "1,2\n3,4\n" } else { "" })
        } else {
            let value = example(document, field);
            Part::text(value.as_str().map_or_else(|| value.to_string(), String::from))
        };
        form = form.part(name.clone(), part);
    }
    form
}

#[tokio::test]
async fn every_example_of_a_body_succeeds_as_it_stands() {
    let service = Service::start_local(&["--open-enrolment"]).await;
    let _running: Vec<_> = service.enrol(3).await.iter().map(|worker| service.run_worker(worker)).collect();
    let document = &service.get("/openapi.json").await;
    let first_matrix = example(document, &document["components"]["schemas"]["NewMatrixJson"]);
    let mut matrix = service.post("/v1/matrices", first_matrix.clone()).await.location();
    let mut tried = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap().iter().filter(|(_, it)| it["tags"] != json!(["leases"]))
        {
            for (media_type, content) in operation["requestBody"]["content"].as_object().into_iter().flatten() {
                let request = service.request(&method.to_uppercase(), &path.replace("/v1/matrices/{id}", &matrix));
                let request = match media_type.as_str() {
                    "application/json" => request.json(example(document, &content["schema"])),
                    "multipart/form-data" => request.multipart(example_form(document, &content["schema"])),
                    _ => request.body("1\n2\n"),
                };
                let stores_it_again = path == "/v1/matrices";
                if stores_it_again {
                    service.call("DELETE", &matrix).await.expect(204);
                }
                let reply = Reply::from(request).await;
                assert!(reply.status < 300, "{method} {path} as {media_type}: {}", reply.text());
                if stores_it_again {
                    matrix = reply.location();
                }
                tried += 1;
            }
        }
    }
    assert_eq!(tried, 22);
}
