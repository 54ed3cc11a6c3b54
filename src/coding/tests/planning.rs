//! Plans keep their promises, and refusals lead somewhere.

use rand::RngExt;

use super::*;

#[test]
fn errors_are_predicted_within_ten_times_and_measured_within_two() {
    let rng = &mut rng(30);
    for (scheme, field) in all_schemes() {
        for (kind, precision, leakage) in
            [("uniform", Precision::F64, 1e-5), ("sparse", Precision::F64, 1e-3), ("positive", Precision::F32, 0.1)]
        {
            let (mut a, mut b) = pair([50, 120, 40], field, rng);
            for value in a.scalars_mut().iter_mut().chain(b.scalars_mut()) {
                match kind {
                    "sparse" if rng.random_bool(0.95) => *value = 0.0,
                    "positive" => *value = value.abs(),
                    _ => {}
                }
            }
            let run = Run::new(&a, &b, &Options { precision, ..named(scheme, [2, 2, 2, 2], leakage) }, rng);
            let product = run.decode_any(rng);
            let error = true_error(&product.matrix, &a, &b);
            assert!((0.1..10.0).contains(&(run.plan.predicted_error / error)), "{field} {scheme} {kind}");
            assert!((0.5..2.0).contains(&(product.measured_error / error)), "{field} {scheme} {kind}");
        }
    }
}

fn predicted_from(plan: &Plan, in_hand: &[usize]) -> f64 {
    plan.predicted_error * plan.design().unwrap().error_factor(in_hand)
}

#[test]
fn adjacent_stragglers_are_the_worst_and_the_order_of_handing_out_avoids_them() {
    let rng = &mut rng(31);
    let (a, b) = pair([32; 3], Field::Real, rng);
    let run = Run::new(&a, &b, &named(Scheme::Matdot, [8, 0, 3, 4], 1e-3), rng);
    let adjacent = (4..31).collect::<Vec<_>>();
    let mut order = run.plan.design().unwrap().order();
    let error = |in_hand: &[usize]| true_error(&run.decode(in_hand).matrix, &a, &b);
    assert!(error(&adjacent) > 100.0 * error(&order[..27]));
    for in_hand in [&adjacent[..], &order[..27], &order] {
        assert!((0.3..3.0).contains(&(predicted_from(&run.plan, in_hand) / error(in_hand))));
    }
    order.sort();
    assert!(order.into_iter().eq(0..31));

    for (scheme, field) in all_schemes().filter(|(scheme, _)| *scheme != Scheme::ChangTandon) {
        let plan = Plan::new([32; 3], field, &named(scheme, [2, 2, 1, 3], 1e-3)).unwrap();
        let errors = subsets(plan.shares, plan.threshold).into_iter().map(|in_hand| predicted_from(&plan, &in_hand));
        assert!((errors.fold(0.0, f64::max) / plan.worst_error - 1.0).abs() < 1e-6, "{field} {scheme}");
    }
}

#[test]
fn automatic_plans_fit_the_workers_leave_spares_and_meet_the_error() {
    for workers in [3, 4, 5, 8, 16, 40, 256, 10_000] {
        for (n, link_mbit) in [(1, 1e3), (1000, 1e3), (32_768, 1e5)] {
            let plan =
                Plan::new([n; 3], Field::Real, &Options { workers: Some(workers), link_mbit, ..Options::default() })
                    .unwrap();
            assert!(plan.shares < workers.max(4) && plan.shares <= 256, "{workers} {n}");
            assert!(plan.predicted_error < if n <= 1000 { 3e-9 } else { 1e-5 }, "{workers} {n}");
            assert_eq!(plan.pays, n > 1000);
            assert_eq!(plan.verdict.contains("does not pay"), !plan.pays);
        }
    }
}

#[test]
fn the_winner_finishes_before_its_runners_up_and_more_workers_help() {
    let options = |workers| Options { workers: Some(workers), link_mbit: 1e4, ..Options::default() };
    let [few, many] = [6, 60].map(|workers| Plan::new([32_768; 3], Field::Real, &options(workers)).unwrap());
    assert!(many.seconds.finish < few.seconds.finish / 2.0);
    let winner = Spec::choose(Task::uniform(many.shape, Field::Real).unwrap(), &options(60)).unwrap();
    let others = winner.runners_up(&options(60), 5).unwrap();
    assert!(
        others.len() == 5
            && others.iter().all(|other| other.describe(1e4).unwrap().seconds.finish >= many.seconds.finish)
    );
}

#[test]
fn costs_follow_the_papers_table() {
    let plan = Plan::new([40, 80, 120], Field::Real, &named(Scheme::Dft, [4, 0, 1, 0], 1e-6)).unwrap();
    let Operations { encode_a, encode_b, worker, decode, local } = plan.operations;
    assert_eq!([encode_a, encode_b, decode], [19.0 * 800.0, 19.0 * 2400.0, 11.0 * 4800.0]);
    assert_eq!([worker, local], [192_000.0, 768_000.0]);
    assert_eq!((plan.bytes.to_workers, plan.bytes.from_workers), (6 * (3200 * 8 + 256), 6 * (4800 * 8 + 128)));
    assert!((plan.leakage_bits - 12_800e-6 / 2_f64.ln()).abs() < 1e-12);
}

#[test]
fn every_suggestion_of_a_refusal_works() {
    let default = Options::default;
    for (options, wanted) in [
        (Options { precision: Precision::F32, ..default() }, "precision f64"),
        (Options { colluding: 9, leakage: 1e-7, workers: Some(100), ..default() }, "colluding"),
        (Options { leakage: 1e-14, workers: Some(20), ..default() }, "leakage 5e-12"),
        (
            Options {
                calibration: Calibration::ClosedForm,
                max_error: 1e-5,
                ..named(Scheme::Gasp, [4, 4, 3, 0], 1e-3)
            },
            "calibration exact",
        ),
        (Options { leakage: 1e-300, ..default() }, ""),
    ] {
        let refusal = Plan::new([500; 3], Field::Real, &options).unwrap_err();
        assert!(refusal.to_string().contains(wanted), "{refusal}");
        let Error::AccuracyUnreachable { suggestions, .. } = refusal else { panic!("{refusal}") };
        for suggestion in suggestions {
            assert!(Plan::new([500; 3], Field::Real, &suggestion.apply(&options)).is_ok(), "{suggestion}");
        }
    }
}

#[test]
fn no_options_make_the_planner_panic() {
    let rng = &mut rng(32);
    let count = |rng: &mut StdRng| [0, 1, 1, 2, 3, 20, 127, 256, usize::MAX][rng.random_range(0..9)];
    let number =
        |rng: &mut StdRng| [1e-4, 1e-4, 1.0, 1e3, 0.0, -1.0, 5e-324, f64::MAX, f64::NAN][rng.random_range(0..9)];
    let mut planned = 0;
    for _ in 0..6000 {
        let options = Options {
            scheme: all_schemes().nth(rng.random_range(0..10)).map(|(scheme, _)| scheme),
            partitions: Some((0..rng.random_range(0..4)).map(|_| count(rng)).collect()),
            colluding: count(rng),
            stragglers: rng.random_bool(0.5).then(|| count(rng)),
            workers: rng.random_bool(0.2).then(|| count(rng)),
            leakage: number(rng),
            max_error: number(rng),
            ..Options::default()
        };
        if let Ok(plan) =
            Plan::new([0; 3].map(|_| count(rng).clamp(1, 1 << 28)), FIELDS[rng.random_range(0..2)], &options)
        {
            let plan: Plan = serde_json::from_value(serde_json::json!(plan)).unwrap();
            if plan.leakage == 0.0 { plan.modular_design().map(drop) } else { plan.design().map(drop) }.unwrap();
            planned += 1;
        }
    }
    assert!(planned > 30);
    assert!(matches!(
        Plan::new([9; 3], Field::Real, &Options { workers: Some(4), colluding: 2, ..Options::default() }),
        Err(Error::TooFewWorkers { needed: 5, available: 4 })
    ));
}
