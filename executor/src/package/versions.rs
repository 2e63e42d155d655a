//! Which scripts lead to a version. Versions have no order: they are the nodes of a graph whose edges are update scripts.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::Step;

#[derive(Default)]
pub(crate) struct Versions {
    /// Those that one script installs.
    installable: BTreeSet<String>,
    /// Every version, with those that one script updates it to.
    updates: BTreeMap<String, Vec<String>>,
}

impl Versions {
    /// By the part of its name that is `version` or `from--to`.
    pub(super) fn add_script(&mut self, versions: &str) {
        match versions.split("--").collect::<Vec<_>>()[..] {
            [version] => {
                self.installable.insert(version.to_owned());
                self.updates.entry(version.to_owned()).or_default();
            }
            [from, to] => {
                self.updates
                    .entry(from.to_owned())
                    .or_default()
                    .push(to.to_owned());
                self.updates.entry(to.to_owned()).or_default();
            }
            _ => {}
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &str> {
        self.updates.keys().map(String::as_str)
    }

    /// The fewest scripts that lead from one version to another.
    pub fn update_path(&self, from: &str, to: &str) -> Option<Vec<Step>> {
        let mut reached = BTreeSet::from([from]);
        let mut paths = VecDeque::from([vec![from]]);
        while let Some(path) = paths.pop_front() {
            let last = path[path.len() - 1];
            if last == to {
                let step = |[from, to]: &[&str; 2]| Step {
                    from: Some((*from).to_owned()),
                    to: (*to).to_owned(),
                };
                return Some(path.array_windows().map(step).collect());
            }
            for next in self.updates.get(last).into_iter().flatten() {
                if reached.insert(next) {
                    paths.push_back([&path[..], &[next]].concat());
                }
            }
        }
        None
    }

    /// The fewest scripts that install a version. Of two such ways, the one that starts from the greater name.
    pub fn install_path(&self, version: &str) -> Option<Vec<Step>> {
        let paths = self.installable.iter().rev().filter_map(|start| {
            let mut steps = self.update_path(start, version)?;
            steps.insert(
                0,
                Step {
                    from: None,
                    to: start.clone(),
                },
            );
            Some(steps)
        });
        paths.min_by_key(Vec::len)
    }
}
