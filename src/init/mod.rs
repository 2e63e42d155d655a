//! `--init`: loads SQL files into new data, before any client can connect.
//!
//! The data is provisional until the last file has run. If one fails, or the process dies first, the next start finds
//! nothing and begins again.

mod script;

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::{fs, thread};

use lockpoint_executor::settings::Settings;
use lockpoint_executor::startup;
use lockpoint_executor::{ConnectRequest, Encoding, Instance, Location, Session};
use lockpoint_types::stack::{self, Limit};
use lockpoint_types::{Error, Result, bail, error};

use self::script::{Command, Script, Step};
use crate::server::create_missing;
use crate::{Config, text_file};
use lockpoint_executor::Console;

/// Statements nest as deeply here as on a connection.
const STACK_BYTES: usize = 32 << 20;

/// How much of a failed statement an error repeats.
const SHOWN_BYTES: usize = 500;

/// Opens the data, and loads the files of `config` if it is new.
pub fn open(config: &Config, settings: Settings) -> Result<Arc<Instance>> {
    let files = config
        .init
        .iter()
        .map(|path| files_at(path))
        .collect::<Result<Vec<_>>>()?
        .concat();
    let new_folder = match &config.location {
        Location::Folder(folder) if !folder.exists() => Some(folder),
        _ => None,
    };
    let instance = startup::open_provisionally(&config.location, settings)?;
    if !instance.is_provisional() {
        return Ok(instance);
    }
    let load = || {
        stack::set_limit(Limit::below_here(STACK_BYTES / 2));
        for file in &files {
            run_file(&instance, config, file)?;
        }
        create_missing(&instance, &config.databases, "postgres")?;
        instance.confirm()
    };
    let loaded = thread::scope(|scope| {
        let thread = thread::Builder::new()
            .name("init".to_owned())
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, load);
        let thread =
            thread.map_err(|cause| error!(IO_ERROR, "could not start a thread: {cause}"))?;
        thread
            .join()
            .map_err(|_| Error::internal("internal error while loading the files"))?
    });
    if loaded.is_err() {
        // The load's error is the one to report, and whatever stays behind counts as new at the next start.
        instance.abandon().ok();
        if let Some(folder) = new_folder {
            fs::remove_dir(folder).ok();
        }
    }
    loaded?;
    Ok(instance)
}

fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    let unreadable = |cause| error!(IO_ERROR, "could not read {}: {cause}", path.display());
    if !fs::metadata(path).map_err(unreadable)?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let entries =
        fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = entries.map_err(unreadable)?;
    // Editors and archivers leave hidden files beside the real ones.
    files.retain(|file| {
        let name = file
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        name.ends_with(".sql") && !name.starts_with('.')
    });
    if files.is_empty() {
        bail!(UNDEFINED_FILE, "{} holds no .sql file", path.display());
    }
    files.sort();
    Ok(files)
}

fn read_script(path: &Path) -> Result<String> {
    let bytes = text_file::read_bytes(path)?;
    let name = path.display().to_string();
    if bytes.starts_with(b"PGDMP") {
        return Err(error!(
            FEATURE_NOT_SUPPORTED,
            "{name} is an archive of pg_dump, not SQL"
        )
        .hint("Turn it into SQL with pg_restore --file."));
    }
    match declared_encoding(&bytes).filter(|_| str::from_utf8(&bytes).is_err()) {
        Some(encoding) => match encoding.decode(&bytes) {
            Ok(text) => Ok(text_file::tidy(text.into_owned())),
            Err(error) => Err(Error::new(
                error.state(),
                format!("{name}: {}", error.message()),
            )),
        },
        None => text_file::decode(bytes, &name),
    }
}

/// The encoding, other than UTF-8, that a file names near its start as pg_dump does.
fn declared_encoding(bytes: &[u8]) -> Option<Encoding> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(4096)]).to_lowercase();
    let name = head
        .lines()
        .find_map(|line| line.strip_prefix("set client_encoding"))?;
    Encoding::named(name.split_whitespace().last()?)
        .filter(|encoding| !["UTF8", "SQL_ASCII"].contains(&encoding.name()))
}

/// Each file has a session of its own, so the settings of one do not reach the next.
fn run_file(instance: &Arc<Instance>, config: &Config, path: &Path) -> Result<()> {
    let text = read_script(path)?;
    let console = Rc::new(Console::default());
    let mut loader = Loader {
        session: connect(instance, &console, "postgres")?,
        console,
        config,
    };
    for step in Script::new(&text) {
        loader
            .console
            .set_place(format!("{}:{}", path.display(), step.line));
        loader
            .run(&step)
            .map_err(|error| locate(error, path, &step))?;
    }
    check_no_transaction(&loader.session).map_err(|error| {
        Error::new(
            error.state(),
            format!("{}: {}", path.display(), error.message()),
        )
    })?;
    loader.session.close();
    Ok(())
}

fn connect(instance: &Arc<Instance>, console: &Rc<Console>, database: &str) -> Result<Rc<Session>> {
    // Nothing needs to be durable before all of it is.
    let settings = vec![("synchronous_commit".to_owned(), "off".to_owned())];
    let request = ConnectRequest {
        user: "postgres".to_owned(),
        database: database.to_owned(),
        settings,
        address: None,
    };
    Session::open(instance, request, console.clone())
}

fn check_no_transaction(session: &Session) -> Result<()> {
    if session.is_in_block() {
        bail!(
            ACTIVE_SQL_TRANSACTION,
            "a transaction is left open: BEGIN has no COMMIT"
        );
    }
    Ok(())
}

struct Loader<'a> {
    session: Rc<Session>,
    console: Rc<Console>,
    config: &'a Config,
}

impl Loader<'_> {
    fn run(&mut self, step: &Step) -> Result<()> {
        match step.command.clone()? {
            Command::Sql { copy_data } => {
                self.console.set_copy_data(copy_data);
                self.session.simple_query(step.text)?;
                // The file has been decoded already, whatever it says of its encoding.
                if self.session.encoding() != Encoding::default() {
                    self.session.simple_query("SET client_encoding = 'UTF8'")?;
                }
            }
            Command::Connect(database) => {
                check_no_transaction(&self.session)?;
                let instance = self.session.instance.clone();
                if self.config.databases.contains(&database) {
                    create_missing(&instance, std::slice::from_ref(&database), "template1")?;
                }
                let session = connect(&instance, &self.console, &database)?;
                let previous = std::mem::replace(&mut self.session, session);
                previous.close();
            }
            // The script's own output, and no part of the log.
            Command::Echo(text) => eprintln!("{text}"),
            Command::Nothing => {}
        }
        Ok(())
    }
}

/// Adds the file, the line and the statement.
fn locate(mut error: Error, path: &Path, step: &Step) -> Error {
    let fields = error.fields_mut();
    let offset = fields
        .position
        .take()
        .map_or(0, |offset| (offset as usize).min(step.text.len()));
    let line = step.line - 1 + text_file::line_at(step.text.as_bytes(), offset);
    fields.message = format!("{}:{line}: {}", path.display(), fields.message);
    if step.text.contains('\u{A0}') && fields.hint.is_none() {
        fields.hint =
            Some("The statement has no-break spaces, which SQL takes for letters.".to_owned());
    }
    let statement = lockpoint_planner::parse::without_passwords(step.text);
    let shown = &statement[..statement.floor_char_boundary(SHOWN_BYTES)];
    error.context(format!(
        "Statement: {shown}{}",
        if shown.len() < statement.len() {
            " ..."
        } else {
            ""
        }
    ))
}
