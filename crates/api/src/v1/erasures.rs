//! `POST /v1/erasures`.

use std::slice;

use subgate_domain::input::Fault;
use subgate_domain::{Actor, InvalidPhone, Phone, ProviderId};
use subgate_worker::{EraseError, Erased, Person, Worker};

use super::subscriptions::phones;
use super::{JsonResult, found};
use crate::contracts::Erasure;
use crate::input::Body;
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

/// Remove a person's details, and keep the statuses
#[utoipa::path(post, path = "/v1/erasures", tag = "subscriptions", request_body = Erasure, responses(
    (status = 200, description = "How much was erased", body = Erased),
    (status = 404, description = "`not_found`: there is no such subscription"),
    (status = 409, description = "`subscription_live`: one of theirs is open or active. `wrong_state`: too many subscriptions match."),
))]
pub(crate) async fn erase(worker: ReadyWorker, body: Body) -> JsonResult<Erased> {
    let (mut anywhere, mut dry_run) = (Vec::new(), false);
    let mut person = body.read(|fields| {
        dry_run = fields.get("dry_run").boolean().unwrap_or(false);
        let [phone, customer_id, subscription] =
            ["phone", "customer_id", "subscription"].map(|name| fields.get(name));
        match [&phone, &customer_id, &subscription].map(|field| field.is_present()) {
            [true, false, false] => {
                let at_home =
                    phone.text(ProviderId::MAX_CHARS).map(|text| worker.phone_readings(&text));
                anywhere = phones(&phone)?;
                at_home.map(Person::Phone)
            }
            [false, true, false] => {
                customer_id.exact().text(ProviderId::MAX_CHARS).map(Person::CustomerId)
            }
            [false, false, true] => subscription.parse().map(Person::Subscription),
            _ => fields
                .whole()
                .refuse("must have exactly one of phone, customer_id and subscription"),
        }
    })?;
    if matches!(&person, Person::Phone(at_home) if at_home.is_empty()) {
        person = Person::Phone(vec![only_stored(anywhere, &worker).await?]);
    }
    let erased = match dry_run {
        true => worker.preview_erasure(&person).await?,
        false => worker.erase(&person, Actor::Api).await?,
    };
    found(erased, "subscription")
}

/// An erasure cannot be undone, so a number of none of the accounts' countries must be the only
/// one that it can stand for.
async fn only_stored(readings: Vec<Phone>, worker: &Worker) -> Result<Phone, Problem> {
    let (mut reader, mut stored) = (worker.store().read().await?, Vec::new());
    for phone in readings {
        if !reader.records_of_person(slice::from_ref(&phone), None, 1).await?.is_empty() {
            stored.push(phone);
        }
    }
    let only = stored.pop().filter(|_| stored.is_empty());
    only.ok_or_else(|| vec![Fault::new("phone", InvalidPhone::NoCountry)].into())
}

impl From<EraseError> for Problem {
    fn from(error: EraseError) -> Self {
        let detail = error.to_string();
        match error {
            EraseError::Live(subscription) => {
                Self::new(Code::SubscriptionLive, detail).about(*subscription)
            }
            EraseError::Parked => Self::new(Code::SubscriptionLive, detail),
            EraseError::TooMany => Self::new(Code::WrongState, detail),
            EraseError::Store(error) => error.into(),
        }
    }
}
