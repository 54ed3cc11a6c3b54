//! Times encoding plus decoding for `compare.py`, which does the same in NumPy. Prints `field scheme seconds`.
//!
//! After each line it waits for a line of input, or its end, so that the two can take turns on the machine.

mod support;

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use sdmm::{Error, Field, Inputs, Matrix, Scheme};

const SIZE: usize = 2048;
/// Long enough to outlast a neighbour's burst on a shared machine. `baseline.py` has the same.
const TRYING: Duration = Duration::from_secs(3);

fn fastest<T>(mut work: impl FnMut() -> Result<T, Error>) -> Result<(Duration, T), Error> {
    let began = Instant::now();
    let mut best = Duration::MAX;
    loop {
        let started = Instant::now();
        let outcome = work()?;
        best = best.min(started.elapsed());
        if began.elapsed() > TRYING {
            return Ok((best, outcome));
        }
    }
}

fn encode_and_decode(a: &Matrix, b: &Matrix, scheme: Scheme) -> Result<Duration, Error> {
    let rng = &mut rand::rng();
    let (encoding, ((shares, key), threshold)) = fastest(|| {
        let inputs = Inputs::new(a, b, rng)?;
        let plan = inputs.plan(&support::options(scheme))?;
        Ok((inputs.encode(&plan, rng)?, plan.threshold))
    })?;
    let results: Vec<_> = shares.iter().map(|share| share.multiply(2)).enumerate().take(threshold).collect();
    Ok(encoding + fastest(|| key.decode(&results))?.0)
}

fn main() -> Result<(), Error> {
    for field in [Field::Real, Field::Complex] {
        let a = support::random_matrix(SIZE, field);
        let b = support::random_matrix(SIZE, field);
        for scheme in support::SCHEMES {
            println!("{field} {scheme} {}", encode_and_decode(&a, &b, scheme)?.as_secs_f64());
            if !std::io::stdin().is_terminal() {
                std::io::stdin().read_line(&mut String::new())?;
            }
        }
    }
    Ok(())
}
