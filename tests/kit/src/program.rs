//! Any program, with its output in files: one that runs on, or one that finishes.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;
use std::{env, thread};

use serde_json::Value;
use tempfile::TempDir;

use crate::PATIENCE;
use crate::waiting::{first_answer, within};

const LINES_ON_FAILURE: usize = 60;

/// The binary that Cargo built for this test.
pub fn binary() -> PathBuf {
    let beside_the_tests = || env::current_exe().unwrap().with_file_name("../subgate");
    env::var_os("CARGO_BIN_EXE_subgate").map_or_else(beside_the_tests, PathBuf::from)
}

/// The binary, to be run in `dir`, with none of the developer's settings or proxies.
pub fn subgate(dir: &Path) -> Command {
    launched(&[], dir)
}

/// As [`subgate`], by way of a program that ends by executing it.
pub(crate) fn launched(launcher: &[String], dir: &Path) -> Command {
    let mut words = launcher.iter().map(PathBuf::from).chain([binary()]);
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    command.current_dir(dir).env_clear().env("TMPDIR", dir).stdin(Stdio::null());
    command
}

/// Runs `command` to its end.
pub async fn run(command: &mut Command) -> Finished {
    Running::start(command).finish().await
}

#[derive(Debug)]
pub struct Finished {
    /// `None` after a signal.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn expect(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.said());
        self
    }

    pub fn said(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}

/// Killed when dropped. If the test is failing by then, the end of its output is printed.
pub struct Running {
    child: Child,
    label: String,
    output: TempDir,
    patience: Duration,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let output = TempDir::with_prefix("subgate-output.").unwrap();
        let child = spawn(command, output.path());
        let label = format!("{:?}", command.get_args().collect::<Vec<_>>());
        Self { child, label, output, patience: PATIENCE }
    }

    /// Sets how long to wait for its output or its end, in place of [`PATIENCE`].
    pub fn with_patience(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }

    /// Kills it if it still runs, and starts `command` with the same output files.
    pub fn replace(&mut self, command: &mut Command) {
        self.kill();
        self.child = spawn(command, self.output.path());
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        self.read("stdout")
    }

    pub fn stderr(&self) -> String {
        self.read("stderr")
    }

    /// Both streams.
    pub fn logs(&self) -> String {
        self.stdout() + &self.stderr()
    }

    /// Waits for `text` on stdout, and gives the rest of its line.
    pub async fn printed(&mut self, text: &str) -> String {
        let patience = self.patience;
        let line = first_answer(async || {
            let (exit, stdout) = (self.exit(), self.stdout());
            let rest = stdout.split_once(text).and_then(|(_, rest)| rest.split_once('\n'));
            assert!(rest.is_some() || exit.is_none(), "it ended without printing {text:?}");
            rest.map(|(line, _)| line.to_owned())
        });
        within(patience, line).await
    }

    /// `None` while it runs.
    pub fn exit(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    pub async fn wait(&mut self) -> ExitStatus {
        within(self.patience, first_answer(async || self.exit())).await
    }

    pub async fn finish(mut self) -> Finished {
        let code = self.wait().await.code();
        Finished { code, stdout: self.stdout(), stderr: self.stderr() }
    }

    /// `name` is such as `TERM`, `STOP` or `CONT`.
    pub fn signal(&mut self, name: &str) {
        // Once it has been reaped, its pid may be someone else's.
        assert_eq!(self.exit(), None, "it had already ended");
        let sent =
            Command::new("sh").arg("-c").arg(format!("kill -{name} {}", self.pid())).status();
        assert!(sent.unwrap().success());
    }

    /// Sends SIGTERM and waits for the end.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.wait().await
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }

    fn read(&self, stream: &str) -> String {
        let bytes = fs::read(self.output.path().join(stream)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            let logs = self.logs();
            let lines: Vec<_> = logs.lines().collect();
            let end = &lines[lines.len().saturating_sub(LINES_ON_FAILURE)..];
            eprintln!("--- output of {} ---\n{}", self.label, end.join("\n"));
        }
    }
}

fn spawn(command: &mut Command, output: &Path) -> Child {
    let open = |name| File::options().create(true).append(true).open(output.join(name)).unwrap();
    let child = command.stdout(open("stdout")).stderr(open("stderr")).spawn();
    child.unwrap_or_else(|error| panic!("{:?} did not start: {error}", command.get_program()))
}
