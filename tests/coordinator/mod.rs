//! Two-phase commit between two real server processes, with a failure at every step.

mod proxy;

use std::fs;
use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

use self::proxy::{Cut, Proxy};
use crate::support::{Process, connect, lockpoint, value};

const NAMES: [&str; 2] = ["east", "west"];
const TRANSFER: &str = "east: UPDATE account SET balance = balance - 1\nwest: UPDATE account SET balance = balance + 1\n";

struct Bank {
    sites: Vec<Process>,
    folder: TempDir,
}

impl Bank {
    async fn open() -> Bank {
        let mut bank = Bank {
            sites: Vec::new(),
            folder: tempfile::tempdir().unwrap(),
        };
        for site in 0..NAMES.len() {
            bank.sites.push(bank.start(site));
            let setup = "CREATE TABLE account (balance int CHECK (balance >= 0)); INSERT INTO account VALUES (1000)";
            connect(&bank.sites[site].url)
                .await
                .batch_execute(setup)
                .await
                .unwrap();
        }
        fs::write(bank.folder.path().join("transfer"), TRANSFER).unwrap();
        assert_eq!(bank.coordinate("run --log log transfer").0, 0);
        bank
    }

    fn start(&self, site: usize) -> Process {
        Process::serve(&[
            "--data",
            self.folder.path().join(NAMES[site]).to_str().unwrap(),
        ])
    }

    fn addresses(&self) -> Vec<SocketAddr> {
        self.sites
            .iter()
            .map(|site| site.url.split(['@', '/']).nth(3).unwrap().parse().unwrap())
            .collect()
    }

    fn command(&self, arguments: &str, addresses: &[SocketAddr]) -> Command {
        let mut command = lockpoint();
        command
            .current_dir(&self.folder)
            .args(["coordinator"])
            .args(arguments.split(' '))
            .arg("--json");
        for (name, address) in NAMES.iter().zip(addresses) {
            command.args([
                "--site",
                &format!("{name}=postgresql://postgres@{address}/postgres"),
            ]);
        }
        command
    }

    fn coordinate_among(&self, arguments: &str, addresses: &[SocketAddr]) -> (i32, Value) {
        let output = self.command(arguments, addresses).output().unwrap();
        (
            output.status.code().unwrap(),
            serde_json::from_slice(&output.stdout).unwrap_or_default(),
        )
    }

    fn coordinate(&self, arguments: &str) -> (i32, Value) {
        self.coordinate_among(arguments, &self.addresses())
    }

    /// Checks that nothing is prepared and no money is lost, and returns how many transfers have been made.
    async fn audit(&self) -> i32 {
        let mut balances = Vec::new();
        for site in &self.sites {
            let client = connect(&site.url).await;
            assert_eq!(
                value(&client, "SELECT count(*) FROM pg_prepared_xacts").await,
                "0"
            );
            balances.push(
                value(&client, "SELECT balance FROM account")
                    .await
                    .parse::<i32>()
                    .unwrap(),
            );
        }
        assert_eq!(balances[0] + balances[1], 2000);
        balances[1] - 1000
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Victim {
    Connection,
    Site,
    Coordinator,
}

async fn fail_at_every_step(victim: Victim) {
    let (mut bank, mut outcomes) = (Bank::open().await, [0; 2]);
    for cut in (0..).flat_map(|request| [false, true].map(|is_served| Cut { request, is_served })) {
        let (before, proxy) = (bank.audit().await, Proxy::start(&bank.addresses(), cut));
        let mut command = bank.command("run --log log transfer --timeout 60", &proxy.addresses);
        let mut coordinator = command
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let (site, line) = loop {
            match proxy.reached.recv_timeout(Duration::from_millis(5)) {
                Ok(reached) => break reached,
                Err(_) if coordinator.try_wait().unwrap().is_none() => {}
                // It has run out of steps to fail at.
                Err(_) => return assert!(outcomes.iter().all(|&count| count >= 4), "{outcomes:?}"),
            }
        };
        match victim {
            Victim::Connection => {}
            Victim::Coordinator => coordinator.kill().unwrap(),
            Victim::Site => {
                drop(bank.sites.remove(site));
                bank.sites.insert(site, bank.start(site));
            }
        }
        drop(line);
        let status = coordinator.wait().unwrap().code();
        // Whatever the sites settle among themselves, the log must agree with.
        if cut.request % 2 == 0 {
            assert_ne!(bank.coordinate("resolve").0, 1);
        }
        assert_eq!(bank.coordinate("recover --log log").0, 0, "{cut:?}");
        assert_eq!(
            bank.coordinate("recover --log log"),
            (0, Value::Array(Vec::new()))
        );
        let made = bank.audit().await - before;
        assert!(
            matches!(
                (status, made),
                (Some(1), 0) | (Some(0 | 3), 1) | (None, 0 | 1)
            ),
            "{cut:?}: {status:?}, {made}"
        );
        outcomes[made as usize] += 1;
    }
}

#[tokio::test]
async fn a_connection_may_be_cut_at_every_step() {
    fail_at_every_step(Victim::Connection).await;
}

#[tokio::test]
async fn a_site_may_be_killed_at_every_step() {
    fail_at_every_step(Victim::Site).await;
}

#[tokio::test]
async fn the_coordinator_may_be_killed_at_every_step() {
    fail_at_every_step(Victim::Coordinator).await;
}

#[tokio::test]
async fn resolve_settles_what_the_sites_know_and_never_guesses() {
    let bank = Bank::open().await;
    for (point, resolved, made) in [
        ("after-first-prepare", Some("aborted"), 0),
        ("after-prepare", None, 0),
        ("after-decision", None, 1),
        ("after-first-commit", Some("committed"), 1),
    ] {
        let before = bank.audit().await;
        assert_eq!(
            bank.coordinate(&format!("run --log log transfer --crash-at {point}"))
                .0,
            70
        );
        // Alone, a site that is ready can do nothing; nor does it believe a stranger who goes by the other's name.
        let [east, west] = bank.addresses()[..] else {
            unreachable!()
        };
        let ready = if point == "after-first-commit" {
            west
        } else {
            east
        };
        let (status, report) = bank.coordinate_among("resolve", &[ready, ready]);
        assert_eq!(
            (status, &report["transactions"][0]["outcome"]),
            (3, &Value::Null),
            "{point}: {report}"
        );

        let (status, report) = bank.coordinate("resolve");
        assert_eq!(
            (status == 0, report["transactions"][0]["outcome"].as_str()),
            (resolved.is_some(), resolved),
            "{point}"
        );
        assert_eq!(bank.coordinate("recover --log log").0, 0);
        assert_eq!(bank.audit().await - before, made, "{point}");
    }
}

#[tokio::test]
async fn a_refusal_or_a_wait_without_end_aborts_everywhere() {
    let bank = Bank::open().await;
    for (script, reason) in [
        ("west: UPDATE account SET balance = -1", "23514"),
        ("west: SELECT 1; COMMIT", ""),
    ] {
        fs::write(
            bank.folder.path().join("faulty"),
            format!("east: UPDATE account SET balance = 0\n{script}"),
        )
        .unwrap();
        let (status, report) = bank.coordinate("run --log log faulty");
        assert!(
            status == 1
                && report["reason"]
                    .as_str()
                    .unwrap_or_default()
                    .contains(reason),
            "{report}"
        );
    }
    // One half of a deadlock across sites: no site sees a cycle, and only the time-out ends it.
    let rival = connect(&bank.sites[1].url).await;
    rival.batch_execute("BEGIN; LOCK account").await.unwrap();
    assert_eq!(bank.coordinate("run --log log transfer --timeout 0.3").0, 1);
    rival.batch_execute("ROLLBACK").await.unwrap();
    assert_eq!(bank.audit().await, 1);
}

#[tokio::test]
async fn a_log_that_is_damaged_or_newer_is_refused() {
    let bank = Bank::open().await;
    bank.coordinate("run --log log transfer --crash-at after-decision");
    let path = fs::read_dir(bank.folder.path().join("log"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let intact = fs::read_to_string(&path).unwrap();
    for (text, complaint) in [
        (intact.replace("format 1", "format 2"), "newer Lockpoint"),
        (intact.replace("commit", "cOmmit"), "damaged"),
    ] {
        fs::write(&path, text).unwrap();
        let output = bank
            .command("recover --log log", &bank.addresses())
            .output()
            .unwrap();
        assert!(
            String::from_utf8_lossy(&output.stderr).contains(complaint) && !output.status.success()
        );
    }
    fs::write(&path, intact).unwrap();
    assert_eq!(
        (bank.coordinate("recover --log log").0, bank.audit().await),
        (0, 2)
    );
}
