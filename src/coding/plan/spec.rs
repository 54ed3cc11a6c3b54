//! The planner's decision, in the form in which a job stores it. A new field needs a default.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::search::{Candidates, calibrated, engine};
use super::suggest::suggestions;
use crate::coding::analog::Design;
use crate::coding::scheme::Code;
use crate::coding::{
    Calibration, Demand, Engine, Error, Errors, Options, Scheme, ShareKind, Suggestion, Task, modular,
};
use crate::matrix::{Dtype, Field, Layout, Precision};

/// A value for each input.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct PerSide {
    /// For A.
    pub a: f64,
    /// For B.
    pub b: f64,
}

/// The fields mean what those of [`super::Plan`] do.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Spec {
    pub shape: [usize; 3],
    pub scheme: Scheme,
    pub field: Field,
    pub product_field: Field,
    pub precision: Precision,
    pub partitions: Vec<usize>,
    pub colluding: usize,
    pub shares: usize,
    pub threshold: usize,
    /// The whole job's δ, and the current encoding's part if that is less.
    pub leakage: f64,
    pub encoding_leakage: Option<f64>,
    pub moduli: Option<Vec<u8>>,
    pub calibration: Calibration,
    pub noise_variance: PerSide,
    pub predicted_error: f64,
    pub worst_error: f64,
    pub max_error: f64,
    /// The option, if it was set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f64>,
    /// The field of A, if it is a stored matrix.
    pub stored: Option<Field>,
}

impl Spec {
    /// The plan that should finish soonest.
    pub fn choose(task: Task, options: &Options) -> Result<Self, Error> {
        let candidates = Candidates::new(task, options)?;
        let (code, spent) = candidates.best();
        let spec = Self::new(task, code, &Options { leakage: spent, ..options.clone() }).part_of(options.leakage);
        if spec.predicted_error <= options.max_error && spec.predicted_error < f64::MAX {
            return Ok(spec);
        }
        let suggestions = suggestions(task, options, &candidates);
        Err(Error::AccuracyUnreachable { predicted: spec.predicted_error, max_error: options.max_error, suggestions })
    }

    /// A plan for the same data and the same δ, for when this one's workers have left. `options.leakage` is what
    /// earlier encodings have left of that δ.
    pub fn successor(&self, options: &Options) -> Result<Self, Error> {
        let task = self.task()?;
        let sensitivity = task.sensitivity * (self.predicted_error / self.engine()?.error(Errors::Typical));
        Ok(Self::choose(Task { sensitivity, ..task }, options)?.part_of(self.leakage))
    }

    /// The next best plans after this one, which was made with `options`.
    pub fn runners_up(&self, options: &Options, count: usize) -> Result<Vec<Self>, Error> {
        let task = self.task()?;
        let chosen = self.code()?;
        let candidates = Candidates::new(task, options)?;
        // The best few of each scheme say more than many near-copies of the winner.
        let mut listed = vec![chosen.scheme];
        let varied = candidates.comfortable(options.leakage).filter(|code| {
            let wanted = *code != chosen
                && (options.scheme.is_some() || listed.iter().filter(|&&scheme| scheme == code.scheme).count() < 2);
            listed.extend(wanted.then_some(code.scheme));
            wanted
        });
        Ok(varied.take(count).map(|code| Self::new(task, code, options)).collect())
    }

    /// The engine that carries the plan out. It is cheap, since the noise was calibrated when the plan was made.
    pub fn engine(&self) -> Result<Box<dyn Engine>, Error> {
        let code = self.code()?;
        let task = self.task()?;
        let PerSide { a, b } = &self.noise_variance;
        Ok(match &self.moduli {
            None => Box::new(Design { code, task, precision: self.precision, variances: [*a, *b] }),
            Some(moduli) => Box::new(modular::Design::with_moduli(code, task, moduli).ok_or_else(unknown_moduli)?),
        })
    }

    pub fn demand(&self) -> Result<Demand, Error> {
        let kind = if self.moduli.is_some() { ShareKind::Residues } else { ShareKind::Floats };
        let engine = self.engine()?;
        Ok(Demand { kind, bytes: engine.worker_bytes(), operations: engine.work().worker as u64 })
    }

    /// The δ of the current encoding alone.
    pub fn spent_leakage(&self) -> f64 {
        self.encoding_leakage.unwrap_or(self.leakage)
    }

    /// With the sensitivity of uniform entries.
    pub fn task(&self) -> Result<Task, Error> {
        let [rows, inner, cols] = self.shape;
        match self.splits_b() {
            true => Task::uniform([rows, inner, 2 * cols], Field::Real),
            false => Task::uniform(self.shape, self.product_field),
        }
    }

    /// Whether a complex B goes as a real one of twice the width, because the stored A is real.
    pub fn splits_b(&self) -> bool {
        self.stored.is_some_and(|field| field < self.product_field)
    }

    pub fn product_layout(&self) -> Layout {
        Layout { shape: [self.shape[0], self.shape[2]], dtype: Dtype::new(self.product_field, Precision::F64) }
    }

    /// A stored matrix's plan, for its product with a B of this width and field.
    pub fn for_product(&self, cols: usize, field: Field) -> Self {
        let [rows, inner, _] = self.shape;
        Self { shape: [rows, inner, cols], product_field: self.product_field.max(field), ..self.clone() }
    }

    /// Restates the errors of a stored matrix's plan, which are for uniform entries, for data of this sensitivity.
    pub fn predict_for(&mut self, sensitivity: f64) -> Result<(), Error> {
        let factor = if self.moduli.is_some() { 1.0 } else { sensitivity / self.task()?.sensitivity };
        self.predicted_error *= factor;
        self.worst_error *= factor;
        let Self { predicted_error: predicted, max_error, .. } = *self;
        if predicted <= max_error {
            return Ok(());
        }
        let looser = Suggestion { max_error: Some(10_f64.powf(predicted.log10().ceil())), ..Suggestion::default() };
        Err(Error::AccuracyUnreachable { predicted, max_error, suggestions: vec![looser] })
    }

    /// The size of A and B together, in double precision.
    pub fn input_bytes(&self) -> u64 {
        let [rows, inner, cols] = self.shape;
        Layout { shape: [rows + cols, inner], dtype: Dtype::new(self.product_field, Precision::F64) }.bytes()
    }

    pub(super) fn code(&self) -> Result<Code, Error> {
        let field = if self.moduli.is_some() { Field::Complex } else { self.field };
        let stragglers = self.shares.saturating_sub(self.threshold);
        Code::new(self.scheme, field, &self.partitions, self.colluding, stragglers).map_err(Error::InvalidOptions)
    }

    fn new(task: Task, code: Code, options: &Options) -> Self {
        let engine = engine(task, code, options);
        let [a, b] = if options.is_modular() { [0.0; 2] } else { calibrated(task, code, options).variances };
        let predicted_error = engine.error(Errors::Typical);
        Self {
            shape: task.shape,
            scheme: code.scheme,
            field: if options.is_modular() { task.field } else { code.field },
            product_field: task.field,
            precision: options.precision,
            partitions: code.partitions(),
            colluding: code.colluding,
            shares: code.shares,
            threshold: code.threshold,
            leakage: options.leakage,
            encoding_leakage: None,
            moduli: engine.moduli().map(<[u8]>::to_vec),
            calibration: options.calibration,
            noise_variance: PerSide { a, b },
            predicted_error,
            worst_error: engine.error(Errors::Worst).max(predicted_error),
            max_error: options.max_error,
            accuracy: options.accuracy,
            stored: options.stored.then_some(task.field),
        }
    }

    /// The same encoding, in a job whose whole δ is `leakage`.
    fn part_of(self, leakage: f64) -> Self {
        Self { leakage, encoding_leakage: Some(self.spent_leakage()).filter(|&spent| spent < leakage), ..self }
    }
}

pub(super) fn unknown_moduli() -> Error {
    Error::InvalidOptions("the plan's moduli are not those of a plan with leakage 0".into())
}
