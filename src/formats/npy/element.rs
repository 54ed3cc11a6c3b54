//! NumPy's number types, and their conversion to double precision.

use crate::formats::ReadError;
use crate::formats::error::{excerpt, invalid};
use crate::formats::notes::RoundedIntegers;
use crate::matrix::{Dtype, Field, Precision};

/// The type of an array's entries. A complex entry is two scalars.
#[derive(Clone, Copy, Debug)]
pub(in crate::formats) struct Element {
    pub field: Field,
    scalar: Scalar,
    scalar_bytes: usize,
    big_endian: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Scalar {
    Bool,
    Signed,
    Unsigned,
    Float,
    /// The upper half of a float32.
    BrainFloat,
}

impl Element {
    pub const BFLOAT16: Self =
        Self { field: Field::Real, scalar: Scalar::BrainFloat, scalar_bytes: 2, big_endian: false };

    pub fn parse(descr: &str) -> Result<Self, ReadError> {
        let code = descr.strip_prefix(['<', '>', '|', '=']).unwrap_or(descr);
        let size = code.get(1..).and_then(|digits| digits.parse().ok());
        let (field, scalar, scalar_bytes) = match (code.chars().next(), size) {
            (Some('b'), Some(1)) => (Field::Real, Scalar::Bool, 1),
            (Some('i'), Some(size @ (1 | 2 | 4 | 8))) => (Field::Real, Scalar::Signed, size),
            (Some('u'), Some(size @ (1 | 2 | 4 | 8))) => (Field::Real, Scalar::Unsigned, size),
            (Some('f'), Some(size @ (2 | 4 | 8))) => (Field::Real, Scalar::Float, size),
            (Some('c'), Some(size @ (8 | 16))) => (Field::Complex, Scalar::Float, size / 2),
            (Some('O'), _) => {
                return Err(invalid(
                    "the array holds pickled Python objects; convert it with .astype(float), \
                     or save a sparse matrix with scipy.sparse.save_npz",
                ));
            }
            _ => {
                return Err(invalid(format!(
                    "the .npy type {} is not bool, an integer, float16 to float64, complex64 or complex128; \
                     convert the array with .astype(float) or .astype(complex)",
                    excerpt(descr)
                )));
            }
        };
        Ok(Self { field, scalar, scalar_bytes, big_endian: descr.starts_with('>') })
    }

    pub fn bytes(self) -> usize {
        self.field.parts() * self.scalar_bytes
    }

    pub fn is_bool(self) -> bool {
        self.scalar == Scalar::Bool
    }

    pub fn is_byte(self) -> bool {
        (self.scalar, self.scalar_bytes) == (Scalar::Unsigned, 1)
    }

    /// The least precision that holds every number of this type, or else double.
    pub fn precision(self) -> Precision {
        let most_bytes = if self.scalar == Scalar::Float { 4 } else { 2 };
        if self.scalar_bytes <= most_bytes { Precision::F32 } else { Precision::F64 }
    }

    pub fn dtype(self) -> Option<Dtype> {
        match (self.scalar, self.scalar_bytes, self.big_endian) {
            (Scalar::Float, 4, false) => Some(Dtype::new(self.field, Precision::F32)),
            (Scalar::Float, 8, false) => Some(Dtype::new(self.field, Precision::F64)),
            _ => None,
        }
    }

    pub fn convert(self, bytes: &[u8], target: &mut [f64], rounded: &mut RoundedIntegers) {
        match (self.scalar, self.scalar_bytes) {
            (Scalar::Bool, _) => self.map(bytes, target, |[byte]| u8::from(byte != 0).into()),
            (Scalar::Signed, 1) => self.map(bytes, target, |word| i8::from_le_bytes(word).into()),
            (Scalar::Signed, 2) => self.map(bytes, target, |word| i16::from_le_bytes(word).into()),
            (Scalar::Signed, 4) => self.map(bytes, target, |word| i32::from_le_bytes(word).into()),
            (Scalar::Signed, _) => self.map(bytes, target, |word| rounded.convert(i64::from_le_bytes(word).into())),
            (Scalar::Unsigned, 1) => self.map(bytes, target, |[byte]| byte.into()),
            (Scalar::Unsigned, 2) => self.map(bytes, target, |word| u16::from_le_bytes(word).into()),
            (Scalar::Unsigned, 4) => self.map(bytes, target, |word| u32::from_le_bytes(word).into()),
            (Scalar::Unsigned, _) => self.map(bytes, target, |word| rounded.convert(u64::from_le_bytes(word).into())),
            (Scalar::BrainFloat, _) => {
                self.map(bytes, target, |[low, high]| f32::from_le_bytes([0, 0, low, high]).into())
            }
            (Scalar::Float, 2) => self.map(bytes, target, |word| from_half(u16::from_le_bytes(word))),
            (Scalar::Float, 4) => self.map(bytes, target, |word| f32::from_le_bytes(word).into()),
            (Scalar::Float, _) => self.map(bytes, target, f64::from_le_bytes),
        }
    }

    fn map<const N: usize>(self, bytes: &[u8], target: &mut [f64], mut from_little_endian: impl FnMut([u8; N]) -> f64) {
        for (scalar, mut word) in target.iter_mut().zip(bytes.as_chunks().0.iter().copied::<[u8; N]>()) {
            if self.big_endian {
                word.reverse();
            }
            *scalar = from_little_endian(word);
        }
    }
}

/// IEEE 754 binary16: a sign, five bits of exponent and ten of fraction.
fn from_half(bits: u16) -> f64 {
    const SMALLEST: f64 = 1.0 / (1 << 24) as f64;
    let fraction = u64::from(bits & 0x3ff);
    let magnitude = match (bits >> 10) & 0x1f {
        0 => fraction as f64 * SMALLEST,
        0x1f if fraction == 0 => f64::INFINITY,
        0x1f => f64::NAN,
        exponent => ((0x400 + fraction) << (exponent - 1)) as f64 * SMALLEST,
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}
