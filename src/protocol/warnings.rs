//! Warnings about a product, and the header that carries them when there is no job to show.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Carries a [`Report`], on the route that answers with the product itself.
pub const REPORT_HEADER: &str = "sdmm-report";
/// Proxies refuse answers whose headers are much longer.
const MAX_REPORT_BYTES: usize = 2048;

/// Says that a product may not be what was wanted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = ProductWarning)]
pub struct Warning {
    /// `doubtful_entries`, `inexact_integers`, `relative_error` or `computed_locally`. Later versions may add others.
    #[schema(example = "doubtful_entries")]
    pub code: String,
    /// What was found, and what to do about it.
    pub detail: String,
}

impl Warning {
    pub fn doubtful_entries(detail: String) -> Self {
        Self { code: "doubtful_entries".into(), detail }
    }

    pub fn inexact_integers(detail: String) -> Self {
        Self { code: "inexact_integers".into(), detail }
    }

    pub fn computed_locally() -> Self {
        let detail = "the workers could not finish, so the coordinator did all the work itself (local_fallback)";
        Self { code: "computed_locally".into(), detail: detail.into() }
    }

    /// If the product's error, relative to its own size, is above `max_error`.
    pub fn relative_error(error: f64, max_error: f64) -> Option<Self> {
        let detail = format!("the product's error is about {error:.1e} of its own size, above max_error {max_error:e}");
        (error > max_error).then(|| Self { code: "relative_error".into(), detail })
    }
}

/// What the owner is told with a product. The fields mean what a job's do.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    pub relative_error: f64,
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
}

impl Report {
    /// ASCII JSON of at most 2 KiB. To fit, the last notes are left out, and then the warnings' details are cut short.
    pub fn header_value(&self) -> String {
        let mut shortened = self.clone();
        let mut text = shortened.ascii_json();
        for kept in (0..self.notes.len()).rev() {
            if text.len() <= MAX_REPORT_BYTES {
                return text;
            }
            shortened.notes.truncate(kept);
            shortened.notes.push(format!("notes left out for want of room: {}", self.notes.len() - kept));
            text = shortened.ascii_json();
        }
        for characters in [200, 50, 0] {
            if text.len() <= MAX_REPORT_BYTES {
                return text;
            }
            for warning in &mut shortened.warnings {
                warning.detail = warning.detail.chars().take(characters).collect();
            }
            text = shortened.ascii_json();
        }
        text
    }

    fn ascii_json(&self) -> String {
        let mut text = String::new();
        for unit in serde_json::json!(self).to_string().encode_utf16() {
            match u8::try_from(unit) {
                Ok(byte @ b' '..=b'~') => text.push(byte.into()),
                _ => text.push_str(&format!("\\u{unit:04x}")),
            }
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn through_header(notes: Vec<String>, warnings: Vec<Warning>) -> Value {
        let text = Report { relative_error: 1e-9, notes, warnings }.header_value();
        assert!(text.len() <= 2048 && text.bytes().all(|byte| (b' '..=b'~').contains(&byte)), "{text}");
        serde_json::from_str(&text).unwrap()
    }

    #[test]
    fn any_text_comes_through_the_header_as_it_was() {
        let note = "größe \"𝔸\"\r\n\u{7f}\\";
        let report = through_header(vec![note.into()], Vec::new());
        assert_eq!(report, json!({"relative_error": 1e-9, "notes": [note], "warnings": []}));
    }

    #[test]
    fn notes_make_room_for_warnings_and_no_code_is_lost() {
        let warning = Warning::doubtful_entries("x".repeat(300));
        let report = through_header(vec!["é".repeat(100); 9], vec![warning.clone()]);
        assert_eq!(report["warnings"], json!([warning]));
        assert_eq!(report["notes"][2], "notes left out for want of room: 7");

        let report = through_header(Vec::new(), vec![Warning::inexact_integers("𝔸".repeat(900)); 5]);
        assert_eq!(report["warnings"][4]["code"], "inexact_integers");
    }
}
