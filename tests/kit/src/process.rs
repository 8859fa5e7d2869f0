//! One gateway process, which keeps its ports and its data across restarts.

use std::net::{Ipv4Addr, SocketAddr};
use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::process::Command;

use serde_json::json;
use tokio::net::TcpSocket;

use crate::program::launched;
use crate::{Api, Client, Running, until};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Serve,
    Ingress,
    Worker,
}

impl Role {
    fn command(self) -> &'static str {
        match self {
            Self::Serve => "serve",
            Self::Ingress => "ingress",
            Self::Worker => "worker",
        }
    }
}

/// A free loopback port. It is bound but not listened on, so the kernel gives it to nobody who
/// asks for any port, a server that names it may have it, and until then connections are refused.
pub struct Port(TcpSocket);

impl Port {
    pub fn reserve() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address())
    }
}

/// Also a [`Running`]: see there for `kill`, `terminate`, `signal` and `logs`.
pub struct Process {
    pub role: Role,
    /// The private listener.
    pub api: Api,
    /// The public listener. A worker has none.
    pub ingress: Client,
    running: Running,
    command: Command,
    starts: usize,
    _ports: [Port; 2],
}

impl Process {
    /// Starts in `dir`, which holds its `subgate.toml`, and does not wait.
    pub fn spawn(role: Role, dir: &Path, env: &[(String, String)], launcher: &[String]) -> Self {
        let (public, private) = (Port::reserve(), Port::reserve());
        let mut command = launched(launcher, dir);
        command
            .arg(role.command())
            .env("SUBGATE_INGRESS__LISTEN", public.address().to_string())
            .env("SUBGATE_API__LISTEN", private.address().to_string())
            .envs(env.iter().cloned());
        Self {
            role,
            api: Api::new(&private.url()),
            ingress: Client::new(&public.url()),
            running: Running::start(&mut command),
            command,
            starts: 1,
            _ports: [public, private],
        }
    }

    /// Waits until it has printed its addresses.
    pub async fn listening(&mut self) {
        let listeners = if self.role == Role::Worker { 1 } else { 2 };
        until(async || {
            assert_eq!(self.running.exit(), None, "it ended before it listened");
            let stdout = self.running.stdout();
            let count = |name| stdout.matches(&format!("{name} listening on http")).count();
            count("api") + count("ingress") >= listeners * self.starts
        })
        .await;
    }

    /// Waits until `/readyz` says yes.
    pub async fn ready(&mut self) {
        self.listening().await;
        until(async || {
            assert_eq!(self.running.exit(), None, "it ended before it was ready");
            self.api.get("/readyz").try_send().await.is_ok_and(|reply| reply.status == 200)
        })
        .await;
    }

    /// Waits until it has reached its servers. One that can spool is ready before that.
    pub async fn connected(&mut self) {
        self.ready().await;
        until(async || self.api.get("/readyz").await.json["troubles"] == json!([])).await;
    }

    /// Kills it if it still runs, starts it again and waits until it listens.
    pub async fn respawn(&mut self) {
        self.running.replace(&mut self.command);
        self.starts += 1;
        self.listening().await;
    }

    /// As [`Self::respawn`], and waits until it is ready.
    pub async fn restart(&mut self) {
        self.respawn().await;
        self.ready().await;
    }
}

impl Deref for Process {
    type Target = Running;

    fn deref(&self) -> &Running {
        &self.running
    }
}

impl DerefMut for Process {
    fn deref_mut(&mut self) -> &mut Running {
        &mut self.running
    }
}
