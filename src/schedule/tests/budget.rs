//! The leakage budget, and when a round may be planned again.

use super::planner::Planner;
use super::round::{LEASE_MS, Scene};
use crate::coding::Options;
use crate::schedule::*;

const GRANTED: f64 = 1e-6;

/// A job that needs four workers, whose encoding takes this part of the budget.
fn spending(part: f64) -> Scene {
    let mut scene = Scene::new(4, 4, Some(Budget::spending(part * GRANTED, GRANTED)));
    scene.set_present(&["ann", "bob", "cat"]);
    scene
}

fn available(scene: &Scene) -> f64 {
    scene.outlook().replanning().available
}

#[test]
fn an_encoding_spends_its_part_as_soon_as_one_share_may_have_left() {
    let mut scene = spending(0.5);
    assert_eq!(available(&scene), GRANTED);
    scene.take("ann");
    assert_eq!(available(&scene), GRANTED / 2.0);
    scene.round.forfeit_budget();
    assert_eq!(available(&scene), 0.0);

    let mut restored = spending(0.5);
    restored.bindings.is_sealed = true;
    assert_eq!(available(&restored), GRANTED / 2.0);
}

#[test]
fn a_successor_needs_leakage_to_spend_unless_the_job_leaks_nothing() {
    for (budget, successor) in [
        (Some(Budget::spending(0.5, 1.0)), Successor::Possible),
        (Some(Budget::spending(1.0, 1.0)), Successor::BudgetSpent),
        (Some(Budget::spending(0.0, 0.0)), Successor::Possible),
        (None, Successor::Fixed),
    ] {
        let mut scene = Scene::new(3, 3, budget);
        scene.take("ann");
        assert_eq!(scene.round.successor(&scene.bindings), successor, "{budget:?}");
    }
}

#[test]
fn a_stuck_round_is_planned_again_after_a_lease_if_it_has_the_budget_and_the_workers() {
    let mut scene = spending(0.5);
    scene.work(&["ann"]);
    assert_eq!(scene.outlook().review(None), Review::Stuck { since: 0 });
    scene.pass(LEASE_MS - 1);
    assert_eq!(scene.outlook().review(Some(0)), Review::Stuck { since: 0 });
    scene.pass(1);
    assert_eq!(scene.outlook().review(Some(0)), Review::PlanAgain);

    for too_few_or_enough in [&["ann", "bob"][..], &["ann", "bob", "cat", "dan"]] {
        scene.set_present(too_few_or_enough);
        assert_eq!(scene.outlook().review(Some(0)), Review::CarryOn);
    }
    let mut spent = spending(1.0);
    spent.work(&["ann"]);
    spent.pass(LEASE_MS);
    assert_eq!(spent.outlook().review(Some(0)), Review::CarryOn);
}

#[test]
fn the_next_plan_and_what_it_leaves_add_up_to_what_was_left() {
    let mut scene = spending(0.5);
    scene.take("ann");
    scene.present.capacities.values_mut().for_each(|capacity| *capacity = Capacity::new(u64::MAX, false));
    let options = Options { leakage: GRANTED, ..Options::default() };
    let replanning = scene.outlook().replanning();

    let next = replanning.decide(options.clone(), |options| Planner::default().plan([8; 3], options));
    let NextPlan::Adopt(plan, budget) = next else { panic!("no plan was adopted") };
    assert_eq!(budget.current, plan.spent_leakage());
    assert!(((budget.current + budget.left) / GRANTED - 0.5).abs() < 1e-12, "{budget:?}");

    assert!(matches!(replanning.decide(options.clone(), |_| Err(NoPlan::TooInaccurate)), NextPlan::BudgetTooSmall));
    assert!(matches!(replanning.decide(options, |_| Err(NoPlan::Other)), NextPlan::Wait));
}
