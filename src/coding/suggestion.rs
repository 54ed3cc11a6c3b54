//! What a refusal for accuracy offers instead.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::options::{Calibration, Options};
use super::scheme::Scheme;
use crate::matrix::Precision;

/// A change to the options that makes `max_error` reachable. Options that it leaves out stay as they were.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Suggestion {
    /// A larger δ, or zero.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub leakage: Option<f64>,
    /// A smaller X.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub colluding: Option<usize>,
    /// A wider type.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precision: Option<Precision>,
    /// A smaller `accuracy`, which gives more moduli.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f64>,
    /// A tighter calibration.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calibration: Option<Calibration>,
    /// A more accurate scheme than the planner would choose.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheme: Option<Scheme>,
    /// That scheme's partitions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partitions: Option<Vec<usize>>,
    /// A larger error to accept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_error: Option<f64>,
}

impl Suggestion {
    /// The options with this change made.
    pub fn apply(&self, options: &Options) -> Options {
        Options {
            leakage: self.leakage.unwrap_or(options.leakage),
            colluding: self.colluding.unwrap_or(options.colluding),
            precision: self.precision.unwrap_or(options.precision),
            accuracy: self.accuracy.or(options.accuracy),
            calibration: self.calibration.unwrap_or(options.calibration),
            scheme: self.scheme.or(options.scheme),
            partitions: self.partitions.clone().or_else(|| options.partitions.clone()),
            max_error: self.max_error.unwrap_or(options.max_error),
            ..options.clone()
        }
    }

    pub(super) fn advice(suggestions: &[Self]) -> String {
        if suggestions.is_empty() {
            return "; no single change reaches it, so lower colluding and raise leakage together".into();
        }
        format!(
            "; any one of these would work: {}",
            suggestions.iter().map(Self::to_string).collect::<Vec<_>>().join("; ")
        )
    }
}

impl fmt::Display for Suggestion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let listed = |counts: &Vec<usize>| counts.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
        let settings = [
            self.leakage.map(|leakage| if leakage > 0.0 { format!("leakage {leakage:e}") } else { "leakage 0".into() }),
            self.colluding.map(|colluding| format!("colluding {colluding}")),
            self.precision.map(|precision| format!("precision {precision}")),
            self.accuracy.map(|accuracy| format!("accuracy {accuracy:e}")),
            self.calibration.map(|calibration| format!("calibration {calibration}")),
            self.max_error.map(|max_error| format!("max_error {max_error:e}")),
            self.scheme.map(|scheme| format!("scheme {scheme}")),
            self.partitions.as_ref().map(|partitions| format!("partitions {}", listed(partitions))),
        ];
        f.write_str(&settings.into_iter().flatten().collect::<Vec<_>>().join(" with "))
    }
}
