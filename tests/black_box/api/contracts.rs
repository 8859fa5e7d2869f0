//! The OpenAPI and AsyncAPI documents: kept in `docs/`, and true of what the gateway sends.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use serde_json::{Value, json};
use subgate_testkit::bodies::{create, monnet_create, monnet_webhook, phone};
use subgate_testkit::sandbox::{Action, Operation, Provider, Script};
use subgate_testkit::{Deployment, Topology, run, servers, until};

use crate::charges::{charge, charging};
use crate::schedules;
use crate::steps::{Steps, text};

/// Prints a list of complaints for each event in `events.json`.
const VALIDATE: &str = r##"
import json
from jsonschema import Draft202012Validator as Validator
schema = {"$ref": "#/components/schemas/Event", "components": json.load(open("asyncapi.json"))["components"]}
validator = Validator(schema, format_checker=Validator.FORMAT_CHECKER)
print(json.dumps([[error.message for error in validator.iter_errors(event)] for event in json.load(open("events.json"))]))
"##;

#[tokio::test]
async fn the_documents_in_docs_are_those_that_are_printed_and_served() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    for name in ["openapi", "asyncapi"] {
        let printed = gateway.run(&[name]).await.expect(0).stdout;
        let snapshot =
            Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../../docs/{name}.json"));
        if env::var_os("SUBGATE_UPDATE_SNAPSHOTS").is_some() {
            fs::write(&snapshot, &printed).unwrap();
        }
        assert!(
            fs::read_to_string(snapshot).unwrap() == printed,
            "docs/{name}.json is out of date: run this test with SUBGATE_UPDATE_SNAPSHOTS=1"
        );
        assert!(gateway.api().get(&format!("/{name}.json")).await.text == printed);
    }
}

/// `value`, and everything in it.
fn parts(value: &Value) -> Vec<&Value> {
    let inner = value.as_object().into_iter().flat_map(|members| members.values());
    let inner = inner.chain(value.as_array().into_iter().flatten());
    inner.flat_map(parts).chain([value]).collect()
}

/// The codes that one response of the OpenAPI document lists.
fn codes(response: &Value) -> Vec<&str> {
    let schema = &response["content"]["application/problem+json"]["schema"];
    let codes = schema["allOf"][1]["properties"]["code"]["enum"].as_array();
    codes.into_iter().flatten().map(text).collect()
}

#[tokio::test]
async fn the_api_document_has_no_copied_schema_and_no_rust_comment() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let document = gateway.api().get("/openapi.json").await.expect(200);
    for (name, schema) in document["components"]["schemas"].as_object().unwrap() {
        if let Some(item) = name.strip_prefix("Page_") {
            let reference = json!({"$ref": format!("#/components/schemas/{item}")});
            assert_eq!(schema["properties"]["data"]["items"], reference, "{name}");
        }
    }
    let rust = ["[`", "::", "`None`", "`Some", "`Self", "`Option", "`Debug`", "`Display`", "serde"];
    for part in parts(&document) {
        for words in ["description", "summary"].iter().filter_map(|key| part[key].as_str()) {
            assert!(!rust.iter().any(|word| words.contains(word)), "{words}");
        }
    }
}

#[tokio::test]
async fn each_route_lists_its_own_error_codes() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let document = gateway.api().get("/openapi.json").await.expect(200);
    let mut listed = BTreeSet::from(["method_not_allowed"]);
    for (path, item) in document["paths"].as_object().unwrap() {
        let operations = item.as_object().unwrap().values().filter(|_| path.starts_with("/v1/"));
        for (status, response) in operations.flat_map(|one| one["responses"].as_object().unwrap()) {
            assert!(status.as_str() < "400" || !codes(response).is_empty(), "{path}: {status}");
            listed.extend(codes(response));
        }
    }
    let all = document["components"]["schemas"]["ProblemCode"]["enum"].as_array().unwrap();
    assert_eq!(listed, all.iter().map(text).collect(), "a code is in no route's `responses`");
    let list = &document["paths"]["/v1/subscriptions"]["get"]["responses"];
    assert_eq!(
        (codes(&list["422"]), codes(&list["503"])),
        (vec!["invalid_request"], vec!["unavailable"])
    );
}

#[tokio::test]
async fn every_route_answers_a_careless_call_with_a_code_that_it_lists() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let document = gateway.api().get("/openapi.json").await.expect(200);
    let mut subscriptions = vec![gateway.created(&monnet_create(&phone(1))).await];
    for provider in Provider::ALL {
        subscriptions.push(gateway.activated(provider).await);
    }
    let mut seen = BTreeSet::new();
    for (route, item) in document["paths"].as_object().unwrap() {
        let ids = subscriptions.iter().map(|subscription| text(&subscription["id"]));
        let paths: BTreeSet<_> =
            ids.map(|id| route.replace("{subscription}", id)).chain([route.clone()]).collect();
        for (method, operation) in item.as_object().unwrap() {
            for path in paths.iter().filter(|path| path.starts_with("/v1/")) {
                let reply =
                    gateway.api().request(method.to_uppercase().parse().unwrap(), path).await;
                let response = &operation["responses"][reply.status.to_string()];
                assert!(response.is_object(), "{method} {route}: {} {}", reply.status, reply.text);
                if let Some(code) = reply.json["code"].as_str() {
                    assert!(codes(response).contains(&code), "{method} {route}: {code}");
                    seen.insert(code.to_owned());
                }
            }
        }
    }
    for code in ["invalid_request", "not_found", "not_supported", "wrong_state"] {
        assert!(seen.contains(code), "{seen:?}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Python's jsonschema"]
async fn real_events_of_every_type_fit_the_schema() {
    let hints = "accounts.tumipay.charges.retry_after = '100ms'\n[accounts.hints]\nprovider = 'onekey'\nallow = ['127.0.0.1']";
    let gateway = charging(Topology::Sqlite, &[Provider::TumiPay], hints).await;
    cause_subscription_events(&gateway).await;
    cause_payment_events(&gateway).await;
    cause_schedule_events(&gateway).await;
    gateway.webhook("hints", &json!({"deposit_id": 7})).await;

    let events = gateway.api().list("/v1/events").await;
    let contract = gateway.api().get("/asyncapi.json").await.expect(200);
    let promised = contract["components"]["schemas"]["EventType"]["enum"].as_array().unwrap();
    let promised: BTreeSet<_> = promised.iter().map(Value::as_str).collect();
    assert_eq!(promised, events.iter().map(|event| event["type"].as_str()).collect());
    for (event, misfits) in events.iter().zip(misfits(&gateway, &events).await) {
        assert!(misfits.is_empty(), "{misfits:?} in {event:#}");
    }
}

#[tokio::test]
#[ignore = "needs Python's jsonschema"]
async fn the_schema_refuses_invalid_events() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    gateway.webhook("monnet", &monnet_webhook(1, &phone(1), "AUTHORIZED")).await;
    let event = gateway.api().only("/v1/events").await;
    let spoilers: [fn(&mut Value); 5] = [
        |event| event["type"] = json!("subscription.creating"),
        |event| event["id"] = event["subject"].clone(),
        |event| event["data"]["subscription"]["status"] = json!("AUTHORIZED"),
        |event| event["data"]["subscription"]["plan"]["amount"] = json!(8.2),
        |event| drop(event["data"].as_object_mut().unwrap().remove("previous_status")),
    ];
    let spoilt = spoilers.map(|spoil| {
        let mut event = event.clone();
        spoil(&mut event);
        event
    });
    let counts: Vec<_> = misfits(&gateway, &spoilt).await.iter().map(Vec::len).collect();
    assert_eq!(counts, [1; 5]);
}

async fn cause_subscription_events(gateway: &Deployment) {
    for status in ["PENDING", "FAILED", "DENIED"] {
        gateway.webhook("monnet", &monnet_webhook(1, &phone(1), status)).await;
    }
    let mut explained = monnet_webhook(1, &phone(1), "DENIED");
    explained["errorDetails"] = json!({"code": "9051", "message": "No funds"});
    gateway.webhook("monnet", &explained).await;
    let trigger = json!({"account": "monnet", "status": "active"});
    gateway.api().post("/v1/triggers").json(&trigger).await.expect(200);
    let import =
        json!({"account": "monnet", "rows": [{"provider_id": "9001", "status": "active"}]});
    gateway.api().post("/v1/imports").json(&import).await.expect(200);
    // A denial after an approval is a conflict.
    for status in ["AUTHORIZED", "DENIED", "EXPIRED", "CANCELLED"] {
        gateway.webhook("monnet", &monnet_webhook(2, &phone(2), status)).await;
    }
    gateway.sandbox.script(Provider::Monnet, Operation::Create, Script::HangUp, 1).unwrap();
    let unknown = gateway.api().create(&monnet_create(&phone(3))).await.expect(202);
    gateway.api().act(&unknown, "release").await.expect(200);
}

async fn cause_payment_events(gateway: &Deployment) {
    let created = gateway.api().create(&create(Provider::OneKey)).await.expect(201);
    let id = created["provider_id"].as_str().unwrap();
    let steps = [
        (Action::Approve, "payment.succeeded"),
        (Action::PartialRefund, "payment.updated"),
        (Action::Refund, "payment.refunded"),
        (Action::FailCharge, "payment.failed"),
    ];
    for (action, kind) in steps {
        gateway.sandbox.act(id, action).await.unwrap();
        announced(gateway, kind).await;
    }
    let refunded = gateway.api().only("/v1/payments?status=refunded").await;
    let correct = format!("/v1/payments/{}/correct", refunded["id"].as_str().unwrap());
    let chargeback = json!({"status": "charged_back", "note": "In the bank's statement"});
    gateway.api().post(&correct).json(&chargeback).await.expect(200);
    // The sandbox settles a payment at once, so this look-up's answer is scripted.
    let deposit = json!({"deposit_id": 7, "status": "PENDING", "amount": 70, "currency": "BRL"});
    let pending = Script::Answer { status: 200, body: deposit.to_string(), retry_after: None };
    gateway.sandbox.script(Provider::OneKey, Operation::GetDeposit, pending, 1).unwrap();
    gateway.webhook("onekey", &json!({"deposit_id": 7})).await;
    announced(gateway, "payment.pending").await;

    let subscription = gateway.activated(Provider::TumiPay).await;
    gateway.script(Provider::TumiPay, Operation::Charge, Script::HangUp);
    charge(gateway, &subscription, "key", json!({})).await.expect(202);
}

async fn cause_schedule_events(gateway: &Deployment) {
    let subscription = gateway.activated(Provider::TumiPay).await;
    gateway.play(&subscription, Action::DeclineCharges).await;
    schedules::set(gateway, &subscription, schedules::monthly("today")).await.expect(200);
    announced(gateway, "schedule.past_due").await;
    announced(gateway, "schedule.unpaid").await;
    gateway.api().act(&subscription, "schedule/pause").await.expect(200);
    let soon = schedules::monthly(schedules::in_days(2));
    schedules::set(gateway, &subscription, soon).await.expect(200);
    gateway.api().act(&subscription, "schedule/resume").await.expect(200);
    let first = schedules::in_days(2);
    schedules::backdate(gateway, first, first - jiff::Span::new().months(2)).await;
    gateway.database.execute("UPDATE tasks SET due_at = 0 WHERE key LIKE 'schedule-%'").await;
    announced(gateway, "schedule.skipped").await;
    gateway.api().act(&subscription, "stop").await.expect(200);
}

async fn announced(gateway: &Deployment, kind: &str) {
    until(async || {
        gateway.api().list("/v1/events").await.iter().any(|event| event["type"] == kind)
    })
    .await;
}

/// What an outside validator holds against each event.
async fn misfits(gateway: &Deployment, events: &[Value]) -> Vec<Vec<String>> {
    let contract = gateway.api().get("/asyncapi.json").await.text;
    fs::write(gateway.dir().join("asyncapi.json"), contract).unwrap();
    fs::write(gateway.dir().join("events.json"), json!(events).to_string()).unwrap();
    let mut python = Command::new(servers::python());
    let checked = run(python.args(["-c", VALIDATE]).current_dir(gateway.dir())).await.expect(0);
    serde_json::from_value(checked.json()).unwrap()
}
