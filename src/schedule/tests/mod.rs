//! A round's promises, checked on seeded histories of joins, leaves, hand-backs, expiries, lies and crashes.

mod bindings;
mod budget;
mod holders;
mod outvoting;
mod planner;
mod renewal;
mod round;
mod simulator;
mod stored;
mod workers;

use std::collections::HashMap;

use self::planner::Planner;
use self::simulator::{End, History};
use super::Successor;

const HISTORIES: u64 = 12_000;
/// Long after the workers have settled, and every staller has used its tries on every encoding.
const HORIZON_MS: i64 = 1_500_000;

#[test]
fn no_history_breaks_privacy_or_strands_a_job_that_could_finish() {
    let planner = &mut Planner::default();
    let mut seen = HashMap::<&str, u64>::new();
    for seed in 0..HISTORIES {
        let mut history = History::new(seed, planner, false);
        let end = history.run_for(planner, HORIZON_MS);

        history.assert_safe(seed);

        let successor = history.successor();
        match end {
            End::Completed { is_spoilt } => assert!(!is_spoilt, "seed {seed}: a wrong product"),
            End::Failed | End::Waiting => {
                assert!(!history.honest_matching_exists(), "seed {seed}: a matching was left unused");
                assert!(successor != Successor::Possible, "seed {seed}: the job was never planned again");
                // Spending the budget is no excuse when it went on a plan that any 2X + 1 workers can do.
                let was_promised = successor == Successor::BudgetSpent && history.plan_needs_the_fewest();
                assert!(!was_promised || history.seen.is_beyond_the_promise, "seed {seed}: its matching was spoilt");
            }
        }
        let features = [
            ("completed", matches!(end, End::Completed { .. })),
            ("gave up", end == End::Failed),
            ("waited with its budget spent", end == End::Waiting && successor == Successor::BudgetSpent),
            ("waited with a fixed code", end == End::Waiting && successor == Successor::Fixed),
            ("planned again", history.seen.encodings > 1),
            ("planned three times", history.seen.encodings > 2),
            ("outvoted a liar", history.seen.outvoted > 0),
        ];
        features.into_iter().for_each(|(feature, happened)| *seen.entry(feature).or_default() += u64::from(happened));
    }
    println!("{seen:#?}");
    assert!(seen.values().all(|&count| count >= 10), "the histories are too tame: {seen:?}");
}
