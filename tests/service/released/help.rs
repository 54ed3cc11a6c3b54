//! No command, flag, variable or value of a released `--help` disappears.

use std::collections::BTreeSet;

use super::release::Release;
use crate::support::*;

/// Each command, argument and flag with all that is said about it, on one line.
fn entries(help: &str) -> Vec<String> {
    let mut entries = Vec::<String>::new();
    let mut in_examples = false;
    for line in help.lines().skip_while(|line| !line.starts_with("Usage:")).filter(|line| !line.trim().is_empty()) {
        match line.len() - line.trim_start().len() {
            0 => in_examples = line.starts_with("Example"),
            _ if in_examples => {}
            1..=6 => entries.push(line.trim().to_owned()),
            _ => entries.last_mut().into_iter().for_each(|entry| *entry += &format!("  {}", line.trim())),
        }
    }
    entries
}

/// What a script could rely on, such as `--listen`, `--listen takes a value` and `--listen reads SDMM_LISTEN`.
fn promises(help: &str) -> BTreeSet<String> {
    let mut promises = BTreeSet::new();
    for entry in entries(help) {
        let (head, text) = entry.split_once("  ").unwrap_or((&entry, ""));
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        let after = |start| text.split_once(start).map_or("", |(_, rest)| rest);
        let variable = after("[env: ").split(['=', ']']).take(1).map(|name| ("reads", name));
        let listed = after("[possible values: ").split(']').take(1).flat_map(|list| list.split(", "));
        let explained = after("Possible values:").split(" - ").filter_map(|value| value.split([':', ' ']).next());
        let details: Vec<_> = variable
            .chain(listed.chain(explained).map(|value| ("accepts", value)))
            .chain([("takes", if head.contains(" <") { "a value" } else { "no value" })])
            .filter(|(_, detail)| !detail.is_empty())
            .collect();
        for name in head.split(" <").next().unwrap().split(", ") {
            promises.extend(details.iter().map(|(verb, detail)| format!("{name} {verb} {detail}")));
        }
    }
    promises
}

#[test]
fn every_released_command_keeps_its_flags_variables_and_values() {
    let dir = tempfile::tempdir().unwrap();
    let mut all = BTreeSet::new();
    let entries = Release::all().flat_map(|release| std::fs::read_dir(release.path("help")).unwrap());
    for file in entries.map(|entry| entry.unwrap().path()) {
        let command = file.file_stem().unwrap().to_str().unwrap();
        let output = sdmm(dir.path(), command.split('-').skip(1).chain(["--help"])).output().unwrap();
        assert!(output.status.success(), "{command} is gone");
        let released = promises(&std::fs::read_to_string(&file).unwrap());
        let now = promises(&String::from_utf8(output.stdout).unwrap());
        assert!(released.is_subset(&now), "{command} has lost {:#?}", released.difference(&now));
        all.extend(released);
    }
    // One of each kind, to show that the texts were understood.
    for promise in [
        "rotate takes no value",
        "-o takes a value",
        "--transpose-a takes no value",
        "--max-connections reads SDMM_MAX_CONNECTIONS",
        "--scheme accepts chang-tandon",
        "--calibration accepts closed-form",
        "<SHELL> accepts zsh",
        "matrices takes no value",
    ] {
        assert!(all.contains(promise), "{promise}: {all:#?}");
    }
}
