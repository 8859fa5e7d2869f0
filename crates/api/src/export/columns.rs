//! What a column is, and the columns of the file of subscriptions, which have the names of an import's fields.

use serde_json::{Value, json};
use subgate_domain::{Attention, Origin, Subscription, SubscriptionId};

use super::Exported;

pub(crate) struct Column {
    pub name: &'static str,
    /// Where the value is in the API's object.
    pointer: &'static str,
    pub kind: Kind,
}

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    /// Written by someone else, so a spreadsheet must not run or change it.
    Text,
    /// An id, word or time that subgate wrote.
    Own,
    Amount,
}

impl Column {
    pub fn of<'a>(&self, item: &'a Value) -> &'a Value {
        item.pointer(self.pointer).unwrap_or(&Value::Null)
    }
}

pub(super) const fn text(name: &'static str, pointer: &'static str) -> Column {
    Column { name, pointer, kind: Kind::Text }
}

pub(super) const fn own(name: &'static str, pointer: &'static str) -> Column {
    Column { name, pointer, kind: Kind::Own }
}

pub(super) const fn amount(name: &'static str, pointer: &'static str) -> Column {
    Column { name, pointer, kind: Kind::Amount }
}

impl Exported for Subscription {
    type Id = SubscriptionId;
    const NAME: &str = "subscriptions";
    const COLUMNS: &[Column] = &[
        own("id", "/id"),
        text("account", "/account"),
        own("provider", "/provider"),
        text("provider_id", "/provider_id"),
        own("status", "/status"),
        text("provider_status", "/provider_status"),
        own("triggered", "/triggered"),
        own("origin", "/origin"),
        text("reference", "/reference"),
        text("phone", "/customer/phone"),
        text("customer_id", "/customer/id"),
        text("provider_customer_id", "/customer/provider_id"),
        text("email", "/customer/email"),
        text("first_name", "/customer/first_name"),
        text("last_name", "/customer/last_name"),
        text("document_type", "/customer/document/type"),
        text("document_number", "/customer/document/number"),
        own("country", "/customer/country"),
        text("plan_name", "/plan/name"),
        amount("amount", "/plan/amount"),
        own("currency", "/plan/currency"),
        own("interval", "/plan/interval/unit"),
        own("interval_count", "/plan/interval/count"),
        text("charge_type", "/details/chargeType"),
        text("error_code", "/error/code"),
        own("attention", "/attention"),
        own("created_at", "/created_at"),
        own("activated_at", "/activated_at"),
        own("stopped_at", "/stopped_at"),
        own("updated_at", "/updated_at"),
        text("metadata", "/metadata"),
        own("schedule_status", "/schedule/status"),
        amount("schedule_amount", "/schedule/amount"),
        own("schedule_currency", "/schedule/currency"),
        own("paid_through", "/schedule/paid_through"),
        own("cancel_on", "/cancel_on"),
        own("access_granted", "/access/granted"),
        own("access_until", "/access/until"),
    ];

    fn to_json(&self) -> Value {
        let (mut json, customer) = (json!(self), &self.customer);
        json["attention"] = codes(&self.attention);
        // With no phone, the provider's id for the customer is all that a cancel can name.
        if self.origin == Origin::Provider && customer.phone.is_none() {
            json["customer"]["provider_id"] =
                json!(customer.provider_id.as_ref().or(customer.id.as_ref()));
        }
        json
    }
}

pub(super) fn codes(attention: &[Attention]) -> Value {
    let codes: Vec<_> = attention.iter().map(|entry| entry.code.as_str()).collect();
    json!((!codes.is_empty()).then(|| codes.join(" ")))
}
