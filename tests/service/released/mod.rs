//! What each release stored and promised keeps working. `tests/fixtures/recording.py` recorded it.

mod fixture;
mod help;
mod library;
mod numbers;
mod openapi;
mod products;
mod records;
mod release;
mod residues;
mod traits;
mod volunteer;
