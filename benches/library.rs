//! Times encoding plus decoding for `compare.py`, which does the same in NumPy. Prints `field scheme seconds`.
//!
//! After each line it waits for a line of input, or its end, so that the two can take turns on the machine.

mod support;

use std::io::IsTerminal;
use std::time::Instant;

use sdmm::{Field, Inputs};

const SIZE: usize = 2048;
const REPEATS: usize = 10;

fn main() -> Result<(), sdmm::Error> {
    let mut rng = rand::rng();
    for field in [Field::Real, Field::Complex] {
        let (a, b) = (support::random_matrix(SIZE, field), support::random_matrix(SIZE, field));
        for scheme in support::SCHEMES {
            let (mut encoding, mut decoding, mut last) = (f64::MAX, f64::MAX, None);
            for _ in 0..REPEATS {
                drop(last.take());
                let started = Instant::now();
                let inputs = Inputs::new(&a, &b, &mut rng)?;
                let plan = inputs.plan(&support::options(scheme))?;
                last = Some((inputs.encode(&plan, &mut rng)?, plan.threshold));
                encoding = encoding.min(started.elapsed().as_secs_f64());
            }
            let ((shares, key), threshold) = last.expect("there is at least one repeat");
            let results: Vec<_> = shares.iter().map(|share| share.multiply(1)).enumerate().take(threshold).collect();
            for _ in 0..REPEATS {
                let started = Instant::now();
                key.decode(&results)?;
                decoding = decoding.min(started.elapsed().as_secs_f64());
            }
            println!("{field} {scheme} {}", encoding + decoding);
            drop((shares, results));
            if !std::io::stdin().is_terminal() {
                std::io::stdin().read_line(&mut String::new())?;
            }
        }
    }
    Ok(())
}
