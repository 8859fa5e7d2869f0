//! Steps that many tests take, in a test's own words.

use jiff::Timestamp;
use serde_json::Value;
use subgate_testkit::sandbox::{Action, Call, Operation, Provider, Script};
use subgate_testkit::{Client, Deployment, bodies, eventually, soon, until};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Longer than any test.
pub const FOR_GOOD: Script = Script::Stall { ms: 600_000 };
pub const NOTHING: [Value; 0] = [];

pub trait Steps {
    /// A create that must succeed.
    async fn created(&self, body: &Value) -> Value;
    /// Creates the provider's usual subscription, has it approved, and waits until it is active.
    async fn activated(&self, provider: Provider) -> Value;
    /// As [`Self::activated`], with no checkout that pays for today.
    async fn chargeable_today(&self, provider: Provider) -> Value;
    /// Takes a step at the provider, which sends its webhooks.
    async fn play(&self, subscription: &Value, action: Action);
    /// Posts one of Monnet's webhooks, and waits for what became of it.
    async fn hear(&self, id: u64, phone: &str, status: &str) -> Value;
    /// The subscription that a delivery was about.
    async fn subject_of(&self, delivery: &Value) -> Value;
    async fn event_types(&self, subscription: &Value) -> Vec<Value>;
    /// Waits until a list has an item with `value` at a JSON pointer, and gives that item.
    async fn shows(&self, list: &str, pointer: &str, value: impl Into<Value>) -> Value;
    fn script(&self, provider: Provider, operation: Operation, script: Script);
    /// Waits until the provider has had at least `count` such calls, and gives them all.
    async fn calls(&self, provider: Provider, operation: Operation, count: usize) -> Vec<Call>;
    /// Waits until a task is due `seconds` after some moment between `since` and now. Then makes
    /// it due at once.
    async fn skip_wait(&self, since: Timestamp, seconds: i64);
}

impl Steps for Deployment {
    async fn created(&self, body: &Value) -> Value {
        self.api().create(body).await.expect(201)
    }

    async fn activated(&self, provider: Provider) -> Value {
        approved(self, &bodies::create(provider)).await
    }

    async fn chargeable_today(&self, provider: Provider) -> Value {
        let mut create = bodies::create(provider);
        if provider == Provider::Yandex {
            create["plan"]["interval"].take();
        }
        approved(self, &create).await
    }

    async fn play(&self, subscription: &Value, action: Action) {
        self.sandbox.act(text(&subscription["provider_id"]), action).await.unwrap();
    }

    async fn hear(&self, id: u64, phone: &str, status: &str) -> Value {
        let before = self.api().list("/v1/deliveries").await.len();
        self.webhook("monnet", &bodies::monnet_webhook(id, phone, status)).await;
        self.api().listed("/v1/deliveries", before + 1).await.remove(0)
    }

    async fn subject_of(&self, delivery: &Value) -> Value {
        let path = format!("/v1/subscriptions/{}", text(&delivery["subscription_id"]));
        self.api().get(&path).await.expect(200)
    }

    async fn event_types(&self, subscription: &Value) -> Vec<Value> {
        let path = format!("/v1/events?subscription={}", text(&subscription["id"]));
        each(&self.api().list(&path).await, "/type")
    }

    async fn shows(&self, list: &str, pointer: &str, value: impl Into<Value>) -> Value {
        let value = value.into();
        let fits = |item: &Value| item.pointer(pointer) == Some(&value);
        eventually(async || self.api().list(list).await.into_iter().find(fits)).await
    }

    fn script(&self, provider: Provider, operation: Operation, script: Script) {
        self.sandbox.script(provider, operation, script, 1).unwrap();
    }

    async fn calls(&self, provider: Provider, operation: Operation, count: usize) -> Vec<Call> {
        let calls = async || Some(self.sandbox.calls_to(provider, operation));
        eventually(async || calls().await.filter(|calls| calls.len() >= count)).await
    }

    async fn skip_wait(&self, since: Timestamp, seconds: i64) {
        let waiting = || {
            let [first, last] =
                [since, Timestamp::now()].map(|time| time.as_millisecond() + seconds * 1000);
            format!("WHERE due_at BETWEEN {first} AND {last}")
        };
        let keys =
            async || self.database.texts(&format!("SELECT key FROM tasks {}", waiting())).await;
        until(async || keys().await.len() == 1).await;
        self.database.execute(&format!("UPDATE tasks SET due_at = 0 {}", waiting())).await;
    }
}

async fn approved(gateway: &Deployment, create: &Value) -> Value {
    let subscription = gateway.created(create).await;
    if subscription["status"] == "pending" {
        gateway.play(&subscription, Action::Approve).await;
    }
    gateway.api().reaches(&subscription, "active").await
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}

/// What each item has at a JSON pointer.
pub fn each<'a>(items: impl IntoIterator<Item = &'a Value>, pointer: &str) -> Vec<Value> {
    items.into_iter().map(|item| item.pointer(pointer).cloned().unwrap_or_default()).collect()
}

pub fn attention_codes(subscription: &Value) -> Vec<Value> {
    each(subscription["attention"].as_array().unwrap(), "/code")
}

/// The fields that an `invalid_request` names, sorted.
pub fn faulty_fields(problem: &Value) -> Vec<&str> {
    let faults = problem["errors"].as_array().unwrap();
    let mut fields: Vec<_> = faults.iter().map(|fault| text(&fault["field"])).collect();
    fields.sort_unstable();
    fields
}

/// `body` with the value at a JSON pointer set, and any objects on the way made.
pub fn with(mut body: Value, pointer: &str, value: impl Into<Value>) -> Value {
    *pointer.split('/').skip(1).fold(&mut body, |object, key| &mut object[key]) = value.into();
    body
}

/// Starts a POST as no HTTP library would. `rest` is the last header, a blank line and any body.
pub async fn raw_post(client: &Client, path: &str, rest: &str) -> TcpStream {
    let mut stream = TcpStream::connect(client.address()).await.unwrap();
    let request = format!("POST {path} HTTP/1.1\r\nHost: localhost\r\n{rest}");
    stream.write_all(request.as_bytes()).await.unwrap();
    stream
}

pub async fn raw_status(mut stream: TcpStream) -> u16 {
    let mut start = [0; "HTTP/1.1 200".len()];
    soon(stream.read_exact(&mut start)).await.unwrap();
    String::from_utf8_lossy(&start["HTTP/1.1 ".len()..]).parse().unwrap()
}
