//! Reads the source, and keeps its imports one-way. Tests may import from any row, but those that stand inside a
//! file may not close a circle with it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A module imports only from rows below its own.
const CRATE_ROWS: &[&str] = &[
    "cli",
    "server worker",
    "coordinator client",
    "store",
    "schedule",
    "protocol",
    "formats",
    "coding",
    "matrix platform",
    "macros",
];
const CODING_ROWS: &[&str] = &[
    "library stored footprint",
    "plan",
    "analog modular",
    "engine",
    "inputs",
    "exactness tag",
    "tiling keystream",
    "error",
    "suggestion",
    "options",
    "scheme demand",
];

/// The segments of a path. A module's starts below `crate`.
type Name = Vec<String>;

#[derive(Default)]
struct Module {
    /// Every path that it spells, in a `use` or not.
    paths: Vec<Name>,
    /// Those that its tests spell.
    test_paths: Vec<Name>,
    /// What its `use` declarations bring into scope.
    aliases: BTreeMap<String, Name>,
}

struct Crate(BTreeMap<Name, Module>);

/// Words, `::` and single marks, without comments and literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let past = |from: usize, end: &str| text[from..].find(end).map_or(text.len(), |at| from + at + end.len());
        let word = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let hashes = text[word..].bytes().take_while(|&byte| byte == b'#').count();
        let length = if text.starts_with("//") {
            past(0, "\n")
        } else if matches!(&text[..word], "r" | "br") && text[word + hashes..].starts_with('"') {
            past(word + hashes + 1, &format!("\"{}", "#".repeat(hashes)))
        } else if first == '"' || text.starts_with("'\\") || (first == '\'' && text.chars().nth(2) == Some('\'')) {
            let mut escaped = true;
            let closes = |c| {
                let is_plain = !escaped;
                escaped = is_plain && c == '\\';
                is_plain && c == first
            };
            text.find(closes).expect("a literal ends") + 1
        } else {
            let length = if text.starts_with("::") { 2 } else { word.max(first.len_utf8()) };
            tokens.extend((!first.is_whitespace()).then_some(&text[..length]));
            length
        };
        text = &text[length..];
    }
    tokens
}

impl Module {
    fn parse(text: &str) -> Self {
        Self::from_tokens(&tokens(text))
    }

    fn from_tokens<'a>(mut rest: &'a [&'a str]) -> Self {
        let mut module = Self::default();
        while let Some(first) = rest.first() {
            match rest {
                ["#", "[", "test", ..] | ["#", "[", "cfg", "(", "test", ..] => rest = module.take_test(rest),
                ["#", "[", "cfg", "(", "all", "(", "test", ..] => rest = module.take_test(rest),
                // A visibility names a module without importing it.
                ["pub", "(", "in", ..] => rest = &rest[rest.iter().position(|&token| token == ")").unwrap()..],
                ["use", next, ..] if *next != "<" => rest = module.take_paths(&rest[1..], Vec::new(), true),
                [_, "::", ..] if first.starts_with(char::is_alphabetic) => {
                    rest = module.take_paths(rest, Vec::new(), false);
                }
                _ => rest = &rest[1..],
            }
        }
        module
    }

    /// Takes an item that only tests compile, and returns what follows.
    fn take_test<'a>(&mut self, tokens: &'a [&'a str]) -> &'a [&'a str] {
        let after = past_item(tokens);
        // Without its first `#`, it reads as ordinary code.
        let item = &tokens[1..tokens.len() - after.len()];
        let is_module = item.windows(3).any(|window| matches!(window, ["mod", _, "{"]));
        let inner = Self::from_tokens(item);
        for mut path in [inner.paths, inner.test_paths].concat() {
            // In `mod tests { … }`, `super` is this very file.
            if is_module && path[0] == "super" {
                path.remove(0);
            }
            self.test_paths.push(path);
        }
        after
    }

    /// Takes a path, or a tree of them, and returns what follows.
    fn take_paths<'a>(&mut self, mut rest: &'a [&'a str], mut path: Name, is_use: bool) -> &'a [&'a str] {
        while let [segment, "::", after @ ..] = rest {
            path.push(segment.to_string());
            rest = after;
        }
        if rest[0] == "{" {
            while rest[0] != "}" && rest[1] != "}" {
                rest = self.take_paths(&rest[1..], path.clone(), is_use);
            }
            return &rest[if rest[0] == "}" { 1 } else { 2 }..];
        }
        path.extend((rest[0] != "self").then(|| rest[0].to_owned()));
        let (alias, after) = match rest {
            [_, "as", alias, after @ ..] if is_use => (alias.to_string(), after),
            _ => (path[path.len() - 1].clone(), &rest[1..]),
        };
        if is_use && alias != path[0] {
            self.aliases.insert(alias, path.clone());
        }
        self.paths.push(path);
        after
    }
}

/// Skips an item, a field or a variant, with its attributes.
fn past_item<'a>(tokens: &'a [&'a str]) -> &'a [&'a str] {
    let mut depth = 0;
    for (at, &token) in tokens.iter().enumerate() {
        depth += i32::from(matches!(token, "{" | "(" | "[")) - i32::from(matches!(token, "}" | ")" | "]"));
        if depth < 0 || (depth == 0 && matches!(token, "}" | ";")) {
            return &tokens[at + 1..];
        }
    }
    &[]
}

impl Crate {
    fn read() -> Self {
        let mut source = Self(BTreeMap::new());
        source.add(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
        source
    }

    fn add(&mut self, folder: &Path, parent: &[String]) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let stem = path.file_stem().unwrap().to_str().unwrap();
            let name = if matches!(stem, "mod" | "lib") { parent.to_vec() } else { [parent, &[stem.into()]].concat() };
            if matches!(stem, "tests" | "main") {
                continue;
            } else if path.is_dir() {
                self.add(&path, &name);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                self.0.insert(name, Module::parse(&fs::read_to_string(path).unwrap()));
            }
        }
    }

    /// The file that defines what `path` means in `module`, through any re-exports. Other crates' items stay where
    /// they are named.
    fn definer(&self, module: &[String], path: &[String]) -> Name {
        let Some((first, rest)) = path.split_first() else { return module.to_vec() };
        let child = [module, std::slice::from_ref(first)].concat();
        match (first.as_str(), self.0[module].aliases.get(first)) {
            ("crate", _) => self.definer(&[], rest),
            ("self", _) => self.definer(module, rest),
            ("super", _) => self.definer(&module[..module.len() - 1], rest),
            _ if self.0.contains_key(&child) => self.definer(&child, rest),
            (_, Some(target)) => self.definer(module, &[target, rest].concat()),
            (_, None) => module.to_vec(),
        }
    }

    fn imports(&self, paths_of: fn(&Module) -> &[Name]) -> BTreeSet<(Name, Name)> {
        let paths = self.0.iter().flat_map(|(name, module)| paths_of(module).iter().map(move |path| (name, path)));
        paths.map(|(name, path)| (name.clone(), self.definer(name, path))).filter(|(from, to)| from != to).collect()
    }

    /// The imports among the children of `parent` that do not go down its `rows`.
    fn against_the_rows(&self, parent: &[&str], rows: &[&str]) -> Vec<String> {
        let child = |name: &Name| name.get(parent.len()).filter(|_| name[..parent.len()] == *parent).cloned();
        let row = |child: String| {
            let row = rows.iter().position(|row| row.split(' ').any(|name| name == child));
            row.unwrap_or_else(|| panic!("{child} needs a row"))
        };
        let is_wrong = |(from, to): &(Name, Name)| {
            child(from).zip(child(to)).is_some_and(|(from, to)| from != to && row(from) >= row(to))
        };
        self.imports(|module| &module.paths).into_iter().filter(is_wrong).map(describe).collect()
    }

    /// A folder's `mod.rs` and its children may import each other.
    fn circles(&self) -> Vec<String> {
        let mut imports = self.imports(|module| &module.paths);
        imports.extend(self.imports(|module| &module.test_paths));
        let is_circle = |(from, to): &&(Name, Name)| {
            from < to && to[..to.len() - 1] != *from && imports.contains(&(to.clone(), from.clone()))
        };
        imports.iter().filter(is_circle).cloned().map(describe).collect()
    }
}

fn describe((from, to): (Name, Name)) -> String {
    format!("{} imports {}", from.join("/"), to.join("/"))
}

#[test]
fn a_module_imports_only_from_rows_below_its_own() {
    let source = Crate::read();
    let wrong = [source.against_the_rows(&[], CRATE_ROWS), source.against_the_rows(&["coding"], CODING_ROWS)].concat();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn no_two_files_import_each_other() {
    let circles = Crate::read().circles();
    assert!(circles.is_empty(), "and the reverse: {circles:#?}");
}

#[test]
fn only_the_command_line_names_clap() {
    let names_clap = |module: &Module| module.paths.iter().any(|path| path[0].starts_with("clap"));
    let users = Crate::read().0.into_iter().filter(|(_, module)| names_clap(module)).map(|(name, _)| name.join("/"));
    let (inside, outside): (Vec<_>, Vec<_>) = users.partition(|name| name.split('/').next() == Some("cli"));
    assert!(!inside.is_empty() && outside.is_empty(), "{outside:#?}");
}

#[test]
fn only_the_platform_module_names_what_some_systems_lack() {
    let is_special = |path: &Name| {
        let path = path.join("::") + "::";
        ["std::os::", "tokio::signal::", "rustix::", "libc::", "sysinfo::"].iter().any(|start| path.starts_with(start))
    };
    let users = Crate::read().0.into_iter().filter(|(_, module)| module.paths.iter().any(is_special));
    let (inside, outside): (Vec<_>, Vec<_>) =
        users.map(|(name, _)| name.join("/")).partition(|name| name.starts_with("platform/"));
    assert!(!inside.is_empty() && outside.is_empty(), "{outside:#?}");
}

fn crate_of(files: &[(&str, &str)]) -> Crate {
    let name = |path: &str| path.split_terminator('/').map(String::from).collect();
    Crate(files.iter().map(|&(path, text)| (name(path), Module::parse(text))).collect())
}

#[test]
fn a_test_can_close_a_circle_but_a_visibility_cannot() {
    let source = crate_of(&[
        ("", ""),
        ("a", "use crate::{b::B, c::C, d::D};"),
        ("b", "#[test] fn f() { use super::a::A; }"),
        ("c", "#[cfg(test)] mod tests { use super::*; use super::super::a::A; }"),
        ("d", "pub(in crate::a) struct D; #[cfg(test)] mod tests { use super::a; }"),
    ]);
    assert_eq!(source.circles(), ["a imports b", "a imports c"]);
}

#[test]
fn faults_are_found_through_re_exports_but_not_in_text() {
    let files = [
        ("", ""),
        ("high", "pub use self::{one::One as Renamed, two::Two,};"),
        ("high/one", "use super::Two; use crate::low;"),
        ("high/two", "use crate::high::{self}; fn f() { g('\"', \"\\\"\"); high::Renamed::new() }"),
        ("low", "// crate::high\n#[cfg(test)] mod tests { use crate::high::Two; } fn f(_: crate::high::Renamed) {}"),
    ];
    let source = crate_of(&files);
    assert_eq!(source.against_the_rows(&[], &["high", "low"]), ["low imports high/one"]);
    assert_eq!(source.circles(), ["high/one imports high/two", "high/one imports low"]);
}
