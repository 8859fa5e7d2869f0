//! The process's memory and CPU time.
//!
//! They bypass the recorder, whose counters hold only whole seconds. That is too coarse for a
//! process that is mostly idle.

use cpu_time::ProcessTime;
use memory_stats::memory_stats;

pub fn render() -> String {
    let cpu_seconds = ProcessTime::try_now().ok().map(|time| time.as_duration().as_secs_f64());
    let resident_bytes = memory_stats().map(|stats| stats.physical_mem as f64);
    let metrics = [
        ("process_cpu_seconds_total", "counter", "CPU time, user and system.", cpu_seconds),
        ("process_resident_memory_bytes", "gauge", "Memory in use.", resident_bytes),
    ];
    let write = |(name, kind, help, value): (_, _, _, Option<f64>)| {
        Some(format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {}\n\n", value?))
    };
    metrics.into_iter().filter_map(write).collect()
}
