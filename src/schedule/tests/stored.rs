//! The same promises for a stored matrix, whose bindings outlast its jobs.

use super::planner::Planner;
use super::simulator::{End, History};

const MATRICES: u64 = 1500;
const PRODUCTS: u64 = 6;

#[test]
fn no_party_sees_two_shares_of_a_matrix_and_no_product_is_stranded() {
    let planner = &mut Planner::default();
    let mut copies = 0;
    let mut completed = 0;
    for seed in 0..MATRICES {
        let mut history = History::new(seed, planner, true);
        for product in 0..PRODUCTS {
            // Every third job is deleted a few seconds in.
            let is_deleted = (seed + product).is_multiple_of(3);
            match history.run_for(planner, if is_deleted { 5000 } else { 400_000 }) {
                End::Completed { is_spoilt } => {
                    assert!(!is_spoilt, "seed {seed}: a wrong product");
                    completed += 1;
                }
                _ => {
                    assert!(is_deleted || !history.honest_matching_exists(), "seed {seed}: a matching was left unused")
                }
            }
            history.start_next_product();
        }
        history.assert_safe(seed);
        assert_eq!(history.seen.encodings, 1, "seed {seed}: the matrix was encoded again");
        copies += history.seen.shares.len().saturating_sub(history.plan.shares);
    }
    assert!(copies > 500 && completed > MATRICES * PRODUCTS / 3, "too tame: {copies} copies, {completed} products");
}
