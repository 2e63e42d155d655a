//! The `lockpoint` command.

mod exec;
#[cfg(target_os = "linux")]
mod huge_pages;
mod lab;
mod log;
mod options;
mod recovery;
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
    /// Run a test command several times, overlapping its requests, and report its races
    #[command(after_help = lab::races::EXAMPLE)]
    Races(lab::races::Options),
    /// Run a few transactions in every order, and mark the results that no serial order gives
    #[command(after_help = lab::explore::EXAMPLE)]
    Explore(lab::explore::Options),
    /// Classify a textbook schedule, or run it under a protocol
    #[command(subcommand, after_help = lab::schedule::EXAMPLE)]
    Schedule(lab::schedule::Command),
    /// Measure protocols and deadlock policies under load
    #[command(after_help = lab::bench::EXAMPLE)]
    Bench(lab::bench::Options),
    /// Commit one transaction across several databases
    #[command(subcommand, after_help = lab::coordinator::EXAMPLE)]
    Coordinator(lab::coordinator::Command),
    #[command(flatten)]
    Recovery(recovery::Command),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    log::print_on_stderr();
    let command = arguments.command.unwrap_or(Command::Serve(arguments.serve));
    // Servers in memory stay small, since many may run at once.
    #[cfg(target_os = "linux")]
    if !matches!(&command, Command::Serve(options) if options.memory) {
        huge_pages::allow();
    }
    let outcome = match command {
        Command::Serve(options) => serve::run(&options),
        Command::Exec(options) => exec::run(&options),
        Command::Races(options) => lab::races::run(&options),
        Command::Explore(options) => lab::explore::run(&options),
        Command::Schedule(command) => lab::schedule::run(&command),
        Command::Bench(options) => lab::bench::run(&options),
        Command::Coordinator(command) => lab::coordinator::run(&command),
        Command::Recovery(command) => recovery::run(command),
    };
    match outcome {
        Ok(status) => status,
        Err(error) => {
            report(&error);
            ExitCode::FAILURE
        }
    }
}

fn report(error: &Error) {
    let fields = error.fields();
    eprintln!("lockpoint: {}", fields.message);
    for line in [&fields.detail, &fields.context, &fields.hint]
        .into_iter()
        .flatten()
    {
        eprintln!("{line}");
    }
}
