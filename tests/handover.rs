//! The hand-over of a hot row, as clients see it, on a disk whose syncs wait for the test.

use std::io;
use std::sync::{Arc, Condvar, Mutex};

use lockpoint_executor::settings::Settings;
use lockpoint_executor::startup;
use lockpoint_server::{Access, Endpoints, Server};
use lockpoint_storage::folder::{File, Folder, MemoryFolder};
use lockpoint_storage::{Options, Store};
use tokio::task::JoinHandle;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Error};

use crate::support::{PATIENCE, connect, eventually, value};

const INCREMENT: &str = "UPDATE total SET n = n + 1 WHERE id = 1";

#[derive(Clone, Copy, Default, PartialEq)]
enum Syncs {
    #[default]
    Succeed,
    /// The next one will stall.
    WillStall,
    Stalled,
    Fail,
}

#[derive(Default)]
struct Valve {
    syncs: Mutex<Syncs>,
    changed: Condvar,
}

impl Valve {
    fn set(&self, syncs: Syncs) {
        *self.syncs.lock().unwrap() = syncs;
        self.changed.notify_all();
    }

    fn wait_while(&self, state: Syncs) -> Syncs {
        let syncs = self.syncs.lock().unwrap();
        let waited = self
            .changed
            .wait_timeout_while(syncs, PATIENCE, |now| *now == state);
        *waited.unwrap().0
    }

    fn pass(&self) -> io::Result<()> {
        if *self.syncs.lock().unwrap() == Syncs::WillStall {
            self.set(Syncs::Stalled);
        }
        match self.wait_while(Syncs::Stalled) {
            Syncs::Fail => Err(io::Error::other("the disk has failed")),
            _ => Ok(()),
        }
    }
}

/// A folder, or a file in it, whose syncs go through the valve.
struct Valved<T> {
    inner: T,
    valve: Arc<Valve>,
}

impl Folder for Valved<MemoryFolder> {
    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(Valved {
            inner: self.inner.open(name)?,
            valve: self.valve.clone(),
        }))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.inner.list()
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.inner.rename(from, to)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.inner.remove(name)
    }

    fn sync(&self) -> io::Result<()> {
        self.inner.sync()
    }

    fn describe(&self, name: &str) -> String {
        self.inner.describe(name)
    }
}

impl File for Valved<Arc<dyn File>> {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.inner.write_at(offset, bytes)
    }

    fn size(&self) -> io::Result<u64> {
        self.inner.size()
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.inner.truncate(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.valve.pass()
    }
}

type Reply = JoinHandle<Result<(), Error>>;

/// Sends a query, and leaves its reply for later.
fn send(client: Client, sql: &'static str) -> Reply {
    tokio::spawn(async move { client.batch_execute(sql).await })
}

/// A server on which a commit that took `total.n` from 0 to 1 is stalled in its sync.
struct Stall {
    valve: Arc<Valve>,
    url: String,
    observer: Client,
    commit: Reply,
    _server: Server,
}

impl Stall {
    /// `handover` is the committer's setting.
    async fn new(handover: &str) -> Stall {
        let valve = Arc::new(Valve::default());
        let folder = Valved {
            inner: MemoryFolder::default(),
            valve: valve.clone(),
        };
        let options = Options {
            cache_bytes: 4 << 20,
            segment_bytes: 16 << 20,
            durable: true,
            background: true,
        };
        let store = Store::open(Arc::new(folder), options).unwrap();
        let instance = startup::open_store(store, Settings::default()).unwrap();
        instance.confirm().unwrap();
        let endpoints = Endpoints::bind(([127, 0, 0, 1], 0).into(), std::iter::empty()).unwrap();
        let url = format!("postgres://postgres@{}/postgres", endpoints.address());
        let server = Server::start(endpoints, Access::new(None, None), instance).unwrap();

        let committer = connect(&url).await;
        let setup = format!(
            "CREATE TABLE total (id int PRIMARY KEY, n int); INSERT INTO total VALUES (1, 0);
             SET lockpoint.handover = {handover}"
        );
        committer.batch_execute(&setup).await.unwrap();
        valve.set(Syncs::WillStall);
        let commit = send(committer, INCREMENT);
        let observer = connect(&url).await;
        let committing = "SELECT count(*) FROM lockpoint.transactions WHERE phase = 'committing'";
        eventually(&observer, committing, "1").await;
        assert!(valve.wait_while(Syncs::WillStall) == Syncs::Stalled);
        Stall {
            valve,
            url,
            observer,
            commit,
            _server: server,
        }
    }

    async fn expect_one_wait_for(&self, kind: &str) {
        let kinds = "SELECT string_agg(kind, ',') FROM lockpoint.waits";
        eventually(&self.observer, kinds, kind).await;
    }

    /// Takes the row over, and fails in a way that tells its value. Returns once only the reply is left to send.
    async fn provoke_telling_error(&self) -> Reply {
        let sql = "UPDATE total SET n = 1 / (n - 1) WHERE id = 1";
        let reply = send(connect(&self.url).await, sql);
        let state = format!(
            "SELECT count(*) FROM pg_stat_activity WHERE query = '{sql}' AND state = 'idle'"
        );
        eventually(&self.observer, &state, "1").await;
        reply
    }
}

#[tokio::test]
async fn a_writer_goes_on_during_the_sync_and_reads_only_after_it() {
    let stall = Stall::new("on").await;
    let taker = connect(&stall.url).await;
    taker.batch_execute("BEGIN").await.unwrap();
    assert_eq!(taker.execute(INCREMENT, &[]).await.unwrap(), 1);
    assert!(!stall.commit.is_finished());

    let reading =
        tokio::spawn(async move { value(&taker, "SELECT n FROM total WHERE id = 1").await });
    stall.expect_one_wait_for("transaction").await;
    stall.valve.set(Syncs::Succeed);
    assert_eq!(reading.await.unwrap(), "2");
}

#[tokio::test]
async fn a_transaction_that_took_a_row_over_is_not_published_before_its_predecessor() {
    let stall = Stall::new("on").await;
    let taker = connect(&stall.url).await;
    taker
        .batch_execute("SET synchronous_commit = off")
        .await
        .unwrap();
    let commit = send(taker, INCREMENT);
    stall.expect_one_wait_for("transaction").await;
    let read = "BEGIN READ ONLY; SELECT n FROM total; COMMIT";
    assert_eq!(value(&stall.observer, read).await, "0");
    stall.valve.set(Syncs::Succeed);
    commit.await.unwrap().unwrap();
    assert_eq!(value(&stall.observer, read).await, "2");
}

#[tokio::test]
async fn either_side_can_switch_it_off() {
    for (committer, writer) in [("off", "on"), ("on", "off")] {
        let stall = Stall::new(committer).await;
        let client = connect(&stall.url).await;
        client
            .batch_execute(&format!("SET lockpoint.handover = {writer}"))
            .await
            .unwrap();
        let update = send(client, INCREMENT);
        stall.expect_one_wait_for("key").await;
        stall.valve.set(Syncs::Succeed);
        update.await.unwrap().unwrap();
        assert_eq!(value(&stall.observer, "SELECT n FROM total").await, "2");
    }
}

#[tokio::test]
async fn an_error_that_tells_of_the_row_leaves_only_if_the_row_becomes_durable() {
    for (syncs, expected) in [
        (Syncs::Succeed, SqlState::DIVISION_BY_ZERO),
        (Syncs::Fail, SqlState::IO_ERROR),
    ] {
        let stall = Stall::new("on").await;
        let reply = stall.provoke_telling_error().await;
        stall.valve.set(syncs);
        assert_eq!(reply.await.unwrap().unwrap_err().code(), Some(&expected));
    }
}
