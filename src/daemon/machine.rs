//! How much memory the machine has for this process, and in what pages.

use std::path::Path;

/// The rest is for the program, its threads, and memory that is free but not yet given back.
const USABLE: f64 = 0.75;
/// A limit on addresses also counts the stacks and arenas that are reserved and never touched.
#[cfg(unix)]
const USABLE_OF_ADDRESSES: f64 = 0.45;

/// A budget's figures, in bytes. Infinite where nothing is known, as on other systems than Linux.
pub fn usable_memory() -> f64 {
    let read = |path: &Path| std::fs::read_to_string(path).ok();
    let physical = [installed(read), of_cgroup(read)].into_iter().flatten().map(|bytes| bytes * USABLE);
    physical.chain(of_process()).fold(f64::INFINITY, f64::min)
}

/// Turns huge pages off if their slack would count against the `limit`. They speed up large sums, but every thread
/// rounds its heap up to them.
pub fn fit_pages(searches: usize, limit: f64) {
    const SLACK_PER_SEARCH: f64 = 8e6;
    const TOLERATED_SHARE: f64 = 0.05;
    if searches as f64 * SLACK_PER_SEARCH > TOLERATED_SHARE * limit {
        #[cfg(target_os = "linux")]
        let _ = rustix::thread::disable_transparent_huge_pages(true);
    }
}

fn installed(read: impl Fn(&Path) -> Option<String>) -> Option<f64> {
    let info = read(Path::new("/proc/meminfo"))?;
    let kibibytes = info.lines().find_map(|line| line.strip_prefix("MemTotal:"))?.split_whitespace().next()?;
    Some(1024.0 * kibibytes.parse::<f64>().ok()?)
}

/// The least limit of the process's groups and those above them, in either version of cgroups.
fn of_cgroup(read: impl Fn(&Path) -> Option<String>) -> Option<f64> {
    let groups = read(Path::new("/proc/self/cgroup"))?;
    let mut limits = Vec::new();
    for (controllers, group) in groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(":/")) {
        let (root, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => continue,
        };
        let limit = |group: &Path| read(&Path::new(root).join(group).join(file))?.trim().parse::<f64>().ok();
        limits.extend(Path::new(group).ancestors().filter_map(limit));
    }
    limits.into_iter().reduce(f64::min)
}

#[cfg(unix)]
fn of_process() -> Option<f64> {
    use rustix::process::{Resource, getrlimit};
    let least = [Resource::As, Resource::Data].into_iter().filter_map(|resource| getrlimit(resource).current).min()?;
    Some(least as f64 * USABLE_OF_ADDRESSES)
}

#[cfg(not(unix))]
fn of_process() -> Option<f64> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(files: &[(&str, &str)]) -> Option<f64> {
        of_cgroup(|path| files.iter().find(|(name, _)| Path::new(name) == path).map(|(_, text)| text.to_string()))
    }

    #[test]
    fn the_tightest_cgroup_counts() {
        let nested = ("/proc/self/cgroup", "0::/pods/one\n");
        let open = ("/sys/fs/cgroup/pods/one/memory.max", "max\n");
        assert_eq!(limit(&[nested, open]), None);
        assert_eq!(limit(&[nested, open, ("/sys/fs/cgroup/pods/memory.max", "4096\n")]), Some(4096.0));
        // In a container, the group's own folder is mounted as the root.
        let first_version = ("/proc/self/cgroup", "5:cpu:/a\n4:memory:/docker/a\n");
        assert_eq!(limit(&[first_version, ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "512\n")]), Some(512.0));
    }
}
