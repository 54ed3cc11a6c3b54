//! A second worker of one name may be one person with two tokens, so the owner is warned.

use crate::support::*;

fn warnings(answer: &Value) -> Vec<&str> {
    answer["warnings"].as_array().unwrap().iter().map(|warning| warning.as_str().unwrap()).collect()
}

#[track_caller]
fn assert_points_to(answer: &Value, other: &Value) {
    let warnings = warnings(answer);
    let remedy = format!("sdmm workers rotate {}", other["id"].as_str().unwrap());
    assert!(warnings.len() == 1 && warnings[0].contains("two tokens") && warnings[0].ends_with(&remedy), "{answer}");
}

#[tokio::test]
async fn every_way_to_a_second_token_warns_the_owner_and_tells_an_applicant_nothing() {
    let service = Service::start(&["--open-enrolment"]).await;
    let add = async |name: &str| service.post("/v1/workers", json!({"name": name})).await.json(201);
    let path = |worker: &Value| format!("/v1/workers/{}", worker["id"].as_str().unwrap());
    let act =
        async |worker: &Value, action| service.call("POST", &format!("{}/{action}", path(worker))).await.json(200);

    let alice = add("alice").await;
    let bob = add("bob").await;
    assert!(warnings(&alice).is_empty() && warnings(&bob).is_empty());
    let second_bob = add(" Bob").await;
    assert_points_to(&second_bob, &bob);

    // Following the advice ends the warnings, and undoing it brings them back.
    service.call("DELETE", &path(&second_bob)).await.expect(204);
    assert!(warnings(&act(&bob, "rotate").await).is_empty());
    assert_points_to(&act(&second_bob, "rotate").await, &bob);

    let applicant = Caller::new(&service.url, "").post("/v1/applications", json!({"name": "alice"})).await.json(201);
    assert!(warnings(&applicant).is_empty());
    let approved = act(&applicant, "approve").await;
    assert_eq!(approved["state"], "active");
    assert_points_to(&approved, &alice);

    // Revoking takes no share back.
    let carol = add("carol").await;
    service.call("DELETE", &path(&carol)).await.expect(204);
    assert_points_to(&add("carol").await, &carol);
}
