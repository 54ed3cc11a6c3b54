//! Stacks of residues and their `.npy` files, written independently of the crate's.

use super::Value;
use super::table::{npy_file, npy_parts};

#[derive(Clone)]
pub struct Planes {
    pub shape: [usize; 3],
    pub entries: Vec<u8>,
}

impl Planes {
    /// The answer to a lease with these two files, or `None` if its work is analog.
    pub fn answer(lease: &Value, files: &[Vec<u8>]) -> Option<Self> {
        let moduli = lease["moduli"].as_array()?.iter().map(|modulus| modulus.as_u64().unwrap() as u32);
        let [a, b] = [0, 1].map(|side| Self::from_npy(&files[side]));
        let [planes, rows, inner] = a.shape;
        let cols = b.shape[2];
        let mut entries = Vec::new();
        assert!(inner < 1 << 16, "the sums would overflow");
        for (modulus, (a, b)) in moduli.zip(a.entries.chunks(rows * inner).zip(b.entries.chunks(inner * cols))) {
            assert!(a.iter().chain(b).all(|&residue| u32::from(residue) < modulus));
            for factors in a.chunks(inner) {
                let mut sums = vec![0_u32; cols];
                for (&factor, row) in factors.iter().zip(b.chunks(cols)) {
                    for (sum, &entry) in sums.iter_mut().zip(row) {
                        *sum = sum.wrapping_add(u32::from(factor) * u32::from(entry));
                    }
                }
                entries.extend(sums.iter().map(|sum| (sum % modulus) as u8));
            }
        }
        Some(Self { shape: [planes, rows, cols], entries })
    }

    pub fn npy(&self) -> Vec<u8> {
        npy_file("|u1", "False", &self.shape, &self.entries)
    }

    fn from_npy(file: &[u8]) -> Self {
        let (shape, entries) = npy_parts("|u1", file);
        Self { shape: shape.try_into().unwrap(), entries: entries.to_vec() }
    }
}
