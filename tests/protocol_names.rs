//! Code outside the protocols' folder asks what a protocol may do, and never which one it is.
//!
//! Their modules are private, so the one way left to tell them apart is by name, and that is what is searched for.

use std::fs;
use std::path::{Path, PathBuf};

use lockpoint_txn::Protocol;

const PROTOCOLS_FOLDER: &str = "txn/src/protocol";

/// Adds the Rust files under `folder`.
fn collect_sources(folder: &Path, sources: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            collect_sources(&path, sources);
        } else if path.extension().is_some_and(|it| it == "rs") && !path.ends_with("tests.rs") {
            sources.push(path);
        }
    }
}

/// The lines of code that name a protocol. Words like `timestamp` and `binary` have other meanings in SQL, so they
/// count only in a file whose code speaks of protocols.
fn lines_that_name_a_protocol(source: &str) -> Vec<&str> {
    let before_tests = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code: Vec<&str> = before_tests
        .lines()
        .map(str::trim)
        .filter(|line| !line.starts_with("//"))
        .collect();
    if !code
        .iter()
        .any(|line| line.contains("protocol") || line.contains("Protocol"))
    {
        return Vec::new();
    }
    let names_one = |line: &&str| {
        let quotes =
            |name| line.contains(&format!("\"{name}\"")) || line.contains(&format!("'{name}'"));
        Protocol::NAMES.into_iter().any(quotes)
            || line.contains("Protocol::ALL[")
            || line.contains("Protocol::NAMES[")
    };
    code.into_iter().filter(names_one).collect()
}

#[test]
fn no_protocol_is_named_outside_their_folder() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut sources = Vec::new();
    collect_sources(&root.join("src"), &mut sources);
    for entry in fs::read_dir(root).unwrap() {
        let member = entry.unwrap().path();
        if member.join("Cargo.toml").exists() && member.join("src").exists() {
            collect_sources(&member.join("src"), &mut sources);
        }
    }

    let mut definitions = 0;
    let mut offences = Vec::new();
    for path in sources {
        let source = fs::read_to_string(&path).unwrap();
        for line in lines_that_name_a_protocol(&source) {
            if path.starts_with(root.join(PROTOCOLS_FOLDER)) {
                definitions += 1;
            } else {
                offences.push(format!("{}: {line}", path.display()));
            }
        }
    }
    assert!(
        offences.is_empty(),
        "ask for a capability instead:\n{}",
        offences.join("\n")
    );
    assert!(
        definitions >= Protocol::ALL.len(),
        "the search misses the names where they are defined"
    );
}
