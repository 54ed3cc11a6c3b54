//! The owner's names for rows. They are as secret as the rows, and never reach a worker or a log.

use std::fmt;

use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::coordinator::{Error, Result};
use crate::protocol::Code;

const MAX_KEY_BYTES: usize = 4096;
/// A refusal quotes this much of a key.
const QUOTED_CHARS: usize = 100;

/// A list of texts in one allocation, since there may be millions. As JSON it is an array.
#[derive(Clone, Default)]
pub struct Keys {
    text: String,
    ends: Vec<usize>,
}

impl Keys {
    /// The most that they take while they are read from JSON of this length, or written as JSON.
    pub fn memory_for(json_bytes: u64) -> u64 {
        6 * json_bytes
    }

    pub fn count(&self) -> usize {
        self.ends.len()
    }

    pub fn get(&self, position: usize) -> Option<&str> {
        let start = position.checked_sub(1).map_or(Some(&0), |before| self.ends.get(before))?;
        self.text.get(*start..*self.ends.get(position)?)
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.count()).filter_map(|position| self.get(position))
    }

    fn push(&mut self, key: &str) {
        self.text.push_str(key);
        self.ends.push(self.text.len());
    }

    /// Their positions, in the order of their texts.
    pub fn order(&self) -> Vec<usize> {
        let mut order = Vec::from_iter(0..self.count());
        order.sort_unstable_by_key(|&position| self.get(position));
        order
    }

    /// Fails unless they can name this many rows.
    pub fn require_valid(&self, rows: usize) -> Result<()> {
        let refuse = |detail: String| Err(Error::new(Code::InvalidRequest, detail));
        if self.count() != rows {
            return refuse(format!(
                "the number of keys is {}, and that of rows {rows}; send one key for each row",
                self.count()
            ));
        }
        if let Some(key) = self.iter().find(|key| key.len() > MAX_KEY_BYTES) {
            return refuse(format!("the key {} is longer than {MAX_KEY_BYTES} bytes", quoted(key)));
        }
        let order = self.order();
        let sorted = order.iter().filter_map(|&position| self.get(position));
        match sorted.clone().zip(sorted.skip(1)).find(|(key, next)| key == next) {
            Some((key, _)) => refuse(format!("the key {} is repeated", quoted(key))),
            None => Ok(()),
        }
    }
}

/// For a refusal.
pub fn quoted(key: &str) -> String {
    let start: String = key.chars().take(QUOTED_CHARS).collect();
    let ellipsis = if start.len() < key.len() { "…" } else { "" };
    format!("{start:?}{ellipsis}")
}

impl<'a> FromIterator<&'a str> for Keys {
    fn from_iter<Texts: IntoIterator<Item = &'a str>>(texts: Texts) -> Self {
        let mut keys = Self::default();
        texts.into_iter().for_each(|key| keys.push(key));
        keys
    }
}

impl Serialize for Keys {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de> Deserialize<'de> for Keys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Keys {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of texts")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut texts: A) -> Result<Self, A::Error> {
        while let Some(key) = texts.next_element::<String>()? {
            self.push(&key);
        }
        Ok(self)
    }
}
