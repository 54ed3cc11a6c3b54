//! Files of keys: a JSON array if the name ends in `.json`, and otherwise one key on each line. Standard
//! output gets JSON, and standard input is JSON if it reads as that.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

use crate::cli::streams;
use crate::store::blocking;

fn is_json(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"))
}

/// In JSON, null stands for a deleted row.
pub async fn read_with_gaps(path: PathBuf) -> anyhow::Result<Vec<Option<String>>> {
    let cannot = cannot_read(&path);
    let read = move || {
        let text = streams::read_text(&path)?;
        if streams::is_standard(&path) {
            parse(&text, true).or_else(|_| parse(&text, false))
        } else {
            parse(&text, is_json(&path))
        }
    };
    blocking(read).await.context(cannot)
}

pub async fn read(path: PathBuf) -> anyhow::Result<Vec<String>> {
    let cannot = cannot_read(&path);
    let keys: Option<Vec<String>> = read_with_gaps(path).await?.into_iter().collect();
    keys.context("it has a null in place of a key").context(cannot)
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read keys from {}", streams::input_name(path))
}

fn parse(text: &str, is_json: bool) -> anyhow::Result<Vec<Option<String>>> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    if is_json {
        return serde_json::from_slice(text.as_bytes()).context("it must be an array of texts");
    }
    let lines = text.trim_end_matches(['\r', '\n']).lines();
    if let Some(place) = lines.clone().position(str::is_empty) {
        bail!("line {} is empty", place + 1);
    }
    Ok(lines.map(|line| Some(line.to_owned())).collect())
}

/// The contents of a file at `path` that reads back as these keys.
pub fn to_text(keys: &[Option<String>], path: &Path) -> anyhow::Result<String> {
    if is_json(path) || streams::is_standard(path) {
        return Ok(serde_json::to_string_pretty(keys)? + "\n");
    }
    let text: String = keys.iter().flatten().flat_map(|key| [key, "\n"]).collect();
    ensure!(
        parse(&text, false).is_ok_and(|read_back| read_back == keys),
        "cannot write {}: a row is deleted, or a key does not fit on a line; give the file a name that ends in .json",
        path.display()
    );
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(texts: &[&str]) -> Vec<Option<String>> {
        texts.iter().map(|text| Some(text.to_string())).collect()
    }

    #[test]
    fn a_line_is_a_key_with_its_spaces_and_an_empty_one_is_refused() {
        assert_eq!(parse("\u{feff}a\r\n b,c \r\n[1]\n\n", false).unwrap(), keys(&["a", " b,c ", "[1]"]));
        assert_eq!(parse("a\n\nb\n", false).unwrap_err().to_string(), "line 2 is empty");
        assert!(parse("[1]", true).is_err());
    }

    #[test]
    fn keys_are_written_only_in_a_form_that_reads_back() {
        assert_eq!(to_text(&keys(&["a", "b c"]), Path::new("keys.txt")).unwrap(), "a\nb c\n");
        for awkward in [keys(&["a\nb"]), keys(&["a\r"]), keys(&["a", ""]), vec![Some("a".into()), None]] {
            assert!(to_text(&awkward, Path::new("keys.txt")).is_err());
            assert_eq!(parse(&to_text(&awkward, Path::new("keys.JSON")).unwrap(), true).unwrap(), awkward);
        }
    }
}
