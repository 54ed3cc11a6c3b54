//! A matrix as `scipy.sparse.save_npz` writes it.

mod layouts;
mod part;

use std::io::{Read, Seek};

use self::layouts::{Layout, Target};
use self::part::Part;
use super::zip::Archive;
use crate::formats::error::invalid;
use crate::formats::notes::RoundedIntegers;
use crate::formats::{Loaded, ReadError, SizeLimits};
use crate::matrix::{Matrix, Precision};

/// What an archive declares. The dense matrix is within the limits, and so are its parts together.
pub struct Sparse {
    layout: Layout,
    shape: [usize; 2],
    is_vector: bool,
    pub memory_needed: u64,
}

impl Sparse {
    pub fn new(archive: &Archive<impl Read + Seek>, limits: SizeLimits) -> Result<Self, ReadError> {
        let layout = Layout::named(&part::text(archive, "format")?, archive.find("coords").is_some())?;
        let dimensions = match part::header(archive, "shape")?.shape[..] {
            [count @ (1 | 2)] => count,
            _ => return Err(invalid("the sparse array must have one or two dimensions; reshape it")),
        };
        let lengths = Part::read(archive, "shape", &mut RoundedIntegers::default())?;
        let length = |axis| lengths.index([axis], usize::MAX);
        let shape = if dimensions == 1 { [1, length(0)?] } else { [length(0)?, length(1)?] };
        let dense_bytes = limits.check(shape, part::header(archive, "data")?.element.field)?;
        let mut part_bytes = 0u64;
        for name in layout.index_parts().iter().chain(&["data"]) {
            part_bytes = part_bytes.saturating_add(part::loaded_bytes(&part::header(archive, name)?));
        }
        if part_bytes > limits.max_bytes {
            return Err(ReadError::TooLarge(format!(
                "the sparse matrix's entries and indices take {part_bytes} bytes, past the limit of {}",
                limits.max_bytes
            )));
        }
        Ok(Self { layout, shape, is_vector: dimensions == 1, memory_needed: dense_bytes.saturating_add(part_bytes) })
    }

    pub fn read(self, archive: &Archive<impl Read + Seek>) -> Result<Loaded, ReadError> {
        let mut rounded = RoundedIntegers::default();
        let data = Part::read(archive, "data", &mut rounded)?;
        let indices = self.layout.index_parts().iter().map(|name| Part::read(archive, name, &mut rounded));
        let indices: Vec<Part> = indices.collect::<Result<_, _>>()?;
        let matrix = Matrix::zeros(self.shape[0], self.shape[1], data.header.element.field);
        let mut target = Target { matrix, data, has_repeats: false };
        self.layout.fill(&mut target, &indices)?;
        let repeats = target.has_repeats.then(|| "summed entries listed more than once".to_owned());
        let precision = if target.has_repeats { Precision::F64 } else { target.data.header.element.precision() };
        Ok(Loaded { precision, ..Loaded::new(target.matrix, self.is_vector, Vec::from_iter(repeats), rounded) })
    }
}
