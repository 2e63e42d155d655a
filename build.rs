//! Has the linker put the functions that start a server next to each other.
//!
//! They are a small part of the program, but Linux maps 64 kB around each page that is touched, so scattered they bring in
//! most of it. `bench/startup.py` lists them. A name that is out of date matches nothing, and costs only memory.

use std::path::Path;
use std::{env, fs, io};

const LIST: &str = "bench/startup.txt";

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={LIST}");
    let variable = |name| env::var(name).unwrap_or_default();
    // GNU ld and lld read such a script. Another linker may not.
    let flags = variable("CARGO_ENCODED_RUSTFLAGS");
    let has_usual_linker = variable("RUSTC_LINKER").is_empty()
        && !flags.contains("fuse-ld")
        && !flags.contains("link");
    if variable("CARGO_CFG_TARGET_OS") != "linux"
        || variable("PROFILE") != "release"
        || !has_usual_linker
    {
        return Ok(());
    }

    let mut sections = String::new();
    for name in fs::read_to_string(LIST)?.lines() {
        sections += &format!(".text.{name} .text.unlikely.{name}\n");
    }
    let script = Path::new(&variable("OUT_DIR")).join("startup.ld");
    fs::write(
        &script,
        format!("SECTIONS {{ .text.start : {{ *(\n{sections}) }} }} INSERT BEFORE .text;\n"),
    )?;
    println!("cargo::rustc-link-arg-bins=-T{}", script.display());
    Ok(())
}
