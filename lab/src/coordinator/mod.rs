//! Two-phase commit across Lockpoint and PostgreSQL databases, with presumed abort.
//!
//! 1. The coordinator logs its intent, and runs the script's statements at their sites.
//! 2. Each site votes by preparing. A "no", or silence, aborts.
//! 3. The coordinator forces its decision to its log. This is the commit.
//! 4. It delivers the decision, and forgets the transaction once every site has it.
//!
//! [`Coordinator::recover`] repeats step 4 from the log. [`Coordinator::resolve`] does without the log, where what the
//! sites know is enough.

mod log;
mod script;
mod site;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use futures::future::join_all;
use lockpoint_types::{Error, Result, bail, error};
pub use script::Script;
use serde::Serialize;
pub use site::Site;

use self::log::Entry;
use self::script::is_site_name;
use self::site::{Link, State};
use crate::table::printable;

/// PostgreSQL's limit on the name of a prepared transaction.
const IDENTIFIER_BYTES_MAX: usize = 199;

/// The outcome of a transaction, the same at every site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Decision {
    #[serde(rename = "committed")]
    Commit,
    #[serde(rename = "aborted")]
    Abort,
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Decision::Commit {
            "committed"
        } else {
            "aborted"
        })
    }
}

/// The moments of [`Coordinator::run`] at which a crash makes a difference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Point {
    FirstPrepared,
    AllPrepared,
    Decided,
    FirstCommitted,
}

/// Where one transaction stands.
#[derive(Debug, Serialize)]
pub struct Report {
    pub id: String,
    /// `None` if it is blocked.
    pub outcome: Option<Decision>,
    pub reason: Option<String>,
    /// The sites that do not have the outcome yet, or that could not be asked, and why.
    pub unfinished: BTreeMap<String, String>,
}

impl Report {
    /// Whether there is an outcome, and every site has it.
    pub fn is_finished(&self) -> bool {
        self.outcome.is_some() && self.unfinished.is_empty()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "transaction {} {}",
            self.id,
            self.outcome
                .map_or("is blocked".to_owned(), |it| it.to_string())
        )?;
        if let Some(reason) = &self.reason {
            write!(f, ": {}", printable(reason))?;
        }
        for (site, why) in &self.unfinished {
            write!(f, "\n  site {site}: {}", printable(why))?;
        }
        Ok(())
    }
}

/// What `resolve` could do.
#[derive(Debug, Serialize)]
pub struct Resolution {
    pub transactions: Vec<Report>,
    /// These may have prepared transactions that no other site has.
    pub unreachable: BTreeMap<String, String>,
}

/// Every site's prepared transaction carries the list of all sites, so that any of them can tell whom to ask.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Identity {
    id: String,
    sites: Vec<String>,
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "lockpoint:{}:{}", self.id, self.sites.join(","))
    }
}

impl Identity {
    /// Ids sort by time.
    fn new(sites: Vec<String>) -> Identity {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Identity {
            id: format!("{:012x}{:012x}", now.as_millis(), fastrand::u64(..1 << 48)),
            sites,
        }
    }

    /// Two sites may be databases of one server, where names must differ.
    fn at(&self, site: &str) -> String {
        format!("{self}@{site}")
    }

    fn parse(text: &str) -> Option<Identity> {
        let (id, sites) = text.strip_prefix("lockpoint:")?.split_once(':')?;
        let is_valid = is_site_name(id) && sites.split(',').all(is_site_name);
        is_valid.then(|| Identity {
            id: id.to_owned(),
            sites: sites.split(',').map(str::to_owned).collect(),
        })
    }
}

/// A transaction's part at one site.
struct Branch {
    identity: Identity,
    site: String,
}

impl Branch {
    /// Reads what [`Identity::at`] writes.
    fn parse(text: &str) -> Option<Branch> {
        let (identity, site) = text.rsplit_once('@')?;
        Some(Branch {
            identity: Identity::parse(identity)?,
            site: site.to_owned(),
        })
    }
}

/// The sites that transactions may use. It keeps no connection and no state but its log.
pub struct Coordinator {
    sites: Vec<Site>,
    timeout: Duration,
}

impl Coordinator {
    /// `timeout` bounds each statement, vote and delivery. It is what ends a deadlock across sites.
    pub fn new(sites: Vec<Site>, timeout: Duration) -> Result<Coordinator> {
        let mut names = BTreeSet::new();
        for site in &sites {
            if !names.insert(&site.name) {
                bail!(DUPLICATE_OBJECT, "two sites are named {}", site.name);
            }
        }
        Ok(Coordinator { sites, timeout })
    }

    fn site(&self, name: &str) -> Result<&Site> {
        let site = self.sites.iter().find(|site| site.name == name);
        site.ok_or_else(|| {
            error!(UNDEFINED_OBJECT, "no URL was given for site {name}")
                .hint(format!("Add --site {name}=URL."))
        })
    }

    async fn connect(&self, name: &str) -> Result<Link> {
        self.site(name)?.connect(self.timeout).await
    }

    /// Runs a script as one transaction. `reached` is called at each [`Point`].
    pub async fn run(
        &self,
        log: &Path,
        script: &Script,
        mut reached: impl FnMut(Point),
    ) -> Result<Report> {
        let identity = Identity::new(script.sites());
        for name in &identity.sites {
            self.site(name)?;
        }
        if identity
            .sites
            .iter()
            .any(|site| identity.at(site).len() > IDENTIFIER_BYTES_MAX)
        {
            bail!(
                NAME_TOO_LONG,
                "the names of the sites are too long together to name a prepared transaction"
            );
        }
        let enrolments = identity.sites.iter().map(async |name| {
            let enrol = async {
                let link = self.connect(name).await?;
                link.enrol().await.map(|()| link)
            };
            enrol.await.map_err(at_site(name))
        });
        let links = match join_all(enrolments).await.into_iter().collect() {
            Ok(links) => links,
            Err(error) => return Ok(aborted(identity, &error)),
        };
        // 1. The intent comes before any site prepares, so that recovery knows whom to tell.
        let mut entry = Entry::create(log, identity)?;
        // 2. Run the script, and take the votes.
        let mut asked = 0;
        let refusal = collect_votes(links, script, &entry.identity, &mut asked, &mut reached)
            .await
            .err();
        // 3. Only a commit is logged. No site may hear of it before it is on disk.
        if refusal.is_none() {
            entry.force_commit().map_err(|error| {
                error.hint("The sites stay prepared until `lockpoint coordinator recover` is run.")
            })?;
            reached(Point::Decided);
        }
        // 4. Deliver. A site that was never asked to prepare has rolled back with its connection.
        let report = self.finish(entry, asked, &mut reached).await?;
        Ok(Report {
            reason: refusal.map(|error| error.message().to_owned()),
            ..report
        })
    }

    /// Delivers the decision to the first `count` sites.
    async fn finish(
        &self,
        entry: Entry,
        count: usize,
        reached: &mut impl FnMut(Point),
    ) -> Result<Report> {
        let mut unfinished = BTreeMap::new();
        for (position, name) in entry.identity.sites.iter().take(count).enumerate() {
            let delivery = async {
                self.connect(name)
                    .await?
                    .deliver(&entry.identity, entry.decision)
                    .await
            };
            match delivery.await {
                Err(error) => {
                    unfinished.insert(name.clone(), error.message().to_owned());
                }
                Ok(()) if position == 0 && entry.decision == Decision::Commit => {
                    reached(Point::FirstCommitted)
                }
                Ok(()) => {}
            }
        }
        let report = Report {
            id: entry.identity.id.clone(),
            outcome: Some(entry.decision),
            reason: None,
            unfinished,
        };
        if report.is_finished() {
            entry.forget()?;
        }
        Ok(report)
    }

    /// Finishes what the log has left open. It leaves alone what a running coordinator is working on.
    pub async fn recover(&self, log: &Path) -> Result<Vec<Report>> {
        let mut reports = Vec::new();
        for entry in Entry::abandoned(log)? {
            reports.push(self.finish(entry, usize::MAX, &mut |_| {}).await?);
        }
        Ok(reports)
    }

    /// Settles the transactions that are prepared at the sites, as far as the sites alone can tell their outcome.
    pub async fn resolve(&self) -> Resolution {
        let inquiries = self.sites.iter().map(async |site| {
            let link = site.connect(self.timeout).await?;
            Ok::<_, Error>((link.prepared().await?, link))
        });
        let mut links = Vec::new();
        let mut open = BTreeSet::new();
        let mut unreachable = BTreeMap::new();
        for (site, answer) in self.sites.iter().zip(join_all(inquiries).await) {
            match answer {
                Ok((prepared, link)) => {
                    open.extend(prepared.into_iter().map(|branch| branch.identity));
                    links.push(link);
                }
                Err(error) => {
                    unreachable.insert(site.name.clone(), error.message().to_owned());
                }
            }
        }
        let mut transactions = Vec::new();
        for identity in open {
            transactions.push(resolve_one(&identity, &links, &unreachable).await);
        }
        Resolution {
            transactions,
            unreachable,
        }
    }
}

fn at_site(name: &str) -> impl Fn(Error) -> Error {
    move |error| error!(TRANSACTION_ROLLBACK, "site {name}: {}", error.message())
}

fn aborted(identity: Identity, cause: &Error) -> Report {
    Report {
        id: identity.id,
        outcome: Some(Decision::Abort),
        reason: Some(cause.message().to_owned()),
        unfinished: BTreeMap::new(),
    }
}

/// `asked` counts the sites that were sent the request to prepare.
async fn collect_votes(
    links: Vec<Link>,
    script: &Script,
    identity: &Identity,
    asked: &mut usize,
    reached: &mut impl FnMut(Point),
) -> Result<()> {
    for link in &links {
        link.execute("BEGIN").await.map_err(at_site(&link.name))?;
    }
    for line in &script.lines {
        for link in links.iter().filter(|link| link.name == line.site) {
            link.execute(&line.sql)
                .await
                .map_err(at_site(&format!("{}, line {}", link.name, line.number)))?;
        }
    }
    for link in &links {
        *asked += 1;
        link.prepare(identity)
            .await
            .map_err(at_site(&format!("{}, asked to prepare", link.name)))?;
        if *asked == 1 {
            reached(Point::FirstPrepared);
        }
    }
    reached(Point::AllPrepared);
    Ok(())
}

/// One site that has settled the transaction shows the decision. If all that answer are only ready, the coordinator
/// may have decided either way.
async fn resolve_one(
    identity: &Identity,
    links: &[Link],
    unreachable: &BTreeMap<String, String>,
) -> Report {
    let mut ready = Vec::new();
    let mut witnesses = Vec::new();
    let mut unfinished = BTreeMap::new();
    for name in &identity.sites {
        let Some(link) = links.iter().find(|link| link.name == *name) else {
            unfinished.insert(
                name.clone(),
                unreachable
                    .get(name)
                    .map_or("no URL was given for it", |why| why)
                    .to_owned(),
            );
            continue;
        };
        match link.state_of(identity).await {
            Ok(State::Ready) => ready.push(link),
            Ok(State::Settled(decision)) => witnesses.push((name, decision)),
            Err(error) => {
                unfinished.insert(name.clone(), error.message().to_owned());
            }
        }
    }
    let (outcome, reason) = match witnesses.first() {
        Some((_, decision)) if witnesses.iter().any(|(_, other)| other != decision) => (
            None,
            "one site has committed and another has aborted; was that done by hand?".to_owned(),
        ),
        Some((name, Decision::Commit)) => {
            (Some(Decision::Commit), format!("site {name} has committed"))
        }
        Some((name, Decision::Abort)) => (
            Some(Decision::Abort),
            format!("site {name} has aborted or never prepared"),
        ),
        None if unfinished.is_empty() => (
            None,
            "every site is ready, and only the coordinator knows the decision".to_owned(),
        ),
        None => {
            let silent = unfinished
                .keys()
                .map(|name| format!("site {name}"))
                .collect::<Vec<_>>()
                .join(" or ");
            (
                None,
                format!(
                    "every site that answers is ready; the coordinator or {silent} may know the decision"
                ),
            )
        }
    };
    if let Some(decision) = outcome {
        for link in ready {
            if let Err(error) = link.deliver(identity, decision).await {
                unfinished.insert(link.name.clone(), error.message().to_owned());
            }
        }
    }
    Report {
        id: identity.id.clone(),
        outcome,
        reason: Some(reason),
        unfinished,
    }
}
