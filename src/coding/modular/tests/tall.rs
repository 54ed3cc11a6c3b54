//! Matrices of many short rows, whose products are checked and decoded many rows at a time.

use std::io::Write;

use super::super::check::Freivalds;
use super::super::design::Design;
use super::*;
use crate::coding::engine::OneSided;
use crate::coding::stored::tests::Stored;
use crate::matrix::{Lender, Loan, residues};

/// Lends little at a time, as a file may.
struct SmallLoans<'a>(&'a [u8]);

impl Lender for SmallLoans<'_> {
    fn lend(&self, bytes: std::ops::Range<usize>) -> std::io::Result<Loan<'_>> {
        Ok(Loan::Borrowed(&self.0[bytes]))
    }

    fn loan_bytes(&self) -> usize {
        1000
    }
}

#[test]
fn one_wrong_residue_in_a_tall_result_is_rejected_at_any_width() {
    let rng = &mut rng(30);
    let rows = 8200;
    for (inner, cols) in [(3, 1), (7, 2), (1, 3), (4, 4), (2, 5), (5, 17)] {
        let task = Task::uniform([rows, inner, cols], Field::Real).unwrap();
        let design = Design::with_moduli(code(Scheme::Dft, [1; 4]), task, &[251, 241, 239]).unwrap();
        let [a, b] = Side::BOTH.map(|side| {
            let mut share = Residues::zeros(design.share_shape(side));
            share.bytes_mut().fill_with(|| rng.random_range(0..239));
            share
        });
        let mut result = vec![0; 3 * rows * cols];
        residues::multiply_rows([&a, &b], design.moduli, 0..3 * rows, &mut result, 1);
        let probes = design.probe_share(Box::new(a.bytes()), rng).unwrap();
        let passes = |result: &[u8]| {
            let sides: [Box<dyn Lender>; 2] = [Box::new(a.bytes()), Box::new(b.bytes())];
            let mut for_job = Freivalds::new(sides, design.moduli, [rows, inner, cols], &mut super::rng(31));
            result.chunks(5003).for_each(|chunk| for_job.write_all(chunk).unwrap());
            let for_stored = probes.check([Box::new(b.bytes()), Box::new(SmallLoans(result))], cols).unwrap();
            assert_eq!(for_job.residual(), for_stored);
            for_stored
        };
        assert_eq!(passes(&result), Some(0.0), "{inner} {cols}");

        for row in [0, 4095, 4096, rows - 1, rows, 3 * rows - 1] {
            let mut lie = result.clone();
            let at = row * cols + rng.random_range(0..cols);
            lie[at] = (lie[at] + 1) % design.moduli[row / rows];
            assert_eq!(passes(&lie), None, "{inner} {cols} {row}");
        }
        let small = result.iter().rposition(|&residue| residue < 16).unwrap();
        result[small] += 239;
        assert_eq!(passes(&result), None, "a residue that is right, but not reduced");
    }
}

#[test]
fn a_tall_product_is_right_with_any_limbs_blocks_and_width() {
    let rng = &mut rng(31);
    let mut a = Matrix::uniform(4501, 4, Field::Real, rng);
    a.scalars_mut()[4000..8000].fill(0.0);
    for (accuracy, scheme) in [(1e-5, Scheme::Dft), (1e-9, Scheme::A3s), (1e-14, Scheme::Gasp)] {
        let options = Options { accuracy: Some(accuracy), ..named(scheme, [2, 1, 1, 0], 0.0) };
        let stored = Stored::new(&a, &options, rng);
        for cols in 1..=5 {
            let b = Matrix::uniform(4, cols, Field::Real, rng);
            let product = stored.product(&b, rng).unwrap();
            assert!(true_error(&product.matrix, &a, &b) < accuracy, "{accuracy:e} {cols}");
            assert!(product.suspects.sample.iter().all(|suspect| !(1000..2000).contains(&suspect.row)));
        }
    }
}
