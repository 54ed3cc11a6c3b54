//! What a share's file or a result's holds, in either engine.

use std::fmt;

use super::array::{Layout, NPY_HEADER_BYTES};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Payload {
    Floats(Layout),
    /// Planes, rows and columns of bytes.
    Residues([usize; 3]),
}

impl Payload {
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Floats(layout) => &layout.shape,
            Self::Residues(shape) => shape,
        }
    }

    /// How many matrices it stacks.
    pub fn planes(self) -> usize {
        match self {
            Self::Floats(_) => 1,
            Self::Residues([planes, ..]) => planes,
        }
    }

    pub fn columns(self) -> usize {
        let (Self::Floats(Layout { shape: [_, cols], .. }) | Self::Residues([.., cols])) = self;
        cols
    }

    /// The size of the entries, or `u64::MAX` if it is larger than that.
    pub fn bytes(self) -> u64 {
        match self {
            Self::Floats(layout) => layout.bytes(),
            Self::Residues(shape) => shape.iter().fold(1, |bytes, &length| bytes.saturating_mul(length as u64)),
        }
    }

    /// The size of the `.npy` file that we write for it.
    pub fn file_bytes(self) -> u64 {
        self.bytes().saturating_add(NPY_HEADER_BYTES as u64)
    }
}

impl From<Layout> for Payload {
    fn from(layout: Layout) -> Self {
        Self::Floats(layout)
    }
}

impl fmt::Display for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Floats(layout) => layout.fmt(f),
            Self::Residues([planes, rows, cols]) => write!(f, "{planes}x{rows}x{cols} uint8"),
        }
    }
}
