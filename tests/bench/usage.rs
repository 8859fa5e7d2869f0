//! What the gateway's processes use, as Linux counts it.

use std::fs;
use std::time::Duration;

use subgate_testkit::Deployment;

/// The most that any one process has had resident since it started.
pub fn peak_megabytes(gateway: &Deployment) -> Option<f64> {
    gateway.processes.iter().map(|process| megabytes(process.pid(), "VmHWM:")).reduce(f64::max)
}

pub fn resident_megabytes(pid: u32) -> f64 {
    megabytes(pid, "VmRSS:")
}

fn megabytes(pid: u32, name: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let kibibytes = status.split_once(name).unwrap().1.split_whitespace().next().unwrap();
    kibibytes.parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// The time that the process's threads have spent running.
pub fn cpu_time(pid: u32) -> Duration {
    let running = |thread: fs::DirEntry| {
        let statistics = fs::read_to_string(thread.path().join("schedstat")).ok()?;
        statistics.split(' ').next()?.parse().ok().map(Duration::from_nanos)
    };
    fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten().filter_map(running).sum()
}

/// The time that a hypervisor has withheld from all cores together.
pub fn stolen_time() -> Duration {
    let statistics = fs::read_to_string("/proc/stat").unwrap();
    let hundredths: u64 = statistics.split_whitespace().nth(8).unwrap().parse().unwrap();
    Duration::from_millis(hundredths * 10)
}
