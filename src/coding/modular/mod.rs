//! The engine for zero leakage: the same codes over small prime fields, where uniform noise hides perfectly.
//!
//! `reference` states it in a page. Floating point becomes integers and back as in Ozaki scheme II (Ozaki, Uchino and
//! Imamura, arXiv 2504.08009). Any X workers learn nothing but the shapes, and X + 1 can recover the inputs.

pub(super) mod check;
mod crt;
mod decode;
mod design;
mod encode;
mod engine;
mod field;
mod lanes;
mod noise;
mod one_sided;
mod real_view;
#[cfg(test)]
mod reference;
mod scaling;
mod share_probes;
#[cfg(test)]
mod tests;
mod weights;
mod whole;

pub(super) use decode::decode;
pub(super) use design::{Design, MAX_SHARES};
pub(super) use encode::encode;
