//! `lockpoint exec`: runs a command beside a throwaway server.
//!
//! The server is this process, so nothing of it can be left behind. The command shares our streams and our process
//! group, and so behaves at a terminal as it would alone.

use std::ffi::OsString;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitCode, ExitStatus};

use clap::Args;
use lockpoint::Server;
use lockpoint_types::{Error, Result, SqlState, error};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

use crate::options::ServerOptions;

pub const EXAMPLE: &str = "Example:\n  lockpoint exec --postgres 18 --init schema.sql -- pytest";

/// With one of these left over from another set-up, libpq would go elsewhere or refuse to connect.
const OVERRIDING_VARIABLES: [&str; 5] = [
    "PGHOSTADDR",
    "PGSERVICE",
    "PGSSLMODE",
    "PGCHANNELBINDING",
    "PGGSSENCMODE",
];

/// The `si_code` of a signal that Linux sends on a terminal's behalf.
const FROM_KERNEL: i32 = 0x80;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    server: ServerOptions,
    /// The command and its arguments; it finds the server in DATABASE_URL and in libpq's variables
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

pub fn run(options: &Options) -> Result<ExitCode> {
    let server = ServerOptions::start(options.server.throwaway_config()?)?;
    let code = match supervise(command_for(&server, &options.server, &options.command)?) {
        Ok(ended) => exit_code(ended.status),
        // The codes that a shell gives.
        Err(error) => {
            crate::report(&error);
            ExitCode::from(if error.state() == SqlState::UNDEFINED_FILE {
                127
            } else {
                126
            })
        }
    };
    server.stop()?;
    Ok(code)
}

/// A command, which must not be empty, with the environment that points it at `server`.
pub fn command_for(
    server: &Server,
    options: &ServerOptions,
    words: &[OsString],
) -> Result<Command> {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).envs([
        ("DATABASE_URL", server.url()),
        ("PGHOST", server.address().ip().to_string()),
        ("PGPORT", server.address().port().to_string()),
        ("PGUSER", "postgres".to_owned()),
        ("PGDATABASE", "postgres".to_owned()),
    ]);
    for name in OVERRIDING_VARIABLES {
        command.env_remove(name);
    }
    if let Some(password) = options.password()? {
        let credentials = format!(":{}@", utf8_percent_encode(&password, NON_ALPHANUMERIC));
        command
            .env("DATABASE_URL", server.url().replacen('@', &credentials, 1))
            .env("PGPASSWORD", password);
    }
    Ok(command)
}

pub struct Ended {
    pub status: ExitStatus,
    /// This process was asked to stop while the command ran.
    pub was_interrupted: bool,
}

/// Runs a command to its end, passing on the signals that this process receives meanwhile.
pub fn supervise(mut command: Command) -> Result<Ended> {
    let name = command.get_program().display().to_string();
    let failed = |cause: io::Error| -> Error {
        match cause.kind() {
            io::ErrorKind::NotFound => {
                error!(UNDEFINED_FILE, "could not run {name}: command not found")
            }
            _ => error!(IO_ERROR, "could not run {name}: {cause}"),
        }
    };
    let watched = [SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];
    let mut signals = SignalsInfo::<WithRawSiginfo>::new(watched).map_err(failed)?;
    let mut child = command.spawn().map_err(failed)?;
    let mut was_interrupted = false;
    loop {
        if let Some(status) = child.try_wait().map_err(failed)? {
            return Ok(Ended {
                status,
                was_interrupted,
            });
        }
        for received in signals
            .wait()
            .filter(|received| received.si_signo != SIGCHLD)
        {
            was_interrupted |= !matches!(received.si_signo, SIGUSR1 | SIGUSR2);
            // The keyboard's signals reach the whole group, and many programs take a second one as "skip the clean-up".
            let is_from_keyboard =
                received.si_code == FROM_KERNEL && matches!(received.si_signo, SIGINT | SIGQUIT);
            if let Some(signal) = Signal::from_named_raw(received.si_signo)
                && !is_from_keyboard
            {
                // The child has not been waited for, so its id is still its own.
                kill_process(Pid::from_child(&child), signal).ok();
            }
        }
    }
}

/// As a shell reports it: 128 plus the number of a fatal signal.
pub fn exit_code(status: ExitStatus) -> ExitCode {
    ExitCode::from(
        status
            .code()
            .or(status.signal().map(|signal| 128 + signal))
            .unwrap_or(1) as u8,
    )
}
