//! Turns the labels that came with rows into keys. The owner did not ask for those, so they never fail a request that
//! would succeed without them, and never replace a row. Notes are stored and logged, so none quotes a label.

use std::collections::HashSet;

use super::Contents;
use super::keys::{Keys, MAX_KEY_BYTES};

/// For a matrix that is being stored: its keys, unless the labels cannot be that, and a note either way.
pub fn keys_to_store(labels: Keys, fit_in_memory: bool) -> (Option<Keys>, String) {
    let lack_of_memory = (!fit_in_memory).then(|| "the labels would take too much of --max-memory".to_owned());
    match why_not_keys(&labels).or(lack_of_memory) {
        None => (Some(labels), "the row labels are the matrix's keys".to_owned()),
        Some(fault) => (None, format!("the matrix has no keys, since {fault}")),
    }
}

/// What keeps these labels from being keys, if anything does.
pub fn why_not_keys(labels: &Keys) -> Option<String> {
    if let Some([first, second]) = labels.find_repeat() {
        return Some(format!("rows {first} and {second} (counting from 0) have the same label"));
    }
    let row = labels.iter().position(|label| label.len() > MAX_KEY_BYTES)?;
    Some(format!("the label of row {row} (counting from 0) is longer than {MAX_KEY_BYTES} bytes"))
}

impl Contents {
    /// A new key for each of `count` appended rows: its label if that is free, and otherwise one made of its number.
    ///
    /// A note comes with them if any was made.
    pub(super) fn free_keys(&self, labels: Option<&Keys>, count: usize) -> (Keys, Option<String>) {
        let label_at = |position| labels.and_then(|labels| labels.get(position));
        let mut unclaimed: HashSet<&str> = labels.iter().flat_map(|labels| labels.iter()).collect();
        let all_labels = unclaimed.clone();
        let mut keys = Keys::default();
        let mut made = Vec::new();
        for (position, row) in (self.shape()[0]..).take(count).enumerate() {
            let is_free = |label: &&str| label.len() <= MAX_KEY_BYTES && self.row_with_key(label).is_none();
            if let Some(label) = label_at(position).filter(is_free).filter(|label| unclaimed.remove(label)) {
                keys.0.push(label);
                continue;
            }
            let mut key = format!("row {row}");
            while all_labels.contains(key.as_str()) || self.row_with_key(&key).is_some() {
                key.push('+');
            }
            keys.0.push(&key);
            made.push(row);
        }
        let note = made.first().map(|first| {
            let cause = if labels.is_some() { "a label that is in use or too long" } else { "no label" };
            format!(
                "rows with {cause} were appended under keys made of their numbers: {} in all, from row {first}; \
                 send keys to name rows, or to replace those that have them",
                made.len()
            )
        });
        (keys, note)
    }
}
