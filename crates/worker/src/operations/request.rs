//! Parsing and validating the body of a create.

use std::sync::Arc;

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};
use subgate_domain::input::{Fault, Faults, Field, Fields, Json, decode_strictly};
use subgate_domain::{
    Actor, CreateRequest, NewCreate, Order, Origin, Subscription, SubscriptionId,
};
use subgate_providers::{Account, Operation};

use super::create::CreateError;
use super::schedules::stand_in_record;
use crate::{NotSupported, TermsReader, Worker};

const MAX_BODY_BYTES: usize = 256 * 1024;
const MAX_KEY_CHARS: usize = 255;

impl Worker {
    pub(crate) fn read_create(
        &self,
        body: &[u8],
        idempotency_key: Option<&str>,
        actor: Actor,
    ) -> Result<(Arc<Account>, NewCreate), CreateError> {
        let read = |json: Json<'_>| {
            let faults = Faults::default();
            check_key(idempotency_key, &faults);
            let read = Field::new("", Some(json), &faults)
                .section(|fields| self.read_fields(fields, actor))?;
            let (account, create) = faults.verdict(read).map_err(CreateError::Invalid)?;
            let idempotency_key = idempotency_key.map(str::to_owned);
            Ok((account, NewCreate { idempotency_key, fingerprint: fingerprint(json), ..create }))
        };
        read_body(body, |json| Ok(read(json))).map_err(CreateError::Invalid)?
    }

    fn read_fields(
        &self,
        fields: &Fields<'_>,
        actor: Actor,
    ) -> Result<Option<(Arc<Account>, NewCreate)>, NotSupported> {
        let named = fields.get("account").required();
        let account = self.named_account(&named);
        let Some(account) = account else {
            // Only the account says how to read a phone with no country code, or a bare amount.
            fields.excuse_the_rest();
            return Ok(None);
        };
        let mut request = CreateRequest::read(fields, account.rules());
        self.account_for(account.name(), Operation::Create)?;
        if actor == Actor::Queue && account.takes_card_token() {
            return Ok(
                named.refuse("takes a card token, which must not be sent by queue: use the API")
            );
        }
        let now = self.now();
        let id = SubscriptionId::new(now);
        if account.rules().unique_reference {
            request.reference.get_or_insert_with(|| id.to_string());
        }
        account.complete_customer(&mut request);
        let order = account.prepare(&request, account.date_at(now), named.faults());
        let CreateRequest { reference, customer, plan, metadata, .. } = request;
        let blank =
            Subscription::blank(id, account.name().clone(), account.provider(), Origin::Api, now);
        let mut subscription = Subscription { reference, customer, plan, metadata, ..blank };
        let schedule = fields.get("schedule").object(|terms| {
            TermsReader::for_create(account, &subscription, order.as_ref(), now, terms)?.read(terms)
        });
        subscription.replaces = read_replaces(fields, account, &subscription, order.as_ref());
        subscription.warnings = named.faults().warnings();
        let create = |order| NewCreate {
            subscription,
            order,
            schedule,
            idempotency_key: None,
            fingerprint: String::new(),
            actor,
        };
        Ok(order.map(|order| (Arc::clone(account), create(order))))
    }

    /// The account that a request names, or a fault that lists the accounts.
    pub fn named_account(&self, field: &Field<'_>) -> Option<&Arc<Account>> {
        field.with(|name| {
            self.accounts().get(&name.to_ascii_lowercase()).ok_or_else(|| {
                let names: Vec<_> =
                    self.accounts().iter().map(|account| account.name().as_str()).collect();
                format!("must be one of {}", names.join(", "))
            })
        })
    }
}

/// Whether the subscription that it names can be replaced is checked when the create is recorded.
fn read_replaces(
    fields: &Fields<'_>,
    account: &Account,
    subscription: &Subscription,
    order: Option<&Order>,
) -> Option<SubscriptionId> {
    let field = fields.get("replaces");
    if field.is_empty_string() {
        return field.refuse("must not be empty; leave it out instead");
    }
    let replaces = field.parse()?;
    if fields.get("schedule").is_present() {
        return field.refuse("cannot be given with a schedule: it takes over the other's");
    }
    match account.can_charge(&stand_in_record(subscription, order?)) {
        Ok(()) => Some(replaces),
        Err(why) => field.refuse(format_args!("is not possible: {why}")),
    }
}

/// Passes the JSON of a create or a charge to `read`.
pub(crate) fn read_body<T>(
    body: &[u8],
    read: impl FnOnce(Json<'_>) -> Result<T, Vec<Fault>>,
) -> Result<T, Vec<Fault>> {
    let invalid = |message: String| vec![Fault::new("body", message)];
    if body.len() > MAX_BODY_BYTES {
        return Err(invalid(format!("must be at most {MAX_BODY_BYTES} bytes")));
    }
    let text = decode_strictly(body).map_err(|error| vec![error.fault()])?;
    read(Json::parse(&text).map_err(|error| invalid(format!("is {error}")))?)
}

pub(super) fn check_key(key: Option<&str>, faults: &Faults) {
    if key.is_some_and(|key| !(1..=MAX_KEY_CHARS).contains(&key.chars().count())) {
        faults.add("Idempotency-Key", format_args!("must be 1 to {MAX_KEY_CHARS} characters"));
    }
}

/// A hash of the body, which distinguishes a repeated request from another use of its key.
pub(super) fn fingerprint(body: Json<'_>) -> String {
    const MAX_DEPTH: usize = 16;
    let mut hash = Sha256::new();
    digest(body, MAX_DEPTH, &mut hash);
    HEXLOWER.encode(&hash.finalize())
}

/// Hashes the value whatever its spacing, escapes and order of keys.
fn digest(value: Json<'_>, depth: usize, hash: &mut Sha256) {
    let deeper = depth.checked_sub(1);
    if let Some((mut object, depth)) = value.object().zip(deeper) {
        object.0.sort_by(|(a, _), (b, _)| a.cmp(b));
        hash.update(format!("{{{}:", object.0.len()));
        for (key, member) in object.0 {
            hash.update(format!("{}:{key}", key.len()));
            digest(member, depth, hash);
        }
    } else if let Some((items, depth)) = value.list().zip(deeper) {
        hash.update(format!("[{}:", items.len()));
        items.into_iter().for_each(|item| digest(item, depth, hash));
    } else {
        let text = value.verbatim().unwrap_or(value.raw().into());
        hash.update(format!("{}:{text}", text.len()));
    }
}
