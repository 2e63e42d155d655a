//! How much memory the process may have.

use std::fs;
use std::path::Path;

use rustix::process::{Resource, getrlimit};

/// The least of the machine's memory, the limits of the process's control groups, and its own limits. None if none is known.
pub(super) fn memory_bytes() -> Option<u64> {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let own = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    let of_groups = group_limit(&read("/proc/self/cgroup"), Path::new("/sys/fs/cgroup"));
    own.into_iter()
        .chain([installed(&read("/proc/meminfo")), of_groups])
        .flatten()
        .min()
}

fn installed(meminfo: &str) -> Option<u64> {
    let total = meminfo
        .lines()
        .find_map(|line| line.strip_prefix("MemTotal:"))?;
    let kilobytes: u64 = total.trim_end_matches("kB").trim().parse().ok()?;
    Some(kilobytes << 10)
}

/// A group is bound by its ancestors' limits too. In a container, its own folder may be the root.
fn group_limit(memberships: &str, root: &Path) -> Option<u64> {
    let mut limits = Vec::new();
    for membership in memberships.lines() {
        let (hierarchy, file, group) = match membership.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("", "memory.max", group),
            [_, "memory", group] => ("memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = fs::read_to_string(root.join(hierarchy).join(group).join(file));
            limits.extend(text.ok().and_then(|text| text.trim().parse::<u64>().ok()));
        }
    }
    limits.into_iter().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_of_a_group_and_its_ancestors_counts() {
        let root = tempfile::tempdir().unwrap();
        for (path, limit) in [
            ("a/memory.max", "5000\n"),
            ("a/b/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "7000\n"),
        ] {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, limit).unwrap();
        }
        assert_eq!(group_limit("0::/a/b\n", root.path()), Some(5000));
        assert_eq!(
            group_limit("5:cpu:/a\n4:memory:/unseen\n", root.path()),
            Some(7000)
        );
        assert_eq!(group_limit("0::/\n", root.path()), None);
        assert_eq!(
            installed("MemTotal:       2048 kB\nMemFree: 1 kB\n"),
            Some(2 << 20)
        );
    }
}
