//! `.fvecs`, `.bvecs`, `.fbin` and `.u8bin`.

use std::io::{self, Cursor};
use std::ops::Range;

use super::super::{Scanned, VectorsInFile};
use super::packing::{gzip, vector_files};
use super::{assert_invalid, read};
use crate::matrix::{Lender, Loan, Precision, Source};

fn bytes(count: usize, first: u8) -> Vec<u8> {
    (0..count).map(|at| if at == 0 { first } else { (at * 37 % 251) as u8 }).collect()
}

#[test]
fn any_shape_is_read_even_if_it_starts_as_another_format_does() {
    // The last few start as a pickle, as gzip and as compress do, and the first entry as a safetensors header.
    let small = (1..10).flat_map(|rows| (1..10).map(move |cols| [rows, cols]));
    for shape in small.chain([[2, 20_000], [1, 640], [3, 640], [896, 2], [0x8b1f, 1], [2, 0x9d1f]]) {
        let entries = bytes(shape[0] * shape[1], b'{');
        for (kind, file) in vector_files(shape, &entries).into_iter().enumerate() {
            let loaded = read(&file).unwrap_or_else(|error| panic!("{shape:?}, kind {kind}: {error}"));
            assert_eq!((loaded.matrix.shape(), loaded.precision), (shape, Precision::F32), "kind {kind}");
            assert!(loaded.matrix.scalars().iter().copied().eq(entries.iter().map(|&byte| f64::from(byte))));
        }
    }
}

#[test]
fn they_may_be_gzipped() {
    for shape in [[3, 2], [640, 640]] {
        for file in vector_files(shape, &bytes(shape[0] * shape[1], b'{')) {
            assert_eq!(read(gzip(file)).unwrap().matrix.shape(), shape);
        }
    }
}

#[test]
fn sizes_must_agree_exactly_with_the_file() {
    for file in vector_files([5, 7], &bytes(35, 1)) {
        assert_invalid(&file[..file.len() - 1], "", "do not fit those sizes");
        assert_invalid([&file[..], &[0]].concat(), "", "do not fit those sizes");
    }
    assert_invalid([2_000_000_000_u32, 768, 0].map(u32::to_le_bytes).concat(), "", "2000000000x768");
}

#[test]
fn faults_past_the_start_are_found() {
    let [file, ..] = vector_files([9000, 2], &bytes(18_000, 1));
    let changed = |at: usize, word: [u8; 4]| [&file[..at], &word, &file[at + 4..]].concat();
    assert_invalid(changed(8000 * 12, [3, 0, 0, 0]), "", "row 8001 (counting from 1) of the .fvecs file");
    assert_invalid(changed(8000 * 12 + 8, f32::NAN.to_le_bytes()), "", "row 8001, column 2");
}

#[test]
fn integers_of_the_same_sizes_are_not_taken_for_floats_or_unsigned_bytes() {
    assert_invalid([2_u32, 7, 9, 2, 0, 5].map(u32::to_le_bytes).concat(), "", "'int32').reshape(-1, 2 + 1)[:, 1:])");
    assert_invalid([2_u32, 2, 7, 9, 0, 5].map(u32::to_le_bytes).concat(), "", ".ibin");
    let signed: Vec<_> = (0..1000).map(|at| (at % 41 - 20) as u8).collect();
    let [.., file] = vector_files([100, 10], &signed);
    assert_invalid(file, "", "'int8', offset=8).reshape(-1, 10))");
}

impl Lender for Cursor<Vec<u8>> {
    fn lend(&self, bytes: Range<usize>) -> io::Result<Loan<'_>> {
        Ok(Loan::Borrowed(&self.get_ref()[bytes]))
    }
}

#[test]
fn one_that_stays_in_its_file_lends_the_same_entries() {
    for file in vector_files([6, 5], &bytes(30, 1)) {
        let whole = read(&file).unwrap();
        let Ok(Scanned::Vectors(in_file)) = VectorsInFile::open(Cursor::new(file)) else { panic!("not vectors") };
        assert_eq!((in_file.shape(), vec![in_file.note()]), ([6, 5], whole.notes));
        for run in [0..30, 5..10, 10..25, 6..9, 28..30, 0..1] {
            assert_eq!(in_file.lend(run.clone()).unwrap().scalars::<f64>(), &whole.matrix.scalars()[run]);
        }
    }
    assert!(matches!(VectorsInFile::open(Cursor::new(b"1,2\n3,4\n".to_vec())), Ok(Scanned::OtherFormat(_))));
}
