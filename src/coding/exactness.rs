//! What became of a product of whole numbers, and how to say so.

/// From here on, a float64 may stand for several whole numbers.
pub(crate) const FIRST_INEXACT_INTEGER: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Exactness {
    /// An input has fractions.
    NotWhole,
    /// Every step was exact.
    Exact,
    /// The arithmetic was exact, but an entry reaches [`FIRST_INEXACT_INTEGER`].
    PastFloat64,
    /// The inputs had to be rounded to fit the moduli.
    PastModuli,
    /// The noise was rounded away, and the probes show that no entry is wrong.
    RoundedAndProved,
    RoundedUnproved,
    TooNoisyToRound,
}

impl Exactness {
    pub fn is_exact(self) -> bool {
        matches!(self, Self::Exact | Self::RoundedAndProved)
    }

    /// For an engine that promises no exact products.
    pub fn note(self) -> Option<&'static str> {
        match self {
            Self::RoundedAndProved => {
                Some("both inputs are whole numbers, so the product was rounded to whole numbers, and is exact")
            }
            Self::RoundedUnproved => Some(
                "both inputs are whole numbers, so the product was rounded, but it cannot be shown to be exact; \
                 leakage 0 gives exact ones",
            ),
            Self::TooNoisyToRound => Some(
                "both inputs are whole numbers, but the error is too large to round the product; leakage 0 gives \
                 exact ones, up to 2^53",
            ),
            Self::NotWhole | Self::Exact | Self::PastFloat64 | Self::PastModuli => None,
        }
    }

    /// For an engine that does promise them.
    pub fn warning(self) -> Option<&'static str> {
        match self {
            Self::PastFloat64 => Some(
                "both inputs are whole numbers, but the product has entries of 2^53 or more, which float64 rounds; \
                 split an input into smaller digits, and multiply those",
            ),
            Self::PastModuli => Some(
                "both inputs are whole numbers, but too large for an exact product with so few moduli; use precision \
                 f64 and set no accuracy, or split an input into smaller digits",
            ),
            Self::NotWhole | Self::Exact | Self::RoundedAndProved | Self::RoundedUnproved | Self::TooNoisyToRound => {
                None
            }
        }
    }
}
