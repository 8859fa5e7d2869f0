//! A link to RabbitMQ that a test can break.

use lapin::uri::AMQPUri;
use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::rig::env;

/// The frames `connection.blocked`, for the reason "x", and `connection.unblocked`.
const BLOCKED: &[u8] = b"\x01\0\0\0\0\0\x06\0\x0a\0\x3c\x01x\xce";
const UNBLOCKED: &[u8] = b"\x01\0\0\0\0\0\x04\0\x0a\0\x3d\xce";

#[derive(Clone, Copy, PartialEq)]
pub enum Line {
    Open,
    Cut,
    Silent,
    /// As under a memory alarm, which on the shared server would stop every other test.
    Blocked,
}

pub struct Proxy {
    pub url: String,
    line: watch::Sender<Line>,
}

impl Proxy {
    pub async fn start() -> Self {
        let mut uri: AMQPUri = env("SUBGATE_TEST_AMQP_URL").parse().unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = (uri.authority.host, uri.authority.port);
        uri.authority.host = "127.0.0.1".to_owned();
        uri.authority.port = listener.local_addr().unwrap().port();
        let (line, watcher) = watch::channel(Line::Open);
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let server = TcpStream::connect(server.clone()).await.unwrap();
                tokio::spawn(carry(client, server, watcher.clone()));
            }
        });
        Self { url: uri.to_string(), line }
    }

    pub fn set(&self, line: Line) {
        self.line.send_replace(line);
    }
}

async fn carry(
    mut client: TcpStream,
    mut server: TcpStream,
    mut line: watch::Receiver<Line>,
) -> Option<()> {
    loop {
        let now = *line.borrow_and_update();
        match now {
            Line::Cut => return None,
            Line::Silent => line.changed().await.ok()?,
            Line::Blocked => {
                client.write_all(BLOCKED).await.ok()?;
                line.changed().await.ok()?;
                client.write_all(UNBLOCKED).await.ok()?;
            }
            Line::Open => tokio::select! {
                biased;
                changed = line.changed() => changed.ok()?,
                _ = copy_bidirectional(&mut client, &mut server) => return None,
            },
        }
    }
}
