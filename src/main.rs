//! The `lockpoint` command.

mod exec;
mod options;
mod serve;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use lockpoint::Error;

use crate::options::ServerOptions;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A SQL database that speaks PostgreSQL's protocol and runs on a real lock manager.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true, after_help = serve::EXAMPLE)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: ServerOptions,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server (the default)
    #[command(after_help = serve::EXAMPLE)]
    Serve(ServerOptions),
    /// Run a command, such as a test suite, beside a throwaway server
    #[command(after_help = exec::EXAMPLE)]
    Exec(exec::Options),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let outcome = match arguments.command.unwrap_or(Command::Serve(arguments.serve)) {
        Command::Serve(options) => serve::run(&options),
        Command::Exec(options) => exec::run(&options),
    };
    outcome.inspect_err(report).unwrap_or(ExitCode::FAILURE)
}

fn report(error: &Error) {
    let fields = error.fields();
    eprintln!("lockpoint: {}", fields.message);
    for line in [&fields.detail, &fields.context, &fields.hint].into_iter().flatten() {
        eprintln!("{line}");
    }
}
