//! The `.npy` members of a zip archive, each as a stream that is checked against its length and checksum.

use std::cell::RefCell;
use std::io::{self, Read, Seek, SeekFrom};

use flate2::read::DeflateDecoder;
use rawzip::{CompressionMethod, ErrorKind, ReaderAt, ZipArchive, ZipArchiveEntryWayfinder, ZipLocator};

use super::choice::{MAX_MEMBERS, Named, too_many_members};
use super::faults::{Marked, blame_file, damaged};
use crate::formats::error::invalid;
use crate::formats::{ReadError, SizeLimits, npy};

/// Holds any one record of the directory.
const DIRECTORY_BUFFER_BYTES: usize = 256 << 10;
/// The directory's last record is followed by at most 64 KiB of comment.
const SEARCH_BYTES: u64 = 66 << 10;
const MAX_NAME_BYTES: usize = 256;

pub struct Archive<R> {
    zip: ZipArchive<Shared<R>>,
    pub members: Vec<Member>,
    limits: SizeLimits,
}

pub struct Member {
    /// Without `.npy`.
    name: String,
    place: ZipArchiveEntryWayfinder,
    /// `None` if it is encrypted.
    method: Option<CompressionMethod>,
}

impl Named for Member {
    const NOUN: &str = "array";

    fn name(&self) -> &str {
        &self.name
    }
}

/// A member that is being read.
pub struct Opened<'a> {
    /// Enough to hold any `.npy` header.
    pub prefix: Vec<u8>,
    pub rest: Unpacking<'a>,
    pub bytes: u64,
}

impl<R: Read + Seek> Archive<R> {
    pub fn new(mut source: R, limits: SizeLimits) -> Result<Self, ReadError> {
        let length = source.seek(SeekFrom::End(0))?;
        let mut buffer = vec![0; DIRECTORY_BUFFER_BYTES];
        let source = Shared { source: RefCell::new(Marked(source)), length };
        let located = ZipLocator::new().max_search_space(SEARCH_BYTES).locate_in_reader(source, &mut buffer, length);
        let zip = located.map_err(|(_, error)| blame(error))?;
        let mut entries = zip.entries(&mut buffer);
        let mut members = Vec::new();
        for count in 0.. {
            let Some(entry) = entries.next_entry().map_err(blame)? else { break };
            if count == MAX_MEMBERS {
                return Err(too_many_members());
            }
            if let Some(name) = entry.file_path().as_bytes().strip_suffix(b".npy") {
                members.push(Member {
                    name: String::from_utf8_lossy(&name[..name.len().min(MAX_NAME_BYTES)]).into_owned(),
                    place: entry.wayfinder(),
                    method: (!entry.flags().is_encrypted()).then(|| entry.compression_method()),
                });
            }
        }
        Ok(Self { zip, members, limits })
    }

    pub fn find(&self, name: &str) -> Option<&Member> {
        self.members.iter().rfind(|member| member.name == name)
    }

    pub fn open(&self, member: &Member) -> Result<Opened<'_>, ReadError> {
        let entry = self.zip.get_entry(member.place).map_err(blame)?;
        let bytes = member.place.uncompressed_size_hint();
        self.limits.check_unpacked(bytes)?;
        let mut rest = Unpacking(match member.method {
            Some(CompressionMethod::STORE) => Box::new(entry.verifying_reader(entry.reader())),
            Some(CompressionMethod::DEFLATE) => Box::new(entry.verifying_reader(DeflateDecoder::new(entry.reader()))),
            _ => {
                return Err(invalid(
                    "the .npz file is encrypted, or packed by a method other than deflate; save it with numpy.savez",
                ));
            }
        });
        let mut prefix = Vec::new();
        rest.by_ref().take(npy::MAX_HEADER_BYTES as u64).read_to_end(&mut prefix)?;
        Ok(Opened { prefix, rest, bytes })
    }
}

pub struct Unpacking<'a>(Box<dyn Read + 'a>);

impl Read for Unpacking<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| io::Error::other(blame_file(".npz", error)))
    }
}

/// The library's own adapter seeks back after each read, which makes a buffered source fetch everything again.
struct Shared<R> {
    source: RefCell<Marked<R>>,
    length: u64,
}

impl<R: Read + Seek> ReaderAt for Shared<R> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut source = self.source.borrow_mut();
        source.seek(SeekFrom::Start(offset.min(self.length)))?;
        source.read(buffer)
    }
}

fn blame(error: rawzip::Error) -> ReadError {
    match error.into_kind() {
        ErrorKind::IO(error) => blame_file(".npz", error),
        kind => damaged(".npz", kind),
    }
}
