//! The files that record a release.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

pub struct Release {
    pub name: &'static str,
    /// What the released coordinator was sent, and what it answered.
    pub state: Value,
    /// The workers' records, and the factors of each product.
    pub expected: Value,
}

impl Release {
    /// Oldest first. Each prints its name, so a failure's output ends with the release at fault.
    pub fn all() -> impl Iterator<Item = Self> {
        ["v1", "v2"].into_iter().map(Self::named)
    }

    pub fn named(name: &'static str) -> Self {
        println!("release {name}");
        let mut state = read_json(&folder(name).join("state.json"));
        if let Some(only) = state.get("lease") {
            state["leases"] = json!([only]);
        }
        Self { name, state, expected: read_json(&folder(name).join("expected.json")) }
    }

    pub fn path(&self, file: &str) -> PathBuf {
        folder(self.name).join(file)
    }

    pub fn openapi(&self) -> Value {
        read_json(&self.path("openapi.json"))
    }

    /// Its `jobs`, `matrices` or `workers`, by name.
    pub fn each(&self, kind: &str) -> impl Iterator<Item = (&String, &Value)> {
        self.state[kind].as_object().into_iter().flatten()
    }

    pub fn unfinished_jobs(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.each("jobs").filter(|(_, job)| job["ended_at"].is_null())
    }
}

/// Where the API has one of the `jobs`, `matrices` or `workers`.
pub fn path_of(kind: &str, record: &Value) -> String {
    format!("/v1/{kind}/{}", text(&record["id"]))
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

#[track_caller]
pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// Later versions may add fields.
#[track_caller]
pub fn assert_includes(now: &Value, released: &Value, place: &str) {
    match released {
        Value::Object(fields) => {
            for (name, value) in fields {
                assert_includes(&now[name], value, &format!("{place}.{name}"));
            }
        }
        Value::Array(items) => {
            assert_eq!(now.as_array().map(Vec::len), Some(items.len()), "{place}: {now} was {released}");
            for (index, item) in items.iter().enumerate() {
                assert_includes(&now[index], item, &format!("{place}[{index}]"));
            }
        }
        _ => assert_eq!(now, released, "{place}"),
    }
}

fn folder(release: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(release)
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}
