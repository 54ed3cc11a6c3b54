//! Real or complex matrices in either precision, and the check of a product. None of it uses the crate.

use num_complex::Complex64;

use super::release::text;
use crate::support::*;

pub struct Numbers {
    rows: Vec<Vec<Complex64>>,
}

impl Numbers {
    /// From a list of rows, or from `re` and `im`.
    pub fn from_json(matrix: &Value) -> Self {
        let part = |rows: &Value| serde_json::from_value::<Vec<Vec<f64>>>(rows.clone()).unwrap();
        let real = part(matrix.get("re").unwrap_or(matrix));
        let imaginary = matrix.get("im").map(part);
        Self::from_fn([real.len(), real[0].len()], |row, col| {
            Complex64::new(real[row][col], imaginary.as_ref().map_or(0.0, |rows| rows[row][col]))
        })
    }

    /// From the file of one side of a lease. Its entries are its last bytes.
    pub fn from_share(side: &Value, file: &[u8]) -> Self {
        let shape @ [rows, cols]: [usize; 2] = serde_json::from_value(side["shape"].clone()).unwrap();
        let (parts, width) = parts_and_width(text(&side["dtype"]));
        let scalar = |bytes: &[u8]| match width {
            4 => f32::from_le_bytes(bytes.try_into().unwrap()).into(),
            _ => f64::from_le_bytes(bytes.try_into().unwrap()),
        };
        let scalars: Vec<f64> = file[file.len() - rows * cols * parts * width..].chunks(width).map(scalar).collect();
        Self::from_fn(shape, |row, col| {
            let entry = &scalars[(row * cols + col) * parts..][..parts];
            Complex64::new(entry[0], entry.get(1).copied().unwrap_or(0.0))
        })
    }

    fn from_fn([rows, cols]: [usize; 2], entry: impl Fn(usize, usize) -> Complex64) -> Self {
        Self { rows: (0..rows).map(|row| (0..cols).map(|col| entry(row, col)).collect()).collect() }
    }

    fn shape(&self) -> [usize; 2] {
        [self.rows.len(), self.rows[0].len()]
    }

    fn entries(&self) -> impl Iterator<Item = Complex64> {
        self.rows.iter().flatten().copied()
    }

    fn moduli(&self) -> Self {
        Self::from_fn(self.shape(), |row, col| self.rows[row][col].norm().into())
    }

    pub fn times(&self, other: &Self) -> Self {
        Self::from_fn([self.shape()[0], other.shape()[1]], |row, col| {
            self.rows[row].iter().zip(&other.rows).map(|(factor, terms)| factor * terms[col]).sum()
        })
    }

    /// In double precision, and complex only if need be.
    pub fn npy(&self) -> Vec<u8> {
        self.npy_of(if self.entries().all(|entry| entry.im == 0.0) { "float64" } else { "complex128" })
    }

    pub fn npy_of(&self, dtype: &str) -> Vec<u8> {
        let (parts, width) = parts_and_width(dtype);
        let [rows, cols] = self.shape();
        let descr = format!("<{}{}", &dtype[..1], parts * width);
        let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({rows}, {cols}), }}");
        let mut file = [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes()].concat();
        for scalar in self.entries().flat_map(|entry| [entry.re, entry.im].into_iter().take(parts)) {
            match width {
                4 => file.extend((scalar as f32).to_le_bytes()),
                _ => file.extend(scalar.to_le_bytes()),
            }
        }
        file
    }
}

/// How many scalars an entry has, and the bytes of each.
fn parts_and_width(dtype: &str) -> (usize, usize) {
    match dtype {
        "float32" => (1, 4),
        "float64" => (1, 8),
        "complex64" => (2, 4),
        "complex128" => (2, 8),
        _ => panic!("no release has the type {dtype}"),
    }
}

/// The tolerance of these `factors` is relative to each entry of |A||B|, or without `by_entry` to the largest.
#[track_caller]
pub fn assert_product(product: &Value, factors: &Value, name: &str) {
    let a = Numbers::from_json(&factors["a"]);
    let b = Numbers::from_json(&factors["b"]);
    let found = Numbers::from_json(product);
    let wanted = a.times(&b);
    assert_eq!(found.shape(), wanted.shape(), "{name}");

    let sizes: Vec<f64> = a.moduli().times(&b.moduli()).entries().map(|size| size.re).collect();
    let largest = sizes.iter().copied().fold(0.0, f64::max);
    let tolerance = factors["tolerance"].as_f64().unwrap();
    for ((found, wanted), size) in found.entries().zip(wanted.entries()).zip(sizes) {
        let limit = tolerance * if factors["by_entry"] == true { size } else { largest };
        assert!((found - wanted).norm() <= limit, "{name}: {found} should be {wanted}, to within {limit:e}");
    }
}

/// Waits for the job to end.
pub async fn assert_job_gives(service: &Service, job: &str, factors: &Value, name: &str) {
    let ended = service.get(&format!("{job}?wait=120")).await;
    assert_eq!(ended["state"], "completed", "{name}: {ended}");
    assert_product(&service.get(&format!("{job}/product?format=json")).await, factors, name);
}
