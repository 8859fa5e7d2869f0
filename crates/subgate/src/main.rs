//! The one binary: command line, configuration, telemetry and wiring.
//!
//! Start at `cli`, which passes each subcommand to its file in `commands`. The server commands read
//! `config` and start a `gateway`, which connects the other crates. Most other commands call a
//! running gateway through `client`.

mod cli;
mod client;
mod commands;
mod config;
mod escape;
mod exit;
mod gateway;
mod signals;
mod stdout;
mod telemetry;

use std::num::NonZero;
use std::process::ExitCode;
use std::thread::available_parallelism;
use std::time::Duration;

use clap::Parser;

/// Memory is often freed by another thread than the one that took it, which is slow with glibc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// More would not help: the listeners have their own threads, and there is one writer at a time.
const MAX_THREADS: usize = 4;
/// For a name look-up that hangs. All other work has been drained by then.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(500);

fn main() -> ExitCode {
    let outcome = run(cli::Cli::parse());
    telemetry::logs::flush();
    exit::report(outcome)
}

fn run(cli: cli::Cli) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS))
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(cli.run());
    runtime.shutdown_timeout(SHUTDOWN_TIMEOUT);
    outcome
}
