//! The files of payments and of refunds. Each row says who paid, and for which period.

use std::collections::HashMap;

use actix_web::HttpResponse;
use serde::Serialize;
use serde_json::{Value, json};
use subgate_domain::{AccountName, Payment, PaymentId};
use subgate_store::{Page, Period, Reader, StoreError, Wanted};
use subgate_worker::Worker;

use super::columns::{Column, amount, codes, own, text};
use super::{Exported, Format, download};
use crate::problem::Problem;
use crate::v1::payments::Selection;

/// The members of `details` in which a provider gives its own id for a payment, best first.
const TRANSACTION_IDS: [&str; 4] =
    ["payinID", "payinTrxOperation", "operationId", "transaction_id"];

/// A payment, with its `subscription` and its `period`.
#[derive(Serialize)]
struct PaymentRow(Value);

/// A refund, with the row of its `payment`.
#[derive(Serialize)]
struct RefundRow(Value);

pub(crate) async fn download_payments(
    format: Format,
    selection: Selection,
    worker: Worker,
) -> Result<HttpResponse, Problem> {
    download(format, async move |paging| {
        let page = selection.page(&worker, paging).await?;
        PaymentRow::page(&page, &mut worker.store().read().await?).await
    })
    .await
}

pub(crate) async fn download_refunds(
    format: Format,
    account: Option<AccountName>,
    period: Period,
    worker: Worker,
) -> Result<HttpResponse, Problem> {
    download(format, async move |paging| {
        let mut reader = worker.store().read().await?;
        let page = reader.refunded_payments(account.as_ref(), period, paging).await?;
        RefundRow::page(&page, period, &mut reader).await
    })
    .await
}

impl PaymentRow {
    async fn page(page: &Page<Payment>, reader: &mut Reader) -> Result<Page<Self>, StoreError> {
        let ids = page.data.iter().filter_map(|payment| payment.subscription_id).collect();
        let records = reader.records(&Wanted { ids, ..Wanted::default() }).await?;
        let periods = reader.periods_of_payments(&page.data, &records).await?;
        let payers: HashMap<_, _> =
            records.iter().map(|record| (record.subscription.id, &record.subscription)).collect();
        let row = |payment: &Payment| {
            let mut json = json!(payment);
            json["attention"] = codes(&payment.attention);
            json["period"] = json!(periods.get(&payment.id));
            json["transaction_id"] =
                json!(TRANSACTION_IDS.iter().find_map(|it| payment.details.get(*it)));
            if let Some(payer) = payment.subscription_id.and_then(|id| payers.get(&id)) {
                json["subscription"] = json!({
                    "provider_id": payer.provider_id, "reference": payer.reference,
                    "customer": payer.customer, "plan_name": payer.plan.name,
                });
            }
            Self(json)
        };
        Ok(Page { data: page.data.iter().map(row).collect(), next: page.next.clone() })
    }
}

impl RefundRow {
    /// The refunds of these payments that fall in `period`.
    async fn page(
        payments: &Page<Payment>,
        period: Period,
        reader: &mut Reader,
    ) -> Result<Page<Self>, StoreError> {
        let Page { data: rows, next } = PaymentRow::page(payments, reader).await?;
        let mut data = Vec::new();
        for (payment, row) in payments.data.iter().zip(rows) {
            for refund in payment.refunds.iter().rev().filter(|refund| period.contains(refund.at)) {
                let mut json = json!(refund);
                json["payment"] = row.0.clone();
                data.push(Self(json));
            }
        }
        Ok(Page { data, next })
    }
}

impl Exported for PaymentRow {
    type Id = PaymentId;
    const NAME: &str = "payments";
    const COLUMNS: &[Column] = &[
        own("id", "/id"),
        text("account", "/account"),
        text("provider_id", "/provider_id"),
        own("subscription_id", "/subscription_id"),
        own("status", "/status"),
        text("provider_status", "/provider_status"),
        amount("amount", "/amount"),
        own("currency", "/currency"),
        amount("refunded_amount", "/refunded_amount"),
        own("origin", "/origin"),
        text("reference", "/reference"),
        text("error_code", "/error/code"),
        text("error_message", "/error/message"),
        own("attention", "/attention"),
        own("created_at", "/created_at"),
        own("updated_at", "/updated_at"),
        text("metadata", "/metadata"),
        own("paid_at", "/paid_at"),
        own("period_first_day", "/period/first_day"),
        own("period_last_day", "/period/last_day"),
        text("transaction_id", "/transaction_id"),
        text("capture_id", "/details/capture_id"),
        text("subscription_provider_id", "/subscription/provider_id"),
        text("subscription_reference", "/subscription/reference"),
        text("plan_name", "/subscription/plan_name"),
        text("customer_id", "/subscription/customer/id"),
        text("first_name", "/subscription/customer/first_name"),
        text("last_name", "/subscription/customer/last_name"),
        text("email", "/subscription/customer/email"),
        text("phone", "/subscription/customer/phone"),
        text("document_type", "/subscription/customer/document/type"),
        text("document_number", "/subscription/customer/document/number"),
    ];
}

impl Exported for RefundRow {
    type Id = PaymentId;
    const NAME: &str = "refunds";
    const COLUMNS: &[Column] = &[
        own("id", "/id"),
        text("account", "/payment/account"),
        text("refund_provider_id", "/provider_id"),
        own("status", "/status"),
        amount("amount", "/amount"),
        own("currency", "/payment/currency"),
        own("at", "/at"),
        own("origin", "/origin"),
        text("note", "/note"),
        text("error_code", "/error/code"),
        own("payment_id", "/payment/id"),
        text("payment_provider_id", "/payment/provider_id"),
        amount("payment_amount", "/payment/amount"),
        own("paid_at", "/payment/paid_at"),
        own("period_first_day", "/payment/period/first_day"),
        own("period_last_day", "/payment/period/last_day"),
        text("transaction_id", "/payment/transaction_id"),
        own("subscription_id", "/payment/subscription_id"),
        text("subscription_reference", "/payment/subscription/reference"),
        text("customer_id", "/payment/subscription/customer/id"),
        text("first_name", "/payment/subscription/customer/first_name"),
        text("last_name", "/payment/subscription/customer/last_name"),
        text("email", "/payment/subscription/customer/email"),
        text("phone", "/payment/subscription/customer/phone"),
        text("document_type", "/payment/subscription/customer/document/type"),
        text("document_number", "/payment/subscription/customer/document/number"),
    ];
}
