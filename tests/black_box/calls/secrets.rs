//! Whatever a provider repeats, in whatever encoding, no secret is stored, shown or logged.

use std::collections::BTreeSet;
use std::fs;
use std::net::TcpListener;
use std::sync::Mutex;

use actix_web::http::StatusCode;
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
use fastrand::Rng;
use serde_json::{Value, json};
use subgate_testkit::bodies::{create, phone};
use subgate_testkit::sandbox::Provider::{self, Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::{Deployment, Role, Topology};

use crate::charges::charge;
use crate::steps::{text, with};

const ROUNDS: usize = 8;

/// A provider that answers with every secret of the request, and with those that it shares with us.
struct Echo {
    rng: Rng,
    shared: Vec<(Provider, String)>,
    /// Each secret that it has repeated.
    repeated: BTreeSet<String>,
}

/// Two random words, around signs that each encoding writes in its own way.
fn new_secret(rng: &mut Rng, signs: &str) -> String {
    let mut word = || (0..12).map(|_| rng.alphanumeric()).collect::<String>();
    [word(), word()].join(signs)
}

fn encoded(secret: &str, rng: &mut Rng) -> String {
    let each_sign = |escape: fn(u32) -> String| {
        let spell = |c: char| if c.is_alphanumeric() { c.into() } else { escape(c.into()) };
        secret.chars().map(spell).collect()
    };
    match rng.u8(..6) {
        0 => secret.to_owned(),
        1 => secret.to_uppercase(),
        2 => url::form_urlencoded::byte_serialize(secret.as_bytes()).collect(),
        3 => json!(secret).to_string().replace('/', "\\/"),
        4 => each_sign(|code| format!("\\u{code:04x}")),
        _ => each_sign(|code| format!("&#{code};")),
    }
}

async fn echo(request: HttpRequest, body: String, echo: web::Data<Mutex<Echo>>) -> HttpResponse {
    let Echo { rng, shared, repeated } = &mut *echo.lock().unwrap();
    let own =
        shared.iter().filter(|(provider, _)| request.path()[1..].starts_with(provider.name()));
    let mut secrets: Vec<_> = own.map(|(_, secret)| secret.clone()).collect();
    let authorization = request.headers().get("authorization").map(|it| it.to_str().unwrap());
    secrets.extend(authorization.and_then(|it| it.rsplit(' ').next()).map(str::to_owned));
    let sent: Value = body.parse().unwrap_or_default();
    secrets.extend(
        ["token", "payinVerification"].iter().flat_map(|it| sent[it].as_str()).map(Into::into),
    );
    rng.shuffle(&mut secrets);
    let said: Vec<_> = secrets.iter().map(|secret| encoded(secret, rng)).collect();
    let said = said.join(" is wrong, ");
    repeated.extend(secrets);

    // The filler puts the secrets where a message, a header or a body is cut.
    let filler = "-".repeat(rng.choice([0, 0, 450, 16_300]).unwrap());
    let message = format!("{filler} {said}");
    let (status, reply) = match rng.u8(..5) {
        0 => (502, format!("<html><p>{message}</p>{body}</html>")),
        1 => (200, json!({"unexpected": message, "request": body}).to_string()),
        2 => (
            400,
            json!({"errorMessage": message, "description": message, "reason": message}).to_string(),
        ),
        _ => {
            let decline = json!({
                "payinErrorCode": "9051", "payinErrorMessage": message,
                "status": false, "code": "PAYMENT_AUTHORIZATION_FAILED", "message": message,
            });
            (422, decline.to_string())
        }
    };
    let header = &message[message.len().saturating_sub(1200)..];
    HttpResponse::build(StatusCode::from_u16(status).unwrap())
        .insert_header(("x-said", header))
        .body(reply)
}

/// What is left of a secret in every encoding: the starts and ends of its words.
fn traces(secret: &str) -> impl Iterator<Item = String> {
    let words = secret.split(|c: char| !c.is_alphanumeric()).filter(|word| word.len() >= 10);
    words.flat_map(|word| [&word[..10], &word[word.len() - 10..]]).map(str::to_lowercase)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_secret_reaches_the_database_the_log_or_an_answer() {
    let seed = std::env::var("SUBGATE_TEST_SEED").map_or(23, |seed| seed.parse().unwrap());
    let mut rng = Rng::with_seed(seed);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());

    let mut gateway =
        Deployment::on(Topology::Sqlite).config("log.level = 'trace'").prepare().await;
    let mut shared = Vec::new();
    for (provider, keys) in [
        (Monnet, ["key_payin"].as_slice()),
        (OneKey, &["login", "secret"]),
        (TumiPay, &["merchant_id", "token", "username", "password", "webhook.secret"]),
        (Yandex, &["api_key"]),
    ] {
        let charges = gateway.sandbox.charges_toml(provider, provider.name());
        gateway.configure(charges.replace(gateway.sandbox.url(), &url));
        gateway.configure(format!("accounts.{provider}.base_url = '{url}/{provider}'"));
        for key in keys {
            let secret = new_secret(&mut rng, r#"/+&"\="#);
            gateway.configure(format!("accounts.{provider}.{key} = '{secret}'"));
            shared.push((provider, secret));
        }
    }
    // It is sent in each create, whose body is stored until it need not be sent again.
    let webhook_token = new_secret(&mut rng, "~+");
    gateway.configure(format!(
        "accounts.onekey.webhook_token = '{webhook_token}'
        accounts.onekey.notification_url = 'https://shop.example/webhooks/onekey/{webhook_token}'"
    ));
    let state = Echo { rng: rng.fork(), shared, repeated: BTreeSet::new() };
    let state = web::Data::new(Mutex::new(state));
    let served = state.clone();
    let app = move || App::new().app_data(served.clone()).default_service(web::to(echo));
    tokio::spawn(HttpServer::new(app).workers(1).disable_signals().listen(listener).unwrap().run());
    gateway.spawn(Role::Serve).connected().await;

    let (api, mut answers) = (gateway.api(), String::new());
    for (round, provider) in (0..ROUNDS).flat_map(|round| Provider::ALL.map(|it| (round, it))) {
        let new = match provider {
            Monnet => with(create(provider), "/customer/phone", phone(round)),
            OneKey => with(create(provider), "/customer/phone", format!("+551198765432{round}")),
            TumiPay => {
                let new = with(create(provider), "/customer/phone", format!("312123456{round}"));
                with(new, "/options/token", new_secret(&mut rng, "/"))
            }
            Yandex => create(provider),
        };
        answers += &api.create(&new).await.text;

        let id = (1000 + round).to_string();
        let mut row = json!({"provider_id": id, "status": "active", "reference": id});
        if provider == Monnet {
            row = with(with(row, "/phone", phone(100 + round)), "/charge_type", "ON_DEMAND");
        }
        let import = json!({"account": provider.name(), "rows": [row]});
        api.post("/v1/imports").json(&import).await.expect(200);
        let active =
            api.only(&format!("/v1/subscriptions?account={provider}&provider_id={id}")).await;
        let charged = charge(&gateway, &active, "k", json!({"amount": "30"})).await;
        if let Some(id) = charged.json["id"].as_str() {
            answers += &api.post(&format!("/v1/payments/{id}/refresh")).await.text;
        }
        answers += &charged.text;
        answers += &api.act(&active, "refresh").await.text;
        answers += &api.act(&active, "cancel").await.text;
    }
    let calls = api.list("/v1/calls").await;
    let kind = |call: &Value| format!("{} {}", text(&call["account"]), text(&call["operation"]));
    let kinds: BTreeSet<_> = calls.iter().map(kind).collect();
    for (provider, operations) in [
        (Monnet, ["create", "cancel", "charge", "look_up_payment"].as_slice()),
        (OneKey, &["create", "cancel", "look_up"]),
        (TumiPay, &["create", "cancel", "charge"]),
        (Yandex, &["create", "charge", "look_up"]),
    ] {
        assert!(
            operations.iter().all(|it| kinds.contains(&format!("{provider} {it}"))),
            "{kinds:?}"
        );
    }
    answers += &json!(calls).to_string();
    assert!(answers.contains("*** is wrong") && answers.contains("[removed] is wrong"));

    gateway.processes[0].terminate().await;
    let files = ["subgate.db", "subgate.db-wal"].map(|name| fs::read(gateway.dir().join(name)));
    let database = files.into_iter().flatten().flatten().map(char::from).collect();
    let repeated = state.lock().unwrap().repeated.clone();
    for (place, found) in [("database", database), ("log", gateway.logs()), ("answers", answers)] {
        let found = found.to_ascii_lowercase();
        let secrets = repeated.iter().chain((place != "database").then_some(&webhook_token));
        for trace in secrets.flat_map(|secret| traces(secret)) {
            let around = |at: usize| &found[found.floor_char_boundary(at.saturating_sub(200))..at];
            assert_eq!(
                found.find(&trace).map(around),
                None,
                "{trace} is in the {place}; seed {seed}"
            );
        }
    }
}
