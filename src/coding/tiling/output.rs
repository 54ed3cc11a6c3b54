//! Where the shares or the product go, as several threads make their bands.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Mutex;

use bytemuck::Pod;

use super::effort::lock;
use crate::matrix::Buffer;

/// Takes the number of a matrix, an offset in its bytes, and the bytes from there on.
type Write<'a> = dyn Fn(usize, u64, &[u8]) -> io::Result<()> + Sync + 'a;

/// Matrices of one layout.
pub(crate) enum Output<'a> {
    InPlace(Vec<Unclaimed<'a>>),
    Written { matrices: usize, write: &'a Write<'a> },
}

impl<'a> Output<'a> {
    pub fn in_place(matrices: impl IntoIterator<Item = &'a mut [u8]>) -> Self {
        Self::InPlace(matrices.into_iter().map(Unclaimed::new).collect())
    }

    /// Has `make` fill these runs of scalars in the first matrix, then in the second, and so on.
    ///
    /// No scalar may be asked for twice.
    pub fn fill<T: Pod>(
        &self,
        runs: &[Range<usize>],
        scratch: &mut Buffer,
        make: impl FnOnce(&mut [&mut [T]]),
    ) -> io::Result<()> {
        match self {
            Self::InPlace(matrices) => {
                let claims = matrices.iter().flat_map(|matrix| runs.iter().map(|run| matrix.claim(run)));
                make(&mut claims.collect::<Vec<_>>());
                Ok(())
            }
            Self::Written { matrices, write } => {
                let mut room = scratch.room::<T>(matrices * runs.iter().map(Range::len).sum::<usize>());
                let places = (0..*matrices).flat_map(|matrix| runs.iter().map(move |run| (matrix, run)));
                let mut pieces: Vec<_> = places.clone().map_while(|(_, run)| room.split_off_mut(..run.len())).collect();
                make(&mut pieces);
                places.zip(pieces).try_for_each(|((matrix, run), piece)| {
                    write(matrix, (run.start * size_of::<T>()) as u64, bytemuck::cast_slice(piece))
                })
            }
        }
    }
}

/// The stretches of a matrix that no thread has claimed yet, by their offsets.
pub(crate) struct Unclaimed<'a>(Mutex<BTreeMap<usize, &'a mut [u8]>>);

impl<'a> Unclaimed<'a> {
    fn new(bytes: &'a mut [u8]) -> Self {
        Self(Mutex::new([(0, bytes)].into()))
    }

    fn claim<T: Pod>(&self, scalars: &Range<usize>) -> &'a mut [T] {
        let mut free = lock(&self.0);
        let [start, end] = [scalars.start, scalars.end].map(|at| at * size_of::<T>());
        let (first, stretch) = free.range_mut(..=start).next_back().expect("a stretch always starts at zero");
        let (before, rest) = std::mem::take(stretch).split_at_mut(start - first);
        let (claimed, after) = rest.split_at_mut(end - start);
        *stretch = before;
        if !after.is_empty() {
            free.insert(end, after);
        }
        bytemuck::cast_slice_mut(claimed)
    }
}

#[test]
fn each_run_is_lent_its_own_place_in_any_order() {
    let runs = [0..3, 3..4, 4..9, 9..10];
    for order in [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1], [1, 3, 0, 2]] {
        let mut scalars = [0.0_f32; 10];
        let matrix = Unclaimed::new(bytemuck::cast_slice_mut(&mut scalars));
        order.into_iter().for_each(|run| matrix.claim(&runs[run]).fill(run as f32 + 1.0));
        assert_eq!(scalars, [1.0, 1.0, 1.0, 2.0, 3.0, 3.0, 3.0, 3.0, 3.0, 4.0]);
    }
}
