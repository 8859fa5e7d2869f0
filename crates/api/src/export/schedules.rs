//! The file of schedules. An import of it gives another gateway the same coming charges.

use jiff::tz::TimeZone;
use serde::Serialize;
use serde_json::{Value, json};
use subgate_domain::{Record, SubscriptionId};
use subgate_store::Page;
use subgate_worker::{Worker, stored_option};

use super::Exported;
use super::columns::{Column, amount, own, text};

/// A subscription, with its schedule's coming terms under `terms`.
#[derive(Serialize)]
pub(crate) struct ScheduleRow(Value);

impl ScheduleRow {
    pub fn page(Page { data, next }: Page<Record>, worker: &Worker) -> Page<Self> {
        Page { data: data.iter().map(|record| Self::of(record, worker)).collect(), next }
    }

    fn of(record: &Record, worker: &Worker) -> Self {
        let mut json = record.subscription.to_json();
        // A newer file may have removed it since its page was listed.
        let Some(state) = &record.workings.schedule else { return Self(json) };
        let (account, now) = (record.subscription.account.as_str(), worker.now());
        let today = worker.accounts().get(account).map(|account| account.date_at(now));
        let today = today.unwrap_or_else(|| TimeZone::UTC.to_datetime(now).date());
        let (terms, warnings) = (state.exported(), state.export_warnings(today));
        for (name, value) in terms.customer.iter().filter_map(Value::as_object).flatten() {
            let known = &mut json["customer"][name.to_ascii_lowercase()];
            if known.is_null() {
                known.clone_from(value);
            }
        }
        let mut options = terms.options.and_then(|it| it.as_object().cloned()).unwrap_or_default();
        if let Some((name, value)) = stored_option(record) {
            options.entry(name).or_insert(value);
        }
        json["terms"] = json!({
            "next_charge_on": terms.next_charge_on,
            "amount": terms.amount,
            "currency": terms.currency,
            "interval": terms.interval,
            "billing_day": terms.billing_day,
            "ends_on": terms.ends_on,
            "change": terms.change,
            // As text, since a CSV cell would be left empty for an object with no member.
            "change_options": terms.change_options.map(|options| options.to_string()),
            "paused": terms.is_paused.then_some(true),
            "options": options,
            "warning": (!warnings.is_empty()).then(|| warnings.join(". ")),
        });
        Self(json)
    }
}

impl Exported for ScheduleRow {
    type Id = SubscriptionId;
    const NAME: &str = "schedules";
    const COLUMNS: &[Column] = &[
        own("id", "/id"),
        text("account", "/account"),
        text("provider_id", "/provider_id"),
        own("status", "/status"),
        own("triggered", "/triggered"),
        own("schedule_status", "/schedule/status"),
        own("schedule_paused", "/terms/paused"),
        own("next_charge_on", "/terms/next_charge_on"),
        amount("amount", "/terms/amount"),
        own("currency", "/terms/currency"),
        own("interval", "/terms/interval/unit"),
        own("interval_count", "/terms/interval/count"),
        own("billing_day", "/terms/billing_day"),
        own("ends_on", "/terms/ends_on"),
        own("change_on", "/terms/change/from"),
        amount("change_amount", "/terms/change/amount"),
        own("change_interval", "/terms/change/interval/unit"),
        own("change_interval_count", "/terms/change/interval/count"),
        text("change_options", "/terms/change_options"),
        text("options", "/terms/options"),
        text("reference", "/reference"),
        text("phone", "/customer/phone"),
        text("customer_id", "/customer/id"),
        text("provider_customer_id", "/customer/provider_id"),
        text("email", "/customer/email"),
        text("first_name", "/customer/first_name"),
        text("last_name", "/customer/last_name"),
        text("document_type", "/customer/document/type"),
        text("document_number", "/customer/document/number"),
        text("country", "/customer/country"),
        text("plan_name", "/plan/name"),
        text("charge_type", "/details/chargeType"),
        own("created_at", "/created_at"),
        own("stopped_at", "/stopped_at"),
        text("metadata", "/metadata"),
        own("warning", "/terms/warning"),
    ];
}
