//! `POST /v1/erasures`.

use subgate_domain::{Actor, ProviderId};
use subgate_worker::{EraseError, Erased, Person};

use super::subscriptions::phones;
use super::{JsonResult, found};
use crate::contracts::Erasure;
use crate::input::Body;
use crate::problem::{Code, Problem};
use crate::state::Gateway;

/// Remove a person's details, and keep the statuses
#[utoipa::path(post, path = "/v1/erasures", tag = "subscriptions", request_body = Erasure, responses(
    (status = 200, description = "How much was erased", body = Erased),
    (status = 404, description = "There is no such subscription"),
    (status = 409, description = "`subscription_live`: one of theirs is open or active"),
))]
pub(crate) async fn erase(gateway: Gateway, body: Body) -> JsonResult<Erased> {
    let person = body.read(|fields| {
        let [phone, customer_id, subscription] =
            ["phone", "customer_id", "subscription"].map(|name| fields.get(name));
        match [&phone, &customer_id, &subscription].map(|field| field.is_present()) {
            [true, false, false] => phones(&phone, &gateway).map(Person::Phone),
            [false, true, false] => customer_id.text(ProviderId::MAX_CHARS).map(Person::CustomerId),
            [false, false, true] => subscription.parse().map(Person::Subscription),
            _ => fields
                .whole()
                .refuse("must have exactly one of phone, customer_id and subscription"),
        }
    })?;
    found(gateway.erase(&person, Actor::Api).await?, "subscription")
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
