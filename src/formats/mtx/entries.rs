//! Puts each listed entry, and its mirror image, into a dense matrix.

use num_complex::Complex64;

use super::preamble::{Preamble, Storage, Symmetry, Values};
use crate::formats::Loaded;
use crate::formats::error::excerpt;
use crate::formats::lines::trim;
use crate::formats::notes::{Places, RoundedIntegers};
use crate::formats::number::parse_real;
use crate::matrix::Matrix;

pub(super) struct Entries {
    preamble: Preamble,
    matrix: Matrix,
    /// Where the array form's next entry goes.
    next: [usize; 2],
    listed_above_diagonal: bool,
    listed_below_diagonal: bool,
    repeats: Places,
    rounded: RoundedIntegers,
}

impl Entries {
    pub fn new(preamble: Preamble) -> Self {
        let [rows, cols] = preamble.shape;
        Self {
            matrix: Matrix::zeros(rows, cols, preamble.values.field()),
            next: [first_listed_row(preamble.symmetry, 0), 0],
            preamble,
            listed_above_diagonal: false,
            listed_below_diagonal: false,
            repeats: Places::default(),
            rounded: RoundedIntegers::default(),
        }
    }

    /// To be called no more often than the preamble declares.
    pub fn add(&mut self, text: &str, line: usize) -> Result<(), String> {
        let storage = self.preamble.storage;
        let values = self.preamble.values;
        let [rows, cols] = self.preamble.shape;
        let unlike = || format!("an entry here is \"{}\", not {}", entry_form(storage, values), excerpt(text));
        let mut words = trim(text).split_ascii_whitespace();
        let mut word = || words.next().ok_or_else(unlike);
        let position = match storage {
            Storage::Coordinate => [parse_index(word()?, "row", rows)?, parse_index(word()?, "column", cols)?],
            Storage::Array => self.next_position(),
        };
        let value = match values {
            Values::Pattern => Complex64::ONE,
            Values::Real | Values::Integer => self.parse_value(word()?)?.into(),
            Values::Complex => Complex64::new(self.parse_value(word()?)?, self.parse_value(word()?)?),
        };
        if words.next().is_some() {
            return Err(unlike());
        }
        self.place(position, value, line)
    }

    pub fn finish(self) -> Loaded {
        let repeats = self.repeats.list("line").map(|lines| format!("summed entries listed again on {lines}"));
        Loaded::new(self.matrix, false, Vec::from_iter(repeats), self.rounded)
    }

    fn next_position(&mut self) -> [usize; 2] {
        let [row, col] = self.next;
        let is_last = row + 1 == self.matrix.rows();
        self.next = if is_last { [first_listed_row(self.preamble.symmetry, col + 1), col + 1] } else { [row + 1, col] };
        [row, col]
    }

    fn parse_value(&mut self, word: &str) -> Result<f64, String> {
        let value =
            parse_real(word).ok_or_else(|| format!("{} is not a finite number such as -1.5e3", excerpt(word)))?;
        if self.preamble.values == Values::Integer && value.fract() != 0.0 {
            return Err(format!("{} is not an integer; change \"integer\" in the banner to \"real\"", excerpt(word)));
        }
        self.rounded.observe(word, value);
        Ok(value)
    }

    fn place(&mut self, [row, col]: [usize; 2], value: Complex64, line: usize) -> Result<(), String> {
        let earlier = if self.preamble.storage == Storage::Array { Complex64::ZERO } else { self.get([row, col]) };
        let is_repeat = earlier != Complex64::ZERO;
        let value = if is_repeat { earlier + value } else { value };
        if is_repeat {
            self.repeats.add(line);
        }
        if !value.is_finite() {
            return Err("the entries listed for this position add up to infinity".into());
        }
        self.set([row, col], value);
        let mirrored = match self.preamble.symmetry {
            Symmetry::General => return Ok(()),
            Symmetry::Symmetric => value,
            Symmetry::Skew => -value,
            Symmetry::Hermitian => value.conj(),
        };
        if row == col {
            let rule = "the diagonal must be zero in a skew-symmetric matrix, and real in a Hermitian one";
            return if mirrored == value { Ok(()) } else { Err(rule.into()) };
        }
        self.listed_above_diagonal |= row < col;
        self.listed_below_diagonal |= row > col;
        if is_repeat && self.listed_above_diagonal && self.listed_below_diagonal {
            return Err("both triangles are listed; list only one, or end the banner in \"general\"".into());
        }
        self.set([col, row], mirrored);
        Ok(())
    }

    fn get(&mut self, position: [usize; 2]) -> Complex64 {
        let entry = self.entry(position);
        Complex64::new(entry[0], entry.get(1).copied().unwrap_or(0.0))
    }

    fn set(&mut self, position: [usize; 2], value: Complex64) {
        for (scalar, part) in self.entry(position).iter_mut().zip([value.re, value.im]) {
            *scalar = part;
        }
    }

    fn entry(&mut self, [row, col]: [usize; 2]) -> &mut [f64] {
        let cols = self.matrix.cols();
        let parts = self.matrix.field().parts();
        &mut self.matrix.scalars_mut()[(row * cols + col) * parts..][..parts]
    }
}

/// The array form lists each column from this row down.
fn first_listed_row(symmetry: Symmetry, col: usize) -> usize {
    match symmetry {
        Symmetry::General => 0,
        Symmetry::Symmetric | Symmetry::Hermitian => col,
        Symmetry::Skew => col + 1,
    }
}

fn parse_index(word: &str, axis: &str, length: usize) -> Result<usize, String> {
    match word.parse::<usize>() {
        Ok(index) if (1..=length).contains(&index) => Ok(index - 1),
        _ => Err(format!("the {axis} index {} is not a whole number from 1 to {length}", excerpt(word))),
    }
}

fn entry_form(storage: Storage, values: Values) -> &'static str {
    match (storage, values) {
        (Storage::Array, Values::Complex) => "REAL IMAGINARY",
        (Storage::Array, _) => "VALUE",
        (Storage::Coordinate, Values::Pattern) => "ROW COLUMN",
        (Storage::Coordinate, Values::Complex) => "ROW COLUMN REAL IMAGINARY",
        (Storage::Coordinate, _) => "ROW COLUMN VALUE",
    }
}
