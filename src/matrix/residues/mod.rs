//! Stacks of matrices of residues, one plane for each modulus, and their product.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod dots;
mod kernel;
mod reducer;
#[cfg(target_arch = "x86_64")]
mod tall;
#[cfg(test)]
mod tests;

use std::fmt;
use std::ops::Range;

use rayon::prelude::*;

pub(crate) use self::dots::{Factor, dots, dots_of_row};
use self::kernel::Kernel;
use super::{Buffer, Payload};

/// A thread is given at least this many rows, since each packs B for itself.
const LEAST_ROWS: usize = 48;
/// Threads are worth starting for this many multiplications.
const LEAST_TERMS: usize = 1 << 23;

/// One side of a zero-leakage share, or a worker's result: a matrix of bytes for each modulus. `Debug` shows the shape
/// alone.
#[derive(Clone)]
pub struct Residues {
    shape: [usize; 3],
    words: Buffer,
}

impl Residues {
    /// `words` is large enough.
    pub(crate) fn new(shape: [usize; 3], words: Buffer) -> Self {
        Self { shape, words }
    }

    /// The caller has checked that the shape is within its limits.
    pub(crate) fn zeros(shape: [usize; 3]) -> Self {
        Self::new(shape, Buffer::zeroed(shape.iter().product::<usize>().div_ceil(size_of::<f64>())))
    }

    /// A copy of `bytes`, or `None` unless they fill the shape exactly.
    pub fn from_bytes(shape: [usize; 3], bytes: &[u8]) -> Option<Self> {
        (bytes.len() as u64 == Payload::Residues(shape).bytes() && !bytes.is_empty()).then(|| {
            let mut residues = Self::zeros(shape);
            residues.bytes_mut().copy_from_slice(bytes);
            residues
        })
    }

    /// Planes, rows and columns.
    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    /// Plane by plane, and row by row in each.
    pub fn bytes(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words)[..self.shape.iter().product()]
    }

    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        &mut bytemuck::cast_slice_mut(&mut self.words)[..self.shape.iter().product()]
    }
}

impl fmt::Debug for Residues {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Residues({})", Payload::Residues(self.shape))
    }
}

/// The shape of `a[k] @ b[k]` for each of these moduli, if that makes sense.
pub(crate) fn product_shape(a: [usize; 3], b: [usize; 3], moduli: &[u8]) -> Option<[usize; 3]> {
    let fits = [a[0], b[0]] == [moduli.len(); 2] && a[2] == b[1] && !a.contains(&0) && !b.contains(&0);
    (fits && moduli.iter().all(|&modulus| modulus > 1)).then_some([a[0], a[1], b[2]])
}

/// The memory that multiplying needs, its operands and result included.
pub(crate) fn memory_needed(a: [usize; 3], b: [usize; 3]) -> u64 {
    [a, b, [a[0], a[1], b[2]]].map(|shape| Payload::Residues(shape).bytes()).into_iter().fold(0, u64::saturating_add)
}

/// Sets `result` to `a @ b % modulus`. All three are row-major, and `b` has `cols` columns.
pub(crate) fn multiply_plane(a: &[u8], b: &[u8], cols: usize, modulus: u8, result: &mut [u8]) {
    Kernel::for_shape([result.len() / cols, b.len() / cols, cols]).multiply(a, b, cols, modulus, result);
}

/// Sets `result` to these rows of the product, counting rows on through the planes. The shapes must fit.
pub(crate) fn multiply_rows(
    [a, b]: [&Residues; 2],
    moduli: &[u8],
    rows: Range<usize>,
    mut result: &mut [u8],
    threads: usize,
) {
    let [_, height, inner] = a.shape;
    let [.., cols] = b.shape;
    let threads = threads.clamp(1, 1024);
    let kernel = Kernel::for_shape([rows.len(), inner, cols]);
    let most_rows = rows.len().div_ceil(threads).max(LEAST_ROWS);
    let mut runs = Vec::new();
    let mut row = rows.start;
    while row < rows.end {
        let end = rows.end.min(row + most_rows).min((row / height + 1) * height);
        runs.extend(result.split_off_mut(..(end - row) * cols).map(|result| (row..end, result)));
        row = end;
    }
    let multiply = |(rows, result): (Range<usize>, &mut [u8])| {
        let plane = rows.start / height;
        let a = &a.bytes()[rows.start * inner..rows.end * inner];
        kernel.multiply(a, &b.bytes()[plane * inner * cols..][..inner * cols], cols, moduli[plane], result);
    };
    // The library's kernel spreads over whichever pool it is in, so a pool of our own keeps it to `threads`.
    let is_spread = matches!(kernel, Kernel::Library) || (threads > 1 && rows.len() * inner * cols >= LEAST_TERMS);
    match is_spread.then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build()) {
        Some(Ok(pool)) => pool.install(|| runs.into_par_iter().for_each(multiply)),
        _ => runs.into_iter().for_each(multiply),
    }
}
