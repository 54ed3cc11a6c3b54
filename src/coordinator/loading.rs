//! Loads matrices with one reservation for them and for all that coding them will hold.
//!
//! The tables of coding depend on the shape, which a text tells only when it has been read.

use std::io;

use super::inputs::BAND_BYTES;
use super::memory::{JobNeed, Reservation};
use super::{Context, Result};
use crate::store::{SpanReader, Staged, blocking};

impl Context {
    /// `first` is what reading needs. `load` blocks, and gives what it has read with the bytes that it and its tables take.
    pub(super) async fn load_and_reserve<T: Send + 'static>(
        &self,
        files: &[Staged],
        first: JobNeed,
        load: impl Fn(Vec<SpanReader>) -> Result<(T, u64)> + Clone + Send + 'static,
    ) -> Result<(T, Reservation)> {
        let mut need = first;
        let mut memory = self.memory.reserve_soon_for_job(need).await?;
        loop {
            let readers = files.iter().map(Staged::read).collect::<io::Result<Vec<_>>>()?;
            let load = load.clone();
            let ((loaded, certain), reserved) = blocking(move || load(readers).map(|read| (read, memory))).await?;
            self.memory.require_fits(certain.saturating_add(need.beside), "this product")?;

            let whole = JobNeed { certain, estimate: certain + BAND_BYTES, ..need };
            if self.memory.bytes_for(whole) <= self.memory.bytes_for(need) {
                return Ok((loaded, reserved));
            }
            // To wait while holding a part could deadlock. So it is reserved whole, and read again if that takes a wait.
            drop(reserved);
            if let Some(reserved) = self.memory.try_reserve_for_job(whole) {
                return Ok((loaded, reserved));
            }
            drop(loaded);
            need = whole;
            memory = self.memory.reserve_soon_for_job(need).await?;
        }
    }
}
