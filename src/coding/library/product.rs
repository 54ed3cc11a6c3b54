//! A decoded product, and what is known of its accuracy.

use crate::coding::{Accuracy, Error, Secrets, Suspects};
use crate::matrix::Matrix;

/// A decoded product that has passed its check.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Product {
    /// AB.
    pub matrix: Matrix,
    /// An estimate of ‖error‖_F / max(‖AB‖_F, √Σ|aᵢₖbₖⱼ|²): the relative error, unless AB cancels to almost nothing.
    /// It can be above the plan's `max_error` if no scaling suits the inputs.
    pub measured_error: f64,
    /// An estimate of ‖error‖_F / ‖AB‖_F. It can be above the plan's `max_error` if AB cancels to almost nothing.
    pub relative_error: f64,
    /// Whether both inputs are whole numbers, and every entry is known to be exact.
    pub is_exact: bool,
    pub(crate) suspects: Suspects,
}

impl Product {
    pub(in crate::coding) fn new(matrix: Matrix, accuracy: Accuracy, secrets: &Secrets) -> Self {
        let Accuracy { measured_error, relative_error, exactness, suspects } = accuracy;
        let measured_error = secrets.reported_error(measured_error);
        Self { matrix, measured_error, relative_error, is_exact: exactness.is_exact(), suspects }
    }

    /// The row and column, from 0, of an entry that is off by more than the plan's `max_error` times Σ|aᵢₖ||bₖⱼ|.
    ///
    /// A norm of the error cannot see that a small entry has lost its digits. So this computes a sample of the
    /// smallest entries directly from the inputs, and gives the worst. Fails if `a` and `b` do not fit the product.
    ///
    /// ```
    /// use sdmm::{Inputs, Matrix, Options};
    ///
    /// // No scaling saves the diagonal of this product, whose entries are both 3.25.
    /// let a = Matrix::real(2, 2, vec![1e20, 1.5, 1.5, 1e20])?;
    /// let b = Matrix::real(2, 2, vec![1e-20, 1.5, 1.5, 1e-20])?;
    /// let inputs = Inputs::new(&a, &b, &mut rand::rng())?;
    /// let (shares, key) = inputs.encode(&inputs.plan(&Options::default())?, &mut rand::rng())?;
    /// let results: Vec<_> = shares.iter().map(|share| share.multiply(1)).enumerate().collect();
    ///
    /// let product = key.decode(&results)?;
    /// assert!(product.relative_error < 1e-6);
    /// assert!(matches!(product.doubtful_entry(&a, &b)?, Some([0, 0] | [1, 1])));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn doubtful_entry(&self, a: &Matrix, b: &Matrix) -> Result<Option<[usize; 2]>, Error> {
        if !self.suspects.fit(a, b) || b.cols() != self.matrix.cols() {
            return Err(Error::InvalidInput("these matrices are not the inputs of the product".into()));
        }
        Ok(self.suspects.recompute(a, b)?.worst.map(|entry| entry.place))
    }
}
