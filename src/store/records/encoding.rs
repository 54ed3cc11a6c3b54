//! One draw of noise, for a job's inputs or for a stored matrix.

use std::io;

use crate::coding::{Side, Spec};
use crate::schedule::Bindings;
use crate::store::Span;

#[derive(Clone)]
pub struct Encoding {
    pub plan: Spec,
    /// The secrets that decode it. They lie in one blob with its shares, so that two encodings cannot mix.
    ///
    /// It is `None` before the shares are written, and after they are erased.
    pub key: Option<Span>,
    /// The files of A's side of each share, and of B's. A stored matrix has only A's. A job with a stored matrix has
    /// B's in its own blob, and A's in the matrix's.
    pub files: [Vec<Span>; 2],
    pub bindings: Bindings,
}

impl Encoding {
    /// One whose shares are yet to be written.
    pub fn planned(plan: Spec) -> Self {
        Self { plan, key: None, files: Default::default(), bindings: Bindings::default() }
    }

    pub fn require_key(&self) -> io::Result<&Span> {
        self.key.as_ref().ok_or_else(|| io::Error::other("the encoding has no key"))
    }

    pub fn file(&self, side: Side, share: usize) -> Option<&Span> {
        self.files[side as usize].get(share)
    }

    /// The name of its blob, which no other encoding has.
    pub fn blob(&self) -> Option<&String> {
        self.key.as_ref().map(|span| &span.key)
    }
}
