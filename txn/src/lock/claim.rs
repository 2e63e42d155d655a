//! Sets of locks that are granted all at once or not at all.
//!
//! Claims wait in one queue, first come, first served: each for the holders of its locks, and for
//! the earlier claims that conflict with it. A claimant holds none of them meanwhile, so claims
//! alone cannot deadlock.

use foldhash::HashMap;

use super::domain::{Domain, Grant};
use super::{LockTable, LockerId, Outcome, Party, Request, Target, WaitReport};

pub(super) struct Claim {
    pub locker: LockerId,
    pub requests: Vec<Request>,
}

/// Claims, indexed as if they had been granted.
#[derive(Default)]
struct Wanted(HashMap<Target, Domain>);

impl Wanted {
    fn add(&mut self, claim: &Claim) {
        for request in &claim.requests {
            self.0
                .entry(request.resource.target)
                .or_default()
                .add(&request.resource.span, Grant::from(request));
        }
    }
}

fn is_blocked(domains: &HashMap<Target, Domain>, request: &Request) -> bool {
    domains
        .get(&request.resource.target)
        .is_some_and(|domain| domain.is_blocked(request, 0))
}

fn rivals<'a>(domains: &'a HashMap<Target, Domain>, request: &Request) -> Vec<&'a Grant> {
    domains
        .get(&request.resource.target)
        .map_or_else(Vec::new, |domain| domain.holders_against(request))
}

impl LockTable {
    /// Grants all of the locker's requests, or queues them together.
    pub fn claim(&mut self, locker: LockerId, requests: Vec<Request>) -> Outcome {
        assert!(
            !self.is_waiting(locker),
            "a locker waits for one thing at a time"
        );
        self.claims.push(Claim { locker, requests });
        self.serve_claims();
        self.apply_policy(locker);
        self.outcome_of_wait(locker)
    }

    /// Grants all of the requests if nobody holds a lock against any, and otherwise returns one that is blocked.
    pub(crate) fn try_claim<'a>(&mut self, requests: &'a [Request]) -> Result<(), &'a Request> {
        if let Some(blocked) = requests
            .iter()
            .find(|request| is_blocked(&self.domains, request))
        {
            return Err(blocked);
        }
        for request in requests {
            if !self.is_held(request) {
                self.grant(request.clone());
            }
        }
        Ok(())
    }

    pub(super) fn serve_claims(&mut self) {
        let mut ahead = Wanted::default();
        for claim in std::mem::take(&mut self.claims) {
            let is_next = !claim
                .requests
                .iter()
                .any(|request| is_blocked(&ahead.0, request));
            if is_next && self.try_claim(&claim.requests).is_ok() {
                self.resumed.push((claim.locker, Outcome::Granted));
            } else {
                ahead.add(&claim);
                self.claims.push(claim);
            }
        }
    }

    /// One edge for each locker that blocks this one's claim, if it has one.
    pub(super) fn waits_of_claim(&self, locker: LockerId) -> Vec<WaitReport> {
        let Some(position) = self.claims.iter().position(|claim| claim.locker == locker) else {
            return Vec::new();
        };
        let mut ahead = Wanted::default();
        for claim in &self.claims[..position] {
            ahead.add(claim);
        }
        let mut waits: Vec<WaitReport> = Vec::new();
        for (domains, is_granted) in [(&self.domains, true), (&ahead.0, false)] {
            for request in &self.claims[position].requests {
                for rival in rivals(domains, request) {
                    if !waits.iter().any(|wait| wait.blocker.locker == rival.locker) {
                        let blocker = Party {
                            is_granted,
                            ..self.holder(rival)
                        };
                        waits.push(WaitReport {
                            resource: request.resource.clone(),
                            waiter: self.waiter(request),
                            blocker,
                        });
                    }
                }
            }
        }
        waits
    }
}
