//! The executor's rooms use only those that `executor/src/lib.rs` lists after them.

use std::fs;
use std::path::{Path, PathBuf};

/// The types that every room above could add methods to, which would hide a dependency from the imports.
const OWNERS: [(&str, &str); 4] = [
    ("Session", "session"),
    ("Runner", "runner"),
    ("Context", "context"),
    ("Instance", "instance"),
];

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("executor/src")
}

/// From the top down.
fn rooms() -> Vec<String> {
    let root = fs::read_to_string(source_folder().join("lib.rs")).unwrap();
    let declared = root
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod "));
    declared
        .map(|name| name.trim_end_matches(';').to_owned())
        .collect()
}

/// A room's unit tests may drive it from above, so they are left out, as are tables of names.
fn files_under(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        let entries = fs::read_dir(path).unwrap();
        entries
            .flat_map(|entry| files_under(&entry.unwrap().path()))
            .collect()
    } else if path.ends_with("tests.rs") || path.extension().is_some_and(|it| it == "txt") {
        Vec::new()
    } else {
        vec![path.with_extension("rs")]
    }
}

fn first_word(text: &str) -> &str {
    let text = text.trim_start();
    &text[..text
        .find(|c: char| !c.is_alphanumeric() && c != '_')
        .unwrap_or(text.len())]
}

/// What a path names first: one word, or one for each branch of `{a, b::{c, d}}`.
fn heads(path: &str) -> Vec<&str> {
    if !path.starts_with('{') {
        return vec![first_word(path)];
    }
    let mut found = Vec::new();
    let mut depth = 0;
    for (position, character) in path.char_indices() {
        match character {
            '{' => depth += 1,
            '}' => depth -= 1,
            _ => {}
        }
        match (depth, character) {
            (0, _) => break,
            (1, '{' | ',') => found.push(first_word(&path[position + 1..])),
            _ => {}
        }
    }
    found.retain(|word| !word.is_empty());
    found
}

/// `depth` is how many modules lie between the file and the root of the crate.
fn faults_in(source: &str, room: &str, depth: usize, below: &[String]) -> Vec<String> {
    let lines: Vec<_> = source
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .collect();
    let code = lines.join("\n");
    let code = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut faults = Vec::new();
    for root in ["crate::".to_owned(), "super::".repeat(depth)] {
        for path in code.split(&root).skip(1) {
            for used in heads(path) {
                if used != room && !below.iter().any(|lower| lower == used) {
                    faults.push(format!("uses {used}"));
                }
            }
        }
    }
    for (ty, owner) in OWNERS {
        if owner != room && code.contains(&format!("impl {ty} {{")) {
            faults.push(format!("adds methods to {ty}"));
        }
    }
    faults
}

#[test]
fn every_room_depends_only_downward() {
    let rooms = rooms();
    assert!(rooms.len() > 10, "the rooms were not found: {rooms:?}");
    let mut faults = Vec::new();
    for (position, room) in rooms.iter().enumerate() {
        for file in files_under(&source_folder().join(room)) {
            let name = file.strip_prefix(source_folder()).unwrap();
            let depth = name.components().count() - usize::from(name.ends_with("mod.rs"));
            let source = fs::read_to_string(&file).unwrap();
            for fault in faults_in(&source, room, depth, &rooms[position + 1..]) {
                faults.push(format!("{} {fault}", name.display()));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn every_way_of_reaching_upward_is_noticed() {
    let below = ["eval".to_owned()];
    let faults = |source| faults_in(source, "table", 2, &below);
    assert_eq!(
        faults("use crate::{eval::{a, b}, table::Row};\n// crate::ddl"),
        [""; 0]
    );
    assert_eq!(faults("use crate::{eval::{a, b}, ddl};"), ["uses ddl"]);
    assert_eq!(faults("let x = crate::Session::open();"), ["uses Session"]);
    assert_eq!(faults("use super::super::ddl;"), ["uses ddl"]);
    assert_eq!(faults("impl Context {}"), ["adds methods to Context"]);
}
