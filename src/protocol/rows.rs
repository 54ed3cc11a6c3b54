//! Changing and reading the rows of a stored matrix. Rows are numbered from 0, and keep their numbers for life.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Some rows, either by number or by key.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"rows": [0]}))]
pub struct ChosenRows {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows: Option<Vec<usize>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keys: Option<Vec<String>>,
}

/// What a change has done.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct RowsChanged {
    /// The number of the first row that was appended, if any was. The others follow it in order.
    #[schema(required)]
    pub first: Option<usize>,
    pub appended: usize,
    pub replaced: usize,
    pub deleted: usize,
    /// The matrix's rows and columns afterwards.
    #[schema(min_items = 2, max_items = 2)]
    pub shape: [usize; 2],
    /// What the file reader skipped or guessed.
    pub notes: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct FoundRows {
    /// One for each row that was asked for, and null if the matrix has no such row.
    pub items: Vec<Option<FoundRow>>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct FoundRow {
    pub row: usize,
    #[schema(required)]
    pub key: Option<String>,
    /// Their real parts, if the matrix is complex.
    pub entries: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub imaginary: Option<Vec<f64>>,
}
