//! The action that changes a subscription's customer, metadata or plan name.

use serde_json::{Value, json};
use subgate_domain::{Actor, Subscription, SubscriptionUpdate};

use super::Action;
use super::button::{Button, Outcome, Verdict};
use super::form::{Form, Input};
use super::subjects::{OnSubscription, found};
use crate::input::Body;
use crate::route::route;
use crate::users::UserRole::Billing;
use crate::v1::updates;

pub static ALL: &[&Action] = &[&UPDATE];

/// Each input's name in the API's body, and its label.
const TEXTS: [(&str, &str); 8] = [
    ("customer.first_name", "First name"),
    ("customer.last_name", "Last name"),
    ("customer.email", "Email"),
    ("customer.document.type", "Document type"),
    ("customer.document.number", "Document number"),
    ("customer.id", "Your id for the customer"),
    ("plan.name", "Plan name"),
    ("metadata", "Metadata, as JSON"),
];

static UPDATE: Action = Action {
    name: "subscriptions.update",
    role: Billing,
    route: route!(PATCH "/v1/subscriptions/{subscription}" => updates::update),
    button: Some(&Button::<OnSubscription> {
        verb: "update",
        label: "Edit details",
        is_risky: false,
        rule: |it| {
            let nothing = SubscriptionUpdate::default();
            Verdict::when(
                it.dry_run.run(|book| book.update(it.id, &nothing, Actor::Console)).is_ok(),
            )
        },
        question: "Change this subscription's details?",
        consequence: |_| {
            "A field that you empty is cleared. Later charges have the new details, and your \
             service gets an event. The provider is not told, and the phone cannot be changed."
                .into()
        },
        inputs: |it| {
            let input =
                |(name, label)| Input::text(name, label).value(Some(shown(&it.subscription, name)));
            TEXTS.map(input).into()
        },
        run: |it, form| Box::pin(update(it, form)),
    }),
};

fn shown(subscription: &Subscription, name: &str) -> String {
    match json!(subscription).pointer(&format!("/{}", name.replace('.', "/"))) {
        Some(Value::String(text)) => text.clone(),
        Some(object @ Value::Object(members)) if !members.is_empty() => object.to_string(),
        _ => String::new(),
    }
}

/// The body of the API's route. The form has whole values, so what it lacks becomes null.
fn patch(subscription: &Subscription, form: &Form) -> Value {
    let mut body = json!({});
    for name in TEXTS.map(|(name, _)| name).into_iter().chain(["note"]) {
        let slot = name.split('.').fold(&mut body, |at, key| &mut at[key]);
        *slot = Some(form.get(name)).filter(|text| !text.is_empty()).into();
    }
    if body["customer"]["document"] == json!({"type": null, "number": null}) {
        body["customer"]["document"] = Value::Null;
    }
    if let Ok(Value::Object(mut metadata)) = form.get("metadata").parse() {
        for key in subscription.metadata.keys() {
            metadata.entry(key).or_insert(Value::Null);
        }
        body["metadata"] = metadata.into();
    }
    body
}

async fn update(it: &OnSubscription, form: &Form) -> Outcome {
    let body = Body(patch(&it.subscription, form).to_string().into_bytes());
    let updated = it.worker.update_subscription(it.id, body.read(updates::read)?, Actor::Console);
    Ok(match found(updated.await?)?.revision == it.subscription.revision {
        true => "Nothing was changed.".to_owned(),
        false => "The details are changed.".to_owned(),
    })
}
