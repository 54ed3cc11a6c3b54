//! The settings of the paper's figures.

use std::fmt;

use crate::coding::{Calibration, Options, Scheme};
use crate::matrix::{Field, Precision};

#[derive(Clone, Copy, PartialEq, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Figure {
    /// Error against leakage, for the complex schemes
    ComplexLeakage,
    /// Error against leakage, for the real schemes
    RealLeakage,
    /// Error against the number of colluding workers
    Colluding,
}

display_as_serialized!(Figure);

#[derive(Clone, Copy)]
pub struct Series {
    pub scheme: Scheme,
    pub stragglers: usize,
    /// Whatever the figure's leakage is.
    pub has_zero_leakage: bool,
}

impl Series {
    /// Its arithmetic is exact, so every scheme has the same error, and the cheapest stands for them all.
    pub const ZERO_LEAKAGE: Self = Self { scheme: Scheme::Dft, stragglers: 0, has_zero_leakage: true };
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.has_zero_leakage {
            return f.write_str("leakage 0");
        }
        let partitions = if self.scheme.cuts_inner() { "M=8" } else { "K=L=4" };
        write!(f, "{} {partitions} S={}", self.scheme, self.stragglers)
    }
}

impl Figure {
    pub fn title(self) -> &'static str {
        match self {
            Self::ComplexLeakage => "Complex schemes, X = 3",
            Self::RealLeakage => "Real schemes, X = 3",
            Self::Colluding => "Complex schemes, leakage 0.1",
        }
    }

    pub fn field(self) -> Field {
        if self == Self::RealLeakage { Field::Real } else { Field::Complex }
    }

    pub fn series(self) -> Vec<Series> {
        use Scheme::{A3s, Dft, Gasp, Matdot};
        let all = [(Dft, 0), (Matdot, 0), (Matdot, 2), (Matdot, 4), (Gasp, 4), (A3s, 4)];
        let series = all.map(|(scheme, stragglers)| Series { scheme, stragglers, has_zero_leakage: false });
        series.into_iter().filter(|series| self != Self::Colluding || series.scheme.cuts_inner()).collect()
    }

    pub fn xs(self) -> [f64; 8] {
        let leakages = |first: f64| std::array::from_fn(|step| 10_f64.powf(first + (1.5 - first) * step as f64 / 7.0));
        match self {
            Self::ComplexLeakage => leakages(-4.5),
            Self::RealLeakage => leakages(-3.0),
            Self::Colluding => std::array::from_fn(|step| (step + 1) as f64),
        }
    }

    /// Where a series is measured. Once is enough for one that does not depend on x.
    pub fn xs_of(self, series: Series) -> Vec<f64> {
        if series.has_zero_leakage && self != Self::Colluding { vec![0.0] } else { self.xs().into() }
    }

    /// X and δ at a point.
    pub fn privacy(self, series: Series, x: f64) -> (usize, f64) {
        let (colluding, leakage) = if self == Self::Colluding { (x as usize, 0.1) } else { (3, x) };
        (colluding, if series.has_zero_leakage { 0.0 } else { leakage })
    }

    pub fn options(self, series: Series, x: f64, precision: Precision, calibration: Calibration) -> Options {
        let Series { scheme, stragglers, has_zero_leakage } = series;
        let (colluding, leakage) = self.privacy(series, x);
        Options {
            scheme: Some(scheme),
            partitions: Some(if scheme.cuts_inner() { vec![8] } else { vec![4, 4] }),
            stragglers: Some(stragglers),
            colluding,
            leakage,
            precision,
            calibration: if has_zero_leakage { Calibration::default() } else { calibration },
            max_error: f64::MAX,
            ..Options::default()
        }
    }
}
