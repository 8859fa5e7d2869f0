//! What the rows of a file are. The other modules know a kind of row only through [`Kind`].

use subgate_domain::{IMPORT_FIELDS, PAYMENT_FIELDS, PaymentId, SubscriptionId};

/// One kind of row. Every kind has the required fields `provider_id` and `status`.
pub struct Kind {
    /// Where its pages are sent, under `/v1/`.
    pub route: &'static str,
    pub fields: &'static [&'static str],
    /// Other names that a column may have, each with its field.
    pub aliases: &'static [(&'static str, &'static str)],
    /// Fields that hold an object.
    pub objects: &'static [&'static str],
    /// Those of them for which a column `NAME.KEY` gives one member.
    pub keyed: &'static [&'static str],
    pub dates: &'static [&'static str],
    /// The date with which the id of a new row starts.
    pub id_time: &'static str,
    pub amounts: &'static [&'static str],
    pub counts: &'static [&'static str],
    /// Fields that take one of some words, so that their faults name `--map-value`.
    pub words: &'static [&'static str],
    /// Fields whose empty cell is sent as null, since it says something else than no column.
    pub emptiable: &'static [&'static str],
    /// Whether each new row is listed, as each changed one is.
    pub lists_new: bool,
    /// Whether the value of a column `id` shows that the row is from one of our exports.
    pub is_exported_id: fn(&str) -> bool,
}

pub static SUBSCRIPTIONS: Kind = Kind {
    route: "imports",
    fields: IMPORT_FIELDS,
    // The fields' paths in the API's subscription.
    aliases: &[
        ("customer.phone", "phone"),
        ("customer.provider_id", "provider_customer_id"),
        ("customer.email", "email"),
        ("customer.first_name", "first_name"),
        ("customer.last_name", "last_name"),
        ("customer.document.type", "document_type"),
        ("customer.document.number", "document_number"),
        ("customer.country", "country"),
        ("plan.amount", "amount"),
        ("plan.currency", "currency"),
        ("plan.interval", "interval"),
        ("plan.interval.unit", "interval"),
        ("plan.interval.count", "interval_count"),
        ("details.chargeType", "charge_type"),
    ],
    objects: &["metadata", "options", "change_options"],
    keyed: &["metadata", "options"],
    dates: &["created_at", "stopped_at", "next_charge_on", "ends_on", "change_on"],
    id_time: "created_at",
    amounts: &["amount", "change_amount", "options.tax"],
    counts: &["interval_count", "change_interval_count", "billing_day"],
    words: &[
        "status",
        "interval",
        "change_interval",
        "charge_type",
        "currency",
        "country",
        "schedule_paused",
    ],
    emptiable: &[
        "next_charge_on",
        "ends_on",
        "change_on",
        "schedule_paused",
        "options",
        "options.tax",
    ],
    lists_new: false,
    is_exported_id: |id| id.parse::<SubscriptionId>().is_ok(),
};

pub static PAYMENTS: Kind = Kind {
    route: "imports/payments",
    fields: PAYMENT_FIELDS,
    aliases: &[],
    objects: &[],
    keyed: &[],
    dates: &["paid_at", "created_at"],
    id_time: "paid_at",
    amounts: &["amount", "refunded_amount"],
    counts: &[],
    words: &["status", "currency"],
    emptiable: &[],
    lists_new: true,
    is_exported_id: |id| id.parse::<PaymentId>().is_ok(),
};

pub static KINDS: &[&Kind] = &[&SUBSCRIPTIONS, &PAYMENTS];
