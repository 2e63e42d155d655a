//! The `lockpoint` command.

mod serve;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A SQL database that speaks PostgreSQL's protocol and runs on a real lock manager.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true, after_help = serve::EXAMPLE)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: serve::Options,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server (the default)
    #[command(after_help = serve::EXAMPLE)]
    Serve(serve::Options),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let outcome = match arguments.command.unwrap_or(Command::Serve(arguments.serve)) {
        Command::Serve(options) => serve::run(options),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    eprintln!("lockpoint: {}", error.message());
    for line in [&error.fields().detail, &error.fields().hint].into_iter().flatten() {
        eprintln!("{line}");
    }
    ExitCode::FAILURE
}
