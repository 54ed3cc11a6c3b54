//! When a spare worker is bound to a stored matrix's share, which uses it up for good.

use super::round::{LEASE_MS, Scene, id};
use crate::schedule::*;

const EVERYONE: [&str; 4] = ["ann", "bob", "cat", "spare"];

/// A new product of a matrix whose three shares are held by ann, bob and cat. A spare is present too.
fn product() -> Scene {
    let mut scene = Scene::of_three();
    scene.round = Round::new(Terms { is_stored: true, ..scene.round.terms().clone() }, None);
    for (share, name) in EVERYONE[..3].iter().enumerate() {
        scene.bindings.bind(id(name), share);
    }
    scene.set_present(&EVERYONE);
    scene
}

/// The same, when all that it lacks is the result for the lease that cat has just taken.
fn product_waiting_for_cat() -> Scene {
    let mut scene = product();
    scene.work(&["ann", "bob"]);
    assert_eq!(scene.take("cat"), Some(2));
    scene
}

fn send_heartbeat(scene: &mut Scene) {
    scene.round.heartbeat(&id("cat"), 10, false, scene.now).unwrap();
}

#[test]
fn a_backlog_costs_no_spare_however_long_it_is() {
    let mut scene = product();
    scene.present.busy.extend(EVERYONE[..3].iter().copied().map(id));
    scene.pass(100 * LEASE_MS);
    assert_eq!(scene.poll("spare"), Offer::Nothing);
    scene.work(&["ann", "bob", "cat"]);
}

#[test]
fn a_holder_that_is_present_but_neither_works_nor_asks_is_replaced() {
    let mut scene = product();
    scene.work(&["ann", "bob"]);
    scene.pass(LEASE_MS / 2 - 1);
    assert_eq!(scene.poll("spare"), Offer::Nothing);
    scene.pass(1);
    assert_eq!(scene.poll("spare"), Offer::Bind(2));
}

#[test]
fn a_pause_costs_no_spare_and_a_silence_of_half_a_lease_does() {
    let mut scene = product_waiting_for_cat();
    for _ in 0..5 {
        scene.pass(LEASE_MS / 2 - 1);
        assert_eq!(scene.poll("spare"), Offer::Nothing);
        send_heartbeat(&mut scene);
    }
    scene.pass(LEASE_MS / 2);
    assert_eq!(scene.poll("spare"), Offer::Bind(2));
}

#[test]
fn holders_that_vanish_together_are_replaced_before_their_leases_expire() {
    let mut scene = product();
    assert!(EVERYONE[..3].iter().all(|name| scene.take(name).is_some()));
    scene.pass(LEASE_MS / 2);
    assert!(scene.round.next_offer_at() <= scene.now);
    assert_eq!(["x", "y", "z"].map(|name| scene.take(name)), [Some(0), Some(1), Some(2)]);
}

#[test]
fn a_holder_that_restarts_gets_its_share_back_before_a_spare_can() {
    let mut handed_back = product_waiting_for_cat();
    handed_back.round.hand_back(&id("cat"), 0);
    handed_back.pass(1000);
    assert_eq!(handed_back.poll("spare"), Offer::Nothing);
    assert_eq!(handed_back.take("cat"), Some(2));

    let mut killed = product_waiting_for_cat();
    killed.pass(1000);
    assert_eq!(killed.take("cat"), None, "it may only be asking for more work");
    killed.pass(LEASE_MS * 2 / 5 - 1000);
    assert_eq!(killed.poll("spare"), Offer::Nothing);
    assert_eq!(killed.take("cat"), Some(2));
    killed.pass(LEASE_MS / 4);
    assert_eq!(killed.poll("spare"), Offer::Nothing);
}

#[test]
fn heartbeats_do_not_save_a_holder_that_has_let_a_product_time_out() {
    for has_delivered_since in [false, true] {
        let mut scene = product_waiting_for_cat();
        scene.bindings.note_stall(&id("cat"));
        if has_delivered_since {
            scene.bindings.note_delivery(&id("cat"));
        }
        scene.pass(LEASE_MS / 2);
        send_heartbeat(&mut scene);
        assert_eq!(scene.round.stalled_leases(scene.now).count(), 1);
        assert_eq!(scene.poll("spare"), if has_delivered_since { Offer::Nothing } else { Offer::Bind(2) });
    }
}

#[test]
fn a_second_holder_of_a_share_backs_up_the_first_since_that_costs_nothing() {
    let mut scene = product_waiting_for_cat();
    scene.bindings.bind(id("dan"), 2);
    assert_eq!(scene.take("dan"), None);
    scene.pass(2000);
    assert_eq!(scene.take("dan"), Some(2));
}
