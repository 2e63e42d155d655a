//! Prints the server's log on standard error, one line to an event.

use std::{fmt, io};

use lockpoint_types::log::LINE_PREFIX;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;

/// Subscribes to the events of Lockpoint's own crates, for the rest of the process.
pub fn print_on_stderr() {
    let printer = tracing_subscriber::fmt::layer()
        // They would be reported with `eprintln!`, which panics if standard error is closed.
        .log_internal_errors(false)
        .event_format(Line)
        .with_writer(io::stderr);
    tracing_subscriber::registry()
        .with(printer)
        .with(Targets::new().with_target("lockpoint", Level::INFO))
        .init();
}

/// The program's name, and then the message.
struct Line;

impl<S, N> FormatEvent<S, N> for Line
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<S, N>,
        mut writer: Writer,
        event: &Event,
    ) -> fmt::Result {
        writer.write_str(LINE_PREFIX)?;
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
