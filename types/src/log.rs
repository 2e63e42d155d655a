//! The server's log, as `tracing` events.
//!
//! A library may not install a subscriber: a program that embeds Lockpoint and installs its own later would fail to.
//! Yet a warning that archiving has stopped must not vanish. So where nobody subscribes, [`log!`](crate::log!) writes
//! the line to standard error itself, as the `lockpoint` command's subscriber would.

use std::fmt::Arguments;
use std::io::{self, Write};

#[doc(hidden)]
pub use tracing;
use tracing::subscriber::NoSubscriber;

/// What every line of the log begins with.
pub const LINE_PREFIX: &str = "lockpoint: ";

/// Logs a message at one of `tracing`'s levels: `log!(WARN, "the archive is full: {error}")`.
///
/// The event's target is the calling module. This never panics, even if standard error is closed.
#[macro_export]
macro_rules! log {
    ($level:ident, $($message:tt)+) => {
        if $crate::log::has_subscriber() {
            $crate::log::tracing::event!($crate::log::tracing::Level::$level, $($message)+);
        } else {
            $crate::log::write_to_stderr(format_args!($($message)+));
        }
    };
}

#[doc(hidden)]
pub fn has_subscriber() -> bool {
    tracing::dispatcher::get_default(|dispatch| !dispatch.is::<NoSubscriber>())
}

#[doc(hidden)]
pub fn write_to_stderr(message: Arguments) {
    // There is nowhere left to report a failure.
    _ = writeln!(io::stderr(), "{LINE_PREFIX}{message}");
}
