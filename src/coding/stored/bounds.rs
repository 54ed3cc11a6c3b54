//! How far an entry of a stored matrix's product can be from the truth. An exact search rests on this.
//!
//! With zero leakage the results are exact, so the only error is that of rounding the inputs, and the bound is proved.
//! The analog engine has no such bound. There no entry is off by more than the norm of the whole error, which the probes
//! measure, wherever a worker may have put a lie.

use super::key::StoredKey;
use crate::coding::inputs::scan::largest;
use crate::coding::{Error, Secrets, Spec};

/// Sixteen probes see less than a tenth of an error about once in 10¹³ products.
const MEASURING_MARGIN: f64 = 10.0;

/// The error at a row and a column is at most `row's scale · of_columns[column] + common(measured error)`.
pub(crate) struct ErrorBounds {
    pub of_columns: Vec<f64>,
    /// The norm of the error, if all workers are honest.
    predicted: f64,
    /// The norm of an error that is reported as 1.
    unit_of_measured: f64,
}

impl ErrorBounds {
    pub(super) fn new(key: &StoredKey, plan: &Spec, secrets: &Secrets) -> Result<Self, Error> {
        let [of_rows, of_columns] = &secrets.scales;
        if let Some(bound) = plan.engine()?.error_bound(key.whole_norm) {
            let of_columns = of_columns.iter().map(|scale| scale * bound).collect();
            return Ok(Self { of_columns, predicted: 0.0, unit_of_measured: 0.0 });
        }
        let unscaled = |norm: f64| norm * largest(of_rows) * largest(of_columns);
        Ok(Self {
            of_columns: vec![0.0; of_columns.len()],
            predicted: unscaled(plan.worst_error * secrets.reference_norm),
            unit_of_measured: unscaled(secrets.reported_size()),
        })
    }

    /// `measured_error` is as it is reported. The least normal number stands for whatever has underflowed.
    pub fn common(&self, measured_error: f64) -> f64 {
        MEASURING_MARGIN * self.predicted.max(measured_error * self.unit_of_measured) + f64::MIN_POSITIVE
    }
}

impl Spec {
    /// Whether [`ErrorBounds`] need no probes.
    pub fn bounds_errors(&self) -> Result<bool, Error> {
        Ok(self.engine()?.error_bound(None).is_some())
    }
}
