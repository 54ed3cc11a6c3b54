//! What a user asks of a plan.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::demand::ShareKind;
use super::scheme::Scheme;
use crate::matrix::{Field, Precision};

/// How the noise variance is found. Both ways give the same guarantee.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Calibration {
    /// The noise that the worst set of workers calls for.
    #[default]
    Exact,
    /// The paper's formula, which adds far more.
    ClosedForm,
}

display_as_serialized!(Calibration);

/// What a plan must achieve, and any choices to take out of the planner's hands.
///
/// ```
/// let mut options = sdmm::Options::default();
/// options.colluding = 2;
/// options.workers = Some(20);
/// assert!(sdmm::Plan::new([1000; 3], sdmm::Field::Real, &options)?.shares < 20);
/// # Ok::<(), sdmm::Error>(())
/// ```
///
/// Real inputs can go through a complex scheme, such as Chang and Tandon's, and still give a real product:
///
/// ```
/// use sdmm::{Field, Inputs, Matrix, Options, Scheme};
///
/// let mut options = Options::default();
/// options.scheme = Some(Scheme::ChangTandon);
/// options.field = Some(Field::Complex);
/// options.colluding = 2;
///
/// let a = Matrix::real(1, 2, vec![1.0, 2.0])?;
/// let b = Matrix::real(2, 1, vec![3.0, 4.0])?;
/// let inputs = Inputs::new(&a, &b, &mut rand::rng())?;
/// let (shares, key) = inputs.encode(&inputs.plan(&options)?, &mut rand::rng())?;
/// let results: Vec<_> = shares.iter().map(|share| share.multiply(1)).enumerate().collect();
/// assert!((key.decode(&results)?.matrix.as_real().unwrap()[0] - 11.0).abs() < 1e-6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The scheme, or `None` for the planner's choice.
    pub scheme: Option<Scheme>,
    /// `[M]` or `[K, L]`, or `None` for the planner's choice.
    pub partitions: Option<Vec<usize>>,
    /// X: how many workers may pool their shares. 1 by default.
    pub colluding: usize,
    /// S: how many results may be missing. By default 0 with a named scheme, else the planner's choice.
    pub stragglers: Option<usize>,
    /// δ: the most that X workers learn, in nats for each input entry. 1e-6 by default. With 0, the shares are residues.
    pub leakage: f64,
    /// The largest relative error to accept, predicted or measured. 1e-4 by default.
    pub max_error: f64,
    /// The type of shares and results, or with zero leakage the accuracy of the product.
    pub precision: Precision,
    /// How the noise variance is found.
    pub calibration: Calibration,
    /// The scheme's field, if it is not that of the inputs. Real inputs can go through a complex scheme.
    pub field: Option<Field>,
    /// How many distinct workers the plan may count on. `None` gives the plan that needs the fewest.
    pub workers: Option<usize>,
    /// The speed of the coordinator's network link in Mbit/s, for predicting times. 1000 by default.
    pub link_mbit: f64,
    /// See [`Options::set_accuracy`].
    pub(crate) accuracy: Option<f64>,
    /// The memory of each worker that is present, to plan for if `workers` is `None`. They are no limit, since more can
    /// come: if they are too few, the plan is the one that needs the fewest.
    pub(crate) present: Vec<u64>,
    /// Whether A is to be encoded once, for many products.
    pub(crate) stored: bool,
    /// Whether `calibration` was asked for, though it may be the default.
    pub(crate) names_calibration: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            scheme: None,
            partitions: None,
            colluding: 1,
            stragglers: None,
            leakage: 1e-6,
            max_error: 1e-4,
            precision: Precision::default(),
            calibration: Calibration::default(),
            field: None,
            workers: None,
            link_mbit: 1000.0,
            accuracy: None,
            present: Vec::new(),
            stored: false,
            names_calibration: false,
        }
    }
}

impl Options {
    /// Says what relative error is enough, and sets `max_error` to the same. With zero leakage, a plan then has only
    /// the moduli that this needs. Planning fails unless it is above 0 and below 1.
    ///
    /// ```
    /// let mut options = sdmm::Options::default();
    /// options.leakage = 0.0;
    /// options.set_accuracy(1e-2);
    /// let plan = sdmm::Plan::new([1000, 384, 1], sdmm::Field::Real, &options)?;
    /// assert_eq!(plan.moduli, Some(vec![251, 241, 239]));
    /// # Ok::<(), sdmm::Error>(())
    /// ```
    pub fn set_accuracy(&mut self, accuracy: f64) {
        self.accuracy = Some(accuracy);
        self.max_error = accuracy;
    }

    /// Whether the code is the planner's to choose, and so to choose again when workers leave.
    pub(crate) fn leaves_code_open(&self) -> bool {
        self.scheme.is_none() && self.partitions.is_none() && self.workers.is_none() && !self.stored
    }

    pub(super) fn is_modular(&self) -> bool {
        self.leakage == 0.0
    }

    pub(crate) fn share_kind(&self) -> ShareKind {
        if self.is_modular() { ShareKind::Residues } else { ShareKind::Floats }
    }

    /// The field of the scheme, for inputs in the given field.
    pub(super) fn scheme_field(&self, inputs: Field) -> Field {
        self.field.unwrap_or(if self.scheme == Some(Scheme::ChangTandon) { Field::Complex } else { inputs })
    }
}
