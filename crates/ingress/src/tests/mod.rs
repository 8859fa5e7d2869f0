//! A real listener on loopback, in front of an intake that the test controls.

mod answers;
mod bodies;
mod callers;
mod configuration;
mod signatures;
mod spooling;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::join_all;
use serde_json::{Value, json};
use subgate_domain::Delivery;
use subgate_domain::input::{Fault, Faults, Field, Fields, Json};
use subgate_providers::Account;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::{Door, Ingress, Intake, IntakeError, Settings, Spooling};

const PATH: &str = "/webhooks/peru";
const TEST_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
enum IntakeState {
    Healthy,
    Failing,
    Stalled,
}

struct TestIntake {
    state: watch::Sender<IntakeState>,
    /// The size of each batch that it was given, kept or not.
    offered: Mutex<Vec<usize>>,
    kept: Mutex<Vec<Delivery>>,
}

#[async_trait]
impl Intake for TestIntake {
    async fn keep(&self, deliveries: Arc<[Delivery]>) -> Result<(), IntakeError> {
        self.offered.lock().unwrap().push(deliveries.len());
        let state =
            *self.state.subscribe().wait_for(|state| *state != IntakeState::Stalled).await.unwrap();
        if state == IntakeState::Failing {
            return Err(IntakeError::new("the link is down"));
        }
        self.kept.lock().unwrap().extend_from_slice(&deliveries);
        Ok(())
    }

    fn lanes(&self) -> usize {
        1
    }
}

impl TestIntake {
    fn new(state: IntakeState) -> Arc<Self> {
        let state = watch::Sender::new(state);
        Arc::new(Self { state, offered: Mutex::default(), kept: Mutex::default() })
    }

    fn turn(&self, state: IntakeState) {
        self.state.send_replace(state);
    }

    fn offered(&self) -> Vec<usize> {
        self.offered.lock().unwrap().clone()
    }

    fn kept(&self) -> Vec<Delivery> {
        self.kept.lock().unwrap().clone()
    }

    fn bodies(&self) -> Vec<Vec<u8>> {
        self.kept().iter().map(|delivery| delivery.body.to_vec()).collect()
    }
}

fn read<T>(
    name: &str,
    section: &Value,
    reader: impl FnOnce(&Fields<'_>) -> Option<T>,
) -> Result<T, Vec<Fault>> {
    let (text, faults) = (section.to_string(), Faults::default());
    faults.verdict(Field::new(name, Json::parse(&text).ok(), &faults).section(reader))
}

fn settings(section: &Value) -> Result<Settings, Vec<Fault>> {
    read("ingress", section, |fields| Some(Settings::read(fields)))
}

fn door(section: &Value) -> Result<Door, Vec<Fault>> {
    read("peru", section, |fields| {
        let account = Account::configure("peru".parse().unwrap(), fields)?;
        Some(Door::read(Arc::new(account), fields))
    })
}

fn monnet() -> Value {
    json!({"provider": "monnet", "allow": "127.0.0.1"})
}

fn webhook(id: usize) -> Vec<u8> {
    let body = json!({"subscriptionId": id, "chargeType": "ON_DEMAND", "status": "AUTHORIZED"});
    body.to_string().into_bytes()
}

struct Fixture {
    ingress: Ingress,
    intake: Arc<TestIntake>,
}

impl Fixture {
    async fn plain() -> Self {
        Self::start(json!({}), monnet(), IntakeState::Healthy).await
    }

    async fn start(section: Value, account: Value, state: IntakeState) -> Self {
        Self::start_with_tls(section, account, state, None).await
    }

    /// It spools if `section` names a spool.
    async fn start_with_tls(
        mut section: Value,
        account: Value,
        state: IntakeState,
        tls: Option<rustls::ServerConfig>,
    ) -> Self {
        section["listen"] = "127.0.0.1:0".into();
        section["threads"] = 1.into();
        let spooling = if section["spool"].is_null() { Spooling::Off } else { Spooling::On };
        let (settings, doors) = (settings(&section).unwrap(), vec![door(&account).unwrap()]);
        let intake = TestIntake::new(state);
        let ingress = Ingress::start(settings, doors, intake.clone(), spooling, tls).await.unwrap();
        Self { ingress, intake }
    }

    async fn send(&self, request: &[u8]) -> Answer {
        Answer::read(open(self.ingress.address(), request).await).await
    }

    async fn post(&self, path: &str, headers: &[&str], body: &[u8]) -> Answer {
        self.send(&[&head(path, headers, body.len()), body].concat()).await
    }

    async fn post_webhook(&self, id: usize) -> Answer {
        self.post(PATH, &[], &webhook(id)).await
    }

    /// Posts them all at once.
    async fn post_webhooks(&self, ids: impl Iterator<Item = usize>) -> Vec<u16> {
        join_all(ids.map(async |id| self.post_webhook(id).await.status)).await
    }

    /// Posts one, and returns when the intake has been offered it.
    async fn begin_webhook(&self, id: usize) -> TcpStream {
        let (body, before) = (webhook(id), self.intake.offered().len());
        let request = [head(PATH, &[], body.len()), body].concat();
        let stream = open(self.ingress.address(), &request).await;
        until(|| self.intake.offered().len() > before).await;
        stream
    }
}

fn head(path: &str, headers: &[&str], length: usize) -> Vec<u8> {
    let headers: String = headers.iter().flat_map(|line| [line, "\r\n"]).collect();
    let fixed = format!("host: test\r\nconnection: close\r\ncontent-length: {length}");
    format!("POST {path} HTTP/1.1\r\n{headers}{fixed}\r\n\r\n").into_bytes()
}

async fn open(address: SocketAddr, request: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(request).await.unwrap();
    stream
}

struct Answer {
    status: u16,
    /// Head and body.
    text: String,
}

impl Answer {
    async fn read(mut stream: TcpStream) -> Self {
        let mut text = String::new();
        timeout(TEST_TIMEOUT, stream.read_to_string(&mut text)).await.unwrap().unwrap();
        Self { status: text.split(' ').nth(1).unwrap().parse().unwrap(), text }
    }

    #[track_caller]
    fn assert(&self, status: u16, words: &str) {
        assert!(self.status == status && self.text.contains(words), "{}", self.text);
    }
}

async fn until(condition: impl Fn() -> bool) {
    let waiting = async {
        while !condition() {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(TEST_TIMEOUT, waiting).await.expect("the condition never held");
}
