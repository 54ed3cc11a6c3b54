//! One party, one share: what a round makes of its encoding's bindings.

use super::round::{LEASE_MS, Scene, id};
use crate::schedule::*;

/// A product with a stored matrix whose three shares are held by ann, bob and cat.
fn with_holders() -> Scene {
    let mut scene = Scene::of_three();
    scene.round = Round::new(Terms { is_stored: true, ..scene.round.terms().clone() }, None);
    for (share, name) in ["ann", "bob", "cat"].into_iter().enumerate() {
        scene.bindings.bind(id(name), share);
    }
    scene
}

#[test]
fn a_binding_is_never_replaced_and_a_seal_is_never_lifted() {
    let mut bindings = Bindings::default();
    bindings.bind(id("ann"), 0);
    bindings.bind(id("ann"), 1);
    let mut other = Bindings::default();
    other.bind(id("ann"), 2);
    other.bind(id("bob"), 2);
    other.is_sealed = true;

    bindings.merge(&other);
    bindings.merge(&Bindings::default());
    assert_eq!(Vec::from_iter(bindings.iter()), [(&id("ann"), 0), (&id("bob"), 2)]);
    assert!(bindings.is_sealed);
}

#[test]
fn a_newcomer_gets_no_lease_until_its_binding_is_on_record_and_then_only_for_that_share() {
    let mut scene = Scene::of_three();
    assert_eq!([scene.poll("ann"), scene.poll("ann")], [Offer::Bind(0), Offer::Bind(0)]);
    assert!(scene.round.lease(&id("ann")).is_none() && scene.round.take_changes().is_empty());

    // Another product with the same matrix has bound it first.
    scene.bindings.bind(id("ann"), 2);
    assert_eq!(scene.take("ann"), Some(2));
}

#[test]
fn a_party_gets_no_second_share_whatever_became_of_its_first() {
    for fate in ["held", "accepted", "rejected", "handed back", "expired"] {
        let mut scene = Scene::of_three();
        assert_eq!(scene.take("ann"), Some(0));
        match fate {
            "accepted" => assert!(scene.accept("ann")),
            "rejected" => scene.round.reject(&scene.bindings, &id("ann"), &[]),
            "handed back" => scene.round.hand_back(&id("ann"), 0),
            "expired" => scene.pass(LEASE_MS),
            _ => {}
        }
        scene.pass(LEASE_MS / 2);
        let may_try_again = matches!(fate, "handed back" | "expired");
        assert_eq!(scene.take("ann"), may_try_again.then_some(0), "{fate}");
    }
}

#[test]
fn a_party_whose_share_another_has_done_gets_nothing() {
    let mut scene = with_holders();
    scene.bindings.bind(id("copy"), 0);
    scene.work(&["copy"]);
    assert_eq!(scene.round.open_shares(), [1, 2]);
    assert_eq!(scene.take("ann"), None);
}

#[test]
fn newcomers_go_first_to_the_shares_that_nobody_else_will_do() {
    let mut scene = Scene::of_three();
    scene.take("gone");
    scene.lie("liar", &[]);
    scene.pass(LEASE_MS);
    assert_eq!(["ann", "bob", "cat", "dan"].map(|name| scene.take(name)), [Some(2), Some(1), Some(0), None]);
}

#[test]
fn a_stored_share_is_copied_only_for_a_holder_that_is_known_to_be_absent() {
    let mut scene = with_holders();
    scene.set_present(&["ann", "bob", "cat", "spare", "second spare", "third spare"]);
    assert_eq!(scene.take("spare"), None);
    scene.set_present(&["ann", "cat", "spare"]);
    scene.present.is_incomplete = true;
    assert_eq!(scene.take("spare"), None);
    scene.present.is_incomplete = false;
    assert_eq!(scene.take("spare"), Some(1));
}

#[test]
fn sealed_bindings_serve_their_holders_and_nobody_new() {
    let mut scene = Scene::new(4, 3, None);
    scene.bindings = with_holders().bindings;
    scene.bindings.is_sealed = true;
    scene.set_present(&["ann", "bob", "newcomer"]);

    // Share 3 has no holder on record, and the holder of share 2 is absent.
    assert_eq!(scene.poll("newcomer"), Offer::Nothing);
    assert_eq!(scene.outlook().reach(), 2);
    assert!(!scene.round.expects_a_result(&scene.bindings, &[id("newcomer")]));
    assert!(scene.round.bound_parties_could_finish(&scene.bindings));

    assert_eq!(scene.take("bob"), Some(1));
    scene.lie("ann", &[]);
    assert_eq!(scene.poll("newcomer"), Offer::Nothing);
    assert!(!scene.round.bound_parties_could_finish(&scene.bindings));
}
