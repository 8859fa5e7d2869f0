//! What every provider makes of a reply that is no success.

use fastrand::Rng;
use serde_json::{Value, json};
use subgate_domain::FailureKind::{Misconfigured, Rejected, Unknown};
use subgate_domain::{Failure, Phone};

use super::kit::*;
use super::server::{answer, answer_with};
use crate::{Account, Operation, provider_names};

const OPERATIONS: [Operation; 5] = [
    Operation::Create,
    Operation::Cancel,
    Operation::LookUp,
    Operation::LookUpPayment,
    Operation::LookUpRefund,
];
const STATUSES: [u16; 16] =
    [200, 301, 302, 400, 401, 403, 404, 405, 408, 409, 413, 422, 429, 500, 502, 503];

async fn failure_of(account: &Account, operation: Operation) -> Option<Failure> {
    let mut record = record("6");
    record.subscription.customer.phone = Phone::parse("+51992212092", None).ok();
    record.workings.charge_type = Some("ON_DEMAND".to_owned());
    // Only Monnet reads the body that it sends.
    let body = r#"{"merchantId": 674,
        "subscriptionDetails": {"type": "ON_DEMAND", "customerId": "1", "processorCode": "Y"}}"#;
    match operation {
        Operation::Create => account.create(new_id(), body, 0).await.err(),
        Operation::Cancel => account.cancel(&record).await.err(),
        Operation::LookUp => account.look_up(&id("6")).await.err(),
        Operation::LookUpPayment => account.look_up_payment(&id("6")).await.err(),
        Operation::LookUpRefund => account.look_up_refund(&id("6")).await.err(),
        Operation::Charge | Operation::Capture => unreachable!("charges have tests of their own"),
        Operation::Refund => unreachable!("refunds have tests of their own"),
    }
}

fn sentence(random: &mut Rng) -> String {
    const WORDS: [&str; 10] =
        ["número", "inválido", "ошибка", "заказ", "id", "42", "l'été", "\"x\"", "a/b", "₡5"];
    let words: Vec<_> = (0..random.u8(1..8)).filter_map(|_| random.choice(WORDS)).collect();
    format!("No {}", words.join(" "))
}

/// An error in the provider's format. Each member but the message may be missing or null.
fn own_error(provider: &str, message: &str, random: &mut Rng) -> Value {
    let (name, optional) = match provider {
        "monnet" => ("errorMessage", json!({"errorCode": "B400", "errorFieldDetails": []})),
        "onekey" => ("description", json!({"code": 102, "type": "SOME_ERROR"})),
        "tumipay" => ("message", json!({"code": "NOT_FOUND", "status": false, "details": {}})),
        _ => ("reason", json!({"status": "fail", "reasonCode": "X", "details": ["a"]})),
    };
    let mut error = json!({name: message});
    for (name, value) in optional.as_object().unwrap() {
        match random.u8(..4) {
            0 => {}
            1 => error[name] = Value::Null,
            _ => error[name] = value.clone(),
        }
    }
    error
}

fn foreign_errors(message: &str) -> Vec<String> {
    vec![
        json!({"message": message}).to_string(),
        json!({"code": 404, "message": message}).to_string(),
        json!({"error": {"code": 7, "message": message}}).to_string(),
        json!({"status": 403, "error": message, "path": "/"}).to_string(),
        json!({"errors": [{"detail": message}]}).to_string(),
        json!(message).to_string(),
        format!("\u{feff}{message}\r\n"),
        format!("<html><style>{}</style><h1>\n{message}</h1></html>", "p { top: 0 } ".repeat(90)),
    ]
}

#[tokio::test]
async fn no_reply_loses_its_message() {
    let mut random = Rng::with_seed(4);
    for provider in provider_names() {
        let mut case = |_| {
            let message = sentence(&mut random);
            let body = match random.bool() {
                true => own_error(provider, &message, &mut random).to_string(),
                false => random.choice(foreign_errors(&message)).unwrap(),
            };
            (random.choice(STATUSES).unwrap(), body, message)
        };
        let cases: Vec<_> = (0..300).map(&mut case).collect();
        let answers = cases.iter().map(|(status, body, _)| answer(*status, body));
        let (account, _server) = served(provider, answers.collect::<Vec<_>>());
        let offered = OPERATIONS.into_iter().filter(|operation| account.can(*operation));
        for ((status, body, message), operation) in cases.iter().zip(offered.cycle()) {
            let failure = failure_of(&account, operation).await;
            let kept = failure.and_then(|failure| failure.error.message).unwrap_or_default();
            assert!(kept.contains(message), "{provider} {operation:?} {status} {body}: {kept}");
        }
    }
}

#[tokio::test]
async fn a_call_that_is_turned_away_is_misconfigured_at_every_provider() {
    let blocked = [301, 308, 401, 403, 404, 405, 407].map(|status| (status, Misconfigured));
    let unclear = [302, 408, 429, 502, 504].map(|status| (status, Unknown));
    for provider in provider_names() {
        for (status, kind) in blocked.into_iter().chain(unclear) {
            let repeated = json!({"code": status, "message": "No"}).to_string();
            let mut bodies = vec!["", r#"{"message": "Forbidden"}"#, "<h1>No</h1>"];
            let in_monnets_format = format!(r#"{{"errorCode": "{status}", "errorMessage": "No"}}"#);
            bodies.extend((status != 302).then_some(in_monnets_format.as_str()));
            if kind == Misconfigured {
                bodies.push(&repeated);
                bodies.push(r#"{"code": "NotFound", "message": "Resource not found"}"#);
                bodies.push(r#"{"status": "fail", "message": "Cannot find route"}"#);
            }
            for body in bodies {
                let (account, _server) = served(provider, [answer(status, body)]);
                for operation in OPERATIONS.into_iter().filter(|operation| account.can(*operation))
                {
                    let failure = failure_of(&account, operation).await.unwrap();
                    assert_eq!(failure.kind, kind, "{provider} {operation:?} {status} {body}");
                }
            }
        }
    }
}

#[tokio::test]
async fn a_page_loses_our_credentials_and_broken_json_is_not_quoted() {
    let page = answer(403, "<p>Blocked: Api-Key test_api_key\0</p>");
    let (account, _server) = served("yandex", [page, answer(200, r#"{"payer": "Ana"#)]);
    let message = async || account.look_up(&id("6")).await.unwrap_err().error.message.unwrap();
    assert_eq!(message().await, "the reply was HTTP 403: Blocked: Api-Key [removed]");
    assert!(!message().await.contains("Ana"));
}

#[tokio::test]
async fn only_a_bare_message_with_400_is_tumipays_missing_header() {
    for (body, kind) in [
        (r#"{"message": "Missing required header: X-Merchant-ID"}"#, Misconfigured),
        (r#"{"status": false, "message": "Token de tarjeta inválido"}"#, Rejected),
    ] {
        let (account, _server) = served("tumipay", [answer(400, body)]);
        assert_eq!(failure_of(&account, Operation::Create).await.unwrap().kind, kind, "{body}");
    }
}

#[tokio::test]
async fn a_reply_is_read_in_the_charset_that_it_declares() {
    let header = "content-type: text/html; charset=windows-1251\r\n";
    let page = answer_with(403, header, b"<p>\xcd\xe5\xf2</p>");
    let (account, _server) = served("yandex", [page]);
    let message = account.look_up(&id("6")).await.unwrap_err().error.message;
    assert_eq!(message.unwrap(), "the reply was HTTP 403: Нет");
}
