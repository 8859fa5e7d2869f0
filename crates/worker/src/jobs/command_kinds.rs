//! The two kinds of command, a create and a charge, each through the same code as the API's.

use std::borrow::Cow;
use std::fmt::Display;

use subgate_broker::Message;
use subgate_domain::input::{Fault, Faults, Field, Guess, Json};
use subgate_domain::{AccountName, Actor, AuditEntry, SubscriptionId};
use subgate_store::StoreError;

use super::commands::{Repliers, Reply};
use crate::operations::read_body;
use crate::{Audit, ChargeError, ChargeOutcome, ChargeResult, CreateError, CreateResult, Worker};

const CHARGE: &str = "charge";
const SUBSCRIPTION: &str = "subscription";

pub(super) enum CommandResult {
    Create(Box<CreateResult>),
    Charge(ChargeResult),
}

impl Worker {
    /// `None` if it names no account that we have, or there is no other account to make room for.
    pub(super) async fn account_of_command(&self, message: &Message) -> Option<AccountName> {
        self.accounts().iter().nth(1)?;
        let body = body_of(message);
        if is_charge(message) {
            let (id, _) = read_body(&body, split_charge).ok()?;
            let record = self.record(id).await.ok()??;
            return Some(record.subscription.account);
        }
        let named = |json: Json<'_>| {
            let faults = Faults::default();
            Ok(Field::new("", Some(json), &faults).section(|fields| {
                fields.excuse_the_rest();
                self.named_account(&fields.get("account"))
            }))
        };
        Some(read_body(&body, named).ok()??.name().clone())
    }

    pub(super) async fn run_command(&self, message: &Message, repliers: Repliers) -> CommandResult {
        let body = &*body_of(message);
        let key = message.message_id().ok_or_else(|| {
            vec![Fault::new("message_id", "is required: it is the idempotency key")]
        });
        let is_charge = is_charge(message);
        if is_charge && repliers.charge.is_some() {
            let charge = async {
                let key = key.map_err(ChargeError::Invalid)?;
                let (id, rest) = read_body(body, split_charge).map_err(ChargeError::Invalid)?;
                self.charge(id, rest.as_bytes(), Some(key), Actor::Queue).await
            };
            return CommandResult::Charge(
                self.audited("subscriptions.charges.create", charge).await,
            );
        }
        CommandResult::Create(Box::new(match key {
            _ if is_charge => {
                Err(CreateError::Invalid(vec![Fault::new("type", "is not taken by this worker")]))
            }
            Ok(key) => {
                let create = self.create(body, Some(key), Actor::Queue);
                self.audited("subscriptions.create", create).await
            }
            Err(faults) => Err(CreateError::Invalid(faults)),
        }))
    }

    /// A command gets an audit entry if it changes a subscription, so a repeat gets none.
    async fn audited<T>(&self, action: &str, work: impl Future<Output = T>) -> T {
        let entry = AuditEntry::new(self.now(), Actor::Queue, None, action.to_owned());
        Audit::new(entry).scope(work).await
    }
}

/// Any `type` but `charge` is a create: client libraries set types of their own.
fn is_charge(message: &Message) -> bool {
    message.kind().is_some_and(|kind| kind.eq_ignore_ascii_case(CHARGE))
}

fn body_of(message: &Message) -> Cow<'_, [u8]> {
    if let Some(guess) = Guess::of(message.body(), message.charset()) {
        tracing::warn!("a command {guess}");
    }
    let declared = message.charset().and_then(|charset| charset.decode(message.body()));
    declared.map_or(message.body().into(), |text| text.into_bytes().into())
}

/// The subscription that a charge names, and the rest of its body, which is the API's.
fn split_charge(json: Json<'_>) -> Result<(SubscriptionId, String), Vec<Fault>> {
    let faults = Faults::default();
    let id = Field::new("", Some(json), &faults).section(|fields| {
        fields.excuse_the_rest();
        fields.get(SUBSCRIPTION).required().parse()
    });
    let members = json.object().unwrap_or_default().0.into_iter();
    let rest: Vec<_> = members
        .filter(|(key, _)| !key.eq_ignore_ascii_case(SUBSCRIPTION))
        .map(|(key, value)| format!("{}:{}", serde_json::Value::from(&*key), value.raw()))
        .collect();
    Ok((faults.verdict(id)?, format!("{{{}}}", rest.join(","))))
}

impl CommandResult {
    pub fn is_busy(&self) -> bool {
        match self {
            Self::Create(result) => matches!(**result, Err(CreateError::Busy(_))),
            Self::Charge(result) => matches!(result, Err(ChargeError::Busy(_))),
        }
    }

    pub fn store_error(&self) -> Option<&StoreError> {
        match self {
            Self::Create(result) => match &**result {
                Err(CreateError::Store(error)) => Some(error),
                _ => None,
            },
            Self::Charge(Err(ChargeError::Store(error))) => Some(error),
            Self::Charge(_) => None,
        }
    }

    /// The reason to dead-letter a command that stored nothing. Otherwise events report its result.
    pub fn dead_reason(&self) -> Option<String> {
        let invalid = |faults: &[Fault]| {
            let faults: Vec<_> = faults.iter().map(Fault::to_string).collect();
            Some(format!("the request is not valid: {}", faults.join("; ")))
        };
        let plain = |error: &dyn Display| Some(error.to_string());
        match self {
            Self::Create(result) => match result.as_ref().as_ref().err()? {
                CreateError::Invalid(faults) => invalid(faults),
                error => plain(error),
            },
            Self::Charge(Ok(ChargeOutcome::Recorded(_))) => None,
            Self::Charge(Ok(ChargeOutcome::NotSent(failure))) => plain(failure),
            Self::Charge(Err(ChargeError::Invalid(faults))) => invalid(faults),
            Self::Charge(Err(error)) => plain(error),
        }
    }

    pub fn reply(self, repliers: Repliers) -> Reply {
        match self {
            Self::Create(result) => (repliers.create)(*result),
            Self::Charge(result) => repliers.charge.expect("no charge is run without it")(result),
        }
    }
}
