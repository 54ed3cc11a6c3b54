//! Inputs of whole numbers, whose product is whole too. So rounding removes any error that is below ½.

use std::io;

use super::probes::SPAN;
use crate::coding::tiling::reader::BandReader;
use crate::matrix::Source;
use crate::matrix::simd::vectorised;

/// What the inputs' entries are.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Entries {
    Any,
    /// Whole numbers that were encoded without rounding.
    Exact = 1,
    /// Whole numbers that were not.
    Whole = 2,
}

impl Entries {
    /// Stops reading at the first band that holds a fraction.
    pub fn of(matrices: &[&dyn Source]) -> io::Result<Self> {
        for &matrix in matrices {
            let reader = BandReader::new(matrix, 0..matrix.shape()[0], 0..matrix.shape()[1], SPAN);
            let mut is_whole = true;
            for band in reader.bands() {
                reader.visit_band(&band, |_, scalars| {
                    is_whole = is_whole
                        && vectorised(
                            #[inline(always)]
                            || all_whole(scalars),
                        );
                    Ok::<_, io::Error>(())
                })?;
                if !is_whole {
                    return Ok(Self::Any);
                }
            }
        }
        Ok(Self::Whole)
    }
}

#[inline(always)]
pub(crate) fn all_whole(values: &[f64]) -> bool {
    values.iter().fold(true, |so_far, value| so_far & (value.trunc() == *value))
}
