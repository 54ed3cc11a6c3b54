//! Turns what the owner posted into two matrices. All but [`measure`] blocks.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use serde::Deserialize;

use crate::coding::{Footprint, Inputs, Side};
use crate::coordinator::contents::{Keys, RowNames};
use crate::coordinator::{Error, Result, hash_token, parse_json};
use crate::formats::json::{self, JsonMatrix};
use crate::formats::npy::Header;
use crate::formats::{self, Loaded, ReadError, ReadOptions, Scanned, SizeLimits, VectorsInFile};
use crate::matrix::{Dtype, Layout, Precision, Source, Transposed, Typed};
use crate::protocol::{ByteSize, Code, JobOptions, Warning};
use crate::store::{Idempotency, SpanReader, Staged, blocking};

/// A smaller input is quicker to hold than to read several times.
const LEAVE_IN_FILE_BYTES: u64 = 16 << 20;
/// The most that the bands of encoding take.
pub const BAND_BYTES: u64 = 80 << 20;
/// Room for the bands, and for the tables of any ordinary shape.
const WORKING_BYTES: u64 = BAND_BYTES + (16 << 20);

/// A request for a job or a stored matrix, staged as it came.
pub struct Upload {
    /// A file for each matrix, or one JSON body that holds them and the options. The keys of A's rows may follow an A
    /// that comes alone.
    pub files: Vec<Staged>,
    /// `None` with a JSON body.
    pub options: Option<JobOptions>,
}

impl Upload {
    /// What tells a repeat of this request from another that reuses its key, if it came with a key.
    pub fn idempotency(&self, key: Option<String>) -> Option<Idempotency> {
        let files: Vec<_> = self.files.iter().map(|staged| staged.whole("")).collect();
        // Unset options are left out, so that a later version with more options gives the same fingerprint.
        let content = serde_json::json!([files, self.options.clone().unwrap_or_default().given()]);
        Some(Idempotency { key: key?, fingerprint: hash_token(&content.to_string()) })
    }

    /// Its options, without reading its matrix into memory. Blocks.
    pub fn read_options(&self, limits: SizeLimits) -> Result<JobOptions> {
        #[derive(Deserialize)]
        struct OptionsAlone {
            options: Option<JobOptions>,
        }
        if let Some(options) = &self.options {
            return Ok(options.clone());
        }
        json_memory(&mut self.files[0].read()?, limits)?;
        let alone: OptionsAlone = parse_json(&mut self.files[0].read()?, "")?;
        Ok(alone.options.unwrap_or_default())
    }
}

/// One side of a product with a stored matrix.
#[derive(Clone)]
pub struct Operand {
    pub matrix: Arc<dyn Source>,
    pub options: JobOptions,
    /// Of its rows.
    pub keys: Option<Keys>,
    /// What its file calls its rows, unless they have keys. These may repeat.
    pub labels: Option<Keys>,
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
    /// The least that holds the entries of its file's type.
    pub precision: Precision,
    /// Of its entries in memory, which is none if they stay in their file.
    pub held_bytes: u64,
}

impl Operand {
    fn in_file(matrix: Arc<dyn Source>, precision: Precision, notes: Vec<String>, options: JobOptions) -> Self {
        Self { matrix, options, keys: None, labels: None, notes, warnings: Vec::new(), precision, held_bytes: 0 }
    }

    /// These take the place of its file's labels.
    fn with_names(self, names: Option<RowNames>) -> Result<Self> {
        match names {
            None => Ok(self),
            Some(RowNames::Keys(keys)) => Ok(Self { keys: Some(keys), labels: None, ..self }),
            Some(RowNames::Labels(labels)) => {
                labels.require_count(self.matrix.shape()[0])?;
                Ok(Self { labels: Some(labels), ..self })
            }
        }
    }

    /// Has its notes and warnings call it by this name, instead of by its side.
    pub fn rename(&mut self, side: Side, name: &str) {
        self.notes.iter_mut().for_each(|note| *note = note.replacen(&format!("{side:?}"), name, 1));
        self.warnings.iter_mut().for_each(|warning| *warning = rounding_warning(name));
    }
}

fn rounding_warning(name: &str) -> Warning {
    Warning::inexact_integers(format!("integers in {name} were rounded on reading, since float64 cannot hold them"))
}

pub struct Matrices {
    pub a: Arc<dyn Source>,
    pub b: Arc<dyn Source>,
    pub options: JobOptions,
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
    held_bytes: u64,
}

impl Matrices {
    /// What they hold, and what scaling them will.
    pub fn memory_to_scale(&self) -> u64 {
        let [rows, inner] = self.a.shape();
        let footprint = Footprint::new([rows, inner, self.b.shape()[1]], self.a.field().max(self.b.field()));
        self.held_bytes.saturating_add(footprint.scaling())
    }

    pub fn inputs(&self) -> Result<Inputs<'_>> {
        Inputs::from_sources(&*self.a, &*self.b, &mut rand::rng())
            .map_err(|error| Error::from(error).noting(&self.notes))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct JsonBody {
    a: JsonMatrix,
    b: JsonMatrix,
    options: Option<JobOptions>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct JsonOperand {
    a: Option<JsonMatrix>,
    b: Option<JsonMatrix>,
    keys: Option<RowNames>,
    options: Option<JobOptions>,
}

/// An upper estimate of the memory that loading and encoding take, unless the shape is very thin.
pub fn memory_needed(files: &mut [SpanReader], options: &JobOptions, limits: SizeLimits) -> Result<u64> {
    let bytes = match files {
        [a, b] => file_memory(a, Side::A, options, limits)? + file_memory(b, Side::B, options, limits)?,
        _ => json_memory(&mut files[0], limits)?,
    };
    Ok(bytes + bytes / 4 + WORKING_BYTES)
}

/// The same, off the async threads. It hands the files back.
pub async fn measure(
    mut files: Vec<SpanReader>,
    options: JobOptions,
    limits: SizeLimits,
) -> Result<(u64, Vec<SpanReader>)> {
    blocking(move || Ok((memory_needed(&mut files, &options, limits)?, files))).await
}

/// The same as [`memory_needed`] for one side alone.
pub fn operand_memory(upload: &Upload, side: Side, limits: SizeLimits) -> Result<u64> {
    let file = &mut upload.files[0].read()?;
    let bytes = match &upload.options {
        Some(options) => file_memory(file, side, options, limits)?,
        None => json_memory(file, limits)?,
    };
    let of_keys = upload.files.get(1).map_or(0, |keys| Keys::memory_for(keys.bytes()));
    if of_keys > limits.max_bytes {
        let detail = format!("the keys would take {} of memory, past a quarter of --max-memory", ByteSize(of_keys));
        return Err(Error::new(Code::TooLarge, detail));
    }
    Ok(bytes + bytes / 4 + of_keys + WORKING_BYTES)
}

fn file_memory(file: &mut SpanReader, side: Side, options: &JobOptions, limits: SizeLimits) -> Result<u64> {
    formats::memory_needed(file, &overrides(options, side), limits).map_err(|error| about(side, error))
}

fn overrides(options: &JobOptions, side: Side) -> ReadOptions {
    [&options.read_a, &options.read_b][side as usize].clone().unwrap_or_default()
}

fn json_memory(body: &mut SpanReader, limits: SizeLimits) -> Result<u64> {
    body.rewind()?;
    let bytes = json::count_values(&mut *body, limits)? * size_of::<f64>() as u64;
    // The options are values too.
    if bytes > 2 * limits.max_bytes + (1 << 20) {
        let detail = format!(
            "the JSON body's numbers take {}, past the limit of {} for each matrix (a quarter of --max-memory)",
            ByteSize(bytes),
            ByteSize(limits.max_bytes)
        );
        return Err(Error::new(Code::TooLarge, detail));
    }
    // Real and imaginary parts are held apart at first, and the parser holds any one string whole.
    Ok(bytes + bytes / 2 + body.stream_position()?)
}

pub fn about(side: Side, error: ReadError) -> Error {
    Error::from(error).about(&format!("{side:?}"))
}

/// [`memory_needed`] has already checked the sizes that the files declare.
pub fn load(files: Vec<SpanReader>, options: JobOptions, limits: SizeLimits) -> Result<Matrices> {
    let (a, b) = match <[SpanReader; 2]>::try_from(files) {
        Ok([a, b]) => (open(a, Side::A, options.clone(), limits)?, open(b, Side::B, options, limits)?),
        Err(mut files) => {
            files[0].rewind()?;
            let JsonBody { a, b, options } = parse_json(&mut files[0], "")?;
            let options = options.unwrap_or_default();
            (orient(a.into_loaded(limits), Side::A, options.clone())?, orient(b.into_loaded(limits), Side::B, options)?)
        }
    };
    let notes = [a.notes, b.notes].concat();
    let warnings = [a.warnings, b.warnings].concat();
    Ok(Matrices {
        a: a.matrix,
        b: b.matrix,
        options: a.options,
        notes,
        warnings,
        held_bytes: a.held_bytes + b.held_bytes,
    })
}

/// Follows [`operand_memory`]. `files` and `options` are as in [`Upload`].
pub fn load_operand(
    mut files: Vec<SpanReader>,
    options: Option<JobOptions>,
    side: Side,
    limits: SizeLimits,
) -> Result<Operand> {
    let mut file = files.remove(0);
    if let Some(options) = options {
        let mut operand = open(file, side, options, limits)?;
        let Some(mut keys) = files.pop() else { return Ok(operand) };
        let json_bytes = keys.seek(SeekFrom::End(0))?;
        keys.rewind()?;
        let names = read_keys(&mut keys)?;
        // Labels are counted by whoever makes keys of them.
        operand.held_bytes += if matches!(names, RowNames::Keys(_)) { Keys::memory_for(json_bytes) } else { 0 };
        return operand.with_names(Some(names));
    }
    let JsonOperand { a, b, keys, options } = parse_json(&mut file, "")?;
    match (side, a, b) {
        (Side::A, Some(matrix), None) | (Side::B, None, Some(matrix)) if side == Side::A || keys.is_none() => {
            orient(matrix.into_loaded(limits), side, options.unwrap_or_default())?.with_names(keys)
        }
        _ => {
            let name = if side == Side::A { "a" } else { "b" };
            Err(Error::new(Code::InvalidRequest, format!("send the matrix {name} alone, and optionally options")))
        }
    }
}

fn read_keys(file: &mut dyn Read) -> Result<RowNames> {
    serde_json::from_reader(BufReader::new(file)).map_err(|error| match error.is_io() {
        true => io::Error::from(error).into(),
        false => Error::new(Code::InvalidRequest, format!("keys must be a JSON array of texts: {error}")),
    })
}

fn open(mut file: SpanReader, side: Side, options: JobOptions, limits: SizeLimits) -> Result<Operand> {
    let transpose = [options.transpose_a, options.transpose_b][side as usize];
    if let Some((header_bytes, layout)) = input_layout(&mut file, side == Side::B, transpose)? {
        let matrix = Arc::new(Typed { layout, entries: Box::new(file.after(header_bytes)) });
        return Ok(Operand::in_file(matrix, layout.dtype.precision(), Vec::new(), options));
    }
    if !transpose && file.seek(SeekFrom::End(0))? >= LEAVE_IN_FILE_BYTES {
        match VectorsInFile::open(file).map_err(|error| about(side, error))? {
            Scanned::Vectors(vectors) => {
                let notes = vec![format!("{side:?}: {}", vectors.note())];
                return Ok(Operand::in_file(Arc::new(vectors), Precision::F32, notes, options));
            }
            Scanned::OtherFormat(other) => file = other,
        }
    }
    orient(formats::read(&mut file, &overrides(&options, side), limits), side, options)
}

pub fn orient(loaded: Result<Loaded, ReadError>, side: Side, options: JobOptions) -> Result<Operand> {
    let Loaded { matrix, is_vector, labels, notes, rounded_integers, precision } =
        loaded.map_err(|error| about(side, error))?;
    let matrix = if is_vector && side == Side::B { matrix.into_column() } else { matrix };
    let transpose = [options.transpose_a, options.transpose_b][side as usize];
    let matrix: Arc<dyn Source> = if transpose { Arc::new(Transposed(matrix)) } else { Arc::new(matrix) };
    let notes = notes.iter().map(|note| format!("{side:?}: {note}")).collect();
    let warnings = Vec::from_iter((rounded_integers > 0).then(|| rounding_warning(&format!("{side:?}"))));
    let held_bytes = Layout { shape: matrix.shape(), dtype: Dtype::new(matrix.field(), Precision::F64) }.bytes();
    let labels = labels.filter(|_| side == Side::A && !transpose).map(Keys);
    Ok(Operand { matrix, options, keys: None, labels, notes, warnings, precision, held_bytes })
}

/// The header's length and the layout, if this input is large and its bytes, taken as the job wants them, are rows of
/// floats. A vector is a column if `vector_is_column`.
fn input_layout(file: &mut SpanReader, vector_is_column: bool, transpose: bool) -> io::Result<Option<(usize, Layout)>> {
    if file.seek(SeekFrom::End(0))? < LEAVE_IN_FILE_BYTES {
        return Ok(None);
    }
    file.rewind()?;
    Ok(Header::parse(file.fill_buf()?).ok().flatten().and_then(|header| {
        let [rows, cols] = match header.shape[..] {
            [length] if vector_is_column => [length, 1],
            [length] => [1, length],
            _ => header.shape[..].try_into().ok()?,
        };
        let layout = Layout { shape: if transpose { [cols, rows] } else { [rows, cols] }, dtype: header.dtype()? };
        (header.fortran_order == transpose || rows == 1 || cols == 1).then_some((header.data_offset, layout))
    }))
}
