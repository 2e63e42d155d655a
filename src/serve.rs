//! `lockpoint serve`: runs a server until a signal stops it.

use std::io::{self, Write};
use std::process::ExitCode;

use lockpoint_types::{Result, error};
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::options::ServerOptions;

pub const EXAMPLE: &str =
    "Example:\n  lockpoint serve --memory --port 0 --database shop -c lock_timeout=5s";

pub fn run(options: &ServerOptions) -> Result<ExitCode> {
    // Caught, it makes a write past the limit on a file's size fail as on a full disk, and not end the process.
    let _too_large = Signals::new([SIGXFSZ]);
    // Until here a signal ends the process at once, which start-up survives as it does a crash.
    let server = ServerOptions::start(options.lasting_config()?)?;
    // Watched from before the URL is printed, so that whoever reads it may signal at once.
    let mut signals = Signals::new([SIGINT, SIGTERM])
        .map_err(|cause| error!(IO_ERROR, "could not watch for signals: {cause}"))?;
    // The server is of use even if nobody reads its output.
    writeln!(io::stdout(), "{}", server.url()).ok();
    signals.forever().next();
    server.stop()?;
    Ok(ExitCode::SUCCESS)
}
