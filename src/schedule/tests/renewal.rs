//! A stored matrix's margin, and when a negative one calls for a fresh encoding.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::round::{Scene, id};
use crate::schedule::renewal::{Standing, margin};
use crate::schedule::{Outlook, Review};

const NAMES: [&str; 7] = ["a", "b", "c", "d", "e", "f", "g"];

/// The margin by its definition: the rounds of every subset of the present workers are asked whether they are stuck.
fn by_trying_every_departure(scene: &mut Scene, present: &[&str]) -> i64 {
    let mut reach_without = |gone: usize| {
        let staying = present.iter().enumerate().filter(|(index, _)| gone >> index & 1 == 0);
        scene.set_present(&staying.map(|(_, name)| *name).collect::<Vec<_>>());
        Outlook::new(&scene.round, &scene.bindings, &scene.present, 0).reach() as i64 - scene.round.lacking() as i64
    };
    match reach_without(0) {
        lacking @ ..0 => lacking,
        _ => (0..1 << present.len())
            .filter(|&gone| reach_without(gone) < 0)
            .map(|gone| i64::from(gone.count_ones()) - 1)
            .min()
            .unwrap(),
    }
}

#[test]
fn the_margin_is_how_many_could_leave_in_the_worst_case() {
    let rng = &mut StdRng::seed_from_u64(1);
    for _ in 0..400 {
        let shares = rng.random_range(3..6);
        let mut scene = Scene::new(shares, rng.random_range(3..=shares), None);
        for name in NAMES {
            if rng.random_bool(0.7) {
                scene.bindings.bind(id(name), rng.random_range(0..shares));
            }
        }
        scene.bindings.is_sealed = rng.random_bool(0.2);
        let present: Vec<_> = NAMES.into_iter().filter(|_| rng.random_bool(0.8)).collect();
        let wanted = by_trying_every_departure(&mut scene, &present);
        scene.set_present(&present);
        let terms = scene.round.terms();
        assert_eq!(margin(terms.threshold, terms.demand, &scene.bindings, &scene.present), wanted);
    }
}

#[test]
fn a_renewal_waits_as_long_as_one_takes_and_at_least_ten_seconds() {
    for (cost_ms, wait_ms) in [(5, 10_000), (40_000, 40_000)] {
        let stuck = Standing { margin: -1, could_be_staffed: true, cost_ms };
        assert_eq!(stuck.review(None, 7), Review::Stuck { since: 7 });
        assert_eq!(stuck.review(Some(7), 6 + wait_ms), Review::Stuck { since: 7 });
        assert_eq!(stuck.review(Some(7), 7 + wait_ms), Review::PlanAgain);
        assert_eq!(Standing { margin: 0, ..stuck }.review(Some(7), 7 + wait_ms), Review::CarryOn);
        assert_eq!(Standing { could_be_staffed: false, ..stuck }.review(Some(7), 7 + wait_ms), Review::CarryOn);
    }
}
