//! OneKey's calls: their signature, and what their errors mean.

use std::ops::RangeInclusive;

use data_encoding::HEXLOWER;
use jiff::Timestamp;
use jiff::civil::Date;
use subgate_domain::input::{Fields, Object};
use subgate_domain::{
    CreateRequest, Created, Failure, FailureKind, Order, PaymentReport, ProviderId, Record, Refund,
    RefundCall, RefundReport, Report, Secret, Status, SubscriptionId,
};
use url::Url;

use super::reports::{self, STATUSES};
use super::{order, refund};
use crate::hmac_sha256::hmac_sha256;
use crate::http::{Call, Method, Reply, provider_error};
use crate::provider::{Api, PlannedCall};
use crate::wire::{ObjectExt, ParseError};
use crate::{Operation, RefundBody, RefundOrder};

/// Wrong credentials, header, signature and clock. They may come with HTTP 400.
const AUTHENTICATION_CODES: RangeInclusive<i64> = 100..=103;
const ALREADY_CANCELLED: i64 = 421;
const ALREADY_TERMINATED: i64 = 426;

pub struct Merchant {
    pub login: Secret,
    pub secret: Secret,
    pub auth_prefix: String,
    pub notification_url: Option<Url>,
}

impl Merchant {
    /// Old dates are refused, so each attempt is signed anew.
    pub fn sign<T>(&self, call: Call<T>, now: Timestamp) -> Call<T> {
        let date = now.strftime("%Y-%m-%dT%H:%M:%SZ").to_string();
        let message = [&date, self.login.expose(), &call.body].concat();
        let signature =
            Secret::new(HEXLOWER.encode(&hmac_sha256(&self.secret, message.as_bytes())));
        call.header("X-Date", date).credential("X-Login", "", &self.login).credential(
            "Authorization",
            &self.auth_prefix,
            &signature,
        )
    }

    /// Gets one of a `collection`, whose reply repeats its id under `id_name`.
    fn get<T: 'static>(
        &self,
        [collection, id_name]: [&'static str; 2],
        id: &ProviderId,
        read: impl Fn(ProviderId, &Object<'_>) -> Result<T, ParseError> + Send + Sync + 'static,
    ) -> PlannedCall<T> {
        let asked = id.clone();
        let call = Call::new(Method::GET, &["v3", collection, id.as_str()], move |reply| {
            check(reply)?;
            reply.success(|body| match body.id(id_name) {
                Some(named) if named != asked => {
                    Err(ParseError::Unreadable(format!("its {id_name} is not the one asked for")))
                }
                _ => read(asked.clone(), body),
            })
        });
        Ok(self.sign(call, Timestamp::now()))
    }
}

impl Api for Merchant {
    fn operations(&self) -> &'static [Operation] {
        &[
            Operation::Create,
            Operation::Cancel,
            Operation::LookUp,
            Operation::LookUpPayment,
            Operation::LookUpRefund,
            Operation::Refund,
        ]
    }

    fn prepare(&self, request: &CreateRequest, options: &Fields, today: Date) -> Option<Order> {
        order::prepare(request, options, today, self.notification_url.as_ref())
    }

    fn create(&self, id: SubscriptionId, body: &str, _attempt: u32) -> PlannedCall<Created> {
        let call = Call::new(Method::POST, &["v3", "subscriptions"], |reply| {
            check(reply)?;
            reply.success(reports::created)
        });
        Ok(self.sign(call.header("X-Idempotency-Key", id).body(body), Timestamp::now()))
    }

    fn cancel(&self, id: &ProviderId, _record: &Record) -> PlannedCall<Report> {
        let asked = id.clone();
        let call = Call::new(Method::DELETE, &["v3", "subscriptions", id.as_str()], move |reply| {
            let status = ended(reply)?;
            let provider_status = STATUSES.word(status).map(Into::into);
            Ok(Report { provider_status, ..Report::new(asked.clone(), status) })
        });
        Ok(self.sign(call, Timestamp::now()))
    }

    fn look_up(&self, id: &ProviderId) -> PlannedCall<Report> {
        self.get(["subscriptions", "id"], id, reports::subscription)
    }

    fn look_up_payment(&self, id: &ProviderId) -> PlannedCall<PaymentReport> {
        self.get(["deposits", "deposit_id"], id, reports::deposit)
    }

    fn look_up_refund(&self, id: &ProviderId) -> PlannedCall<Refund> {
        self.get(["refunds", "refund_id"], id, reports::refund)
    }

    fn prepare_refund(&self, order: &RefundOrder) -> PlannedCall<RefundBody> {
        let (asked, url) = (order.clone(), self.notification_url.clone());
        self.get(["deposits", "deposit_id"], &order.payment, move |_, deposit| {
            refund::body(&asked, deposit, url.as_ref()).map(Ok)
        })
    }

    fn refund(&self, call: &RefundCall) -> PlannedCall<RefundReport> {
        let post = Call::new(Method::POST, &["v3", "refunds"], |reply| {
            check(reply)?;
            reply.success(refund::accepted)
        });
        let post = post.header("X-Idempotency-Key", &call.number).body(&call.body);
        Ok(self.sign(post, Timestamp::now()))
    }
}

fn code(reply: &Reply) -> Option<i64> {
    reply.find(|body| body.get("code")?.integer())
}

fn ended(reply: &Reply) -> Result<Status, Failure> {
    match code(reply) {
        Some(ALREADY_CANCELLED) => Ok(Status::Cancelled),
        Some(ALREADY_TERMINATED) => Ok(Status::Expired),
        _ => {
            check(reply)?;
            // The reply is `{}`. A page or a message may be a proxy's.
            if reply.body.is_empty() {
                reply.accepted()?
            } else {
                reply.success(|body| {
                    let confirms =
                        matches!(STATUSES.read(body, "status"), Ok((Status::Cancelled, _)));
                    let unconfirmed =
                        || ParseError::Unreadable("it does not confirm the cancel".to_owned());
                    (confirms || reply.message().is_none()).then_some(()).ok_or_else(unconfirmed)
                })?
            }
            Ok(Status::Cancelled)
        }
    }
}

/// Fails if the body is an error, whatever the HTTP status.
fn check(reply: &Reply) -> Result<(), Failure> {
    let error = reply.find(|body| {
        let mut error = provider_error(body, ["code", "description", "details"]);
        let is_described = error.message.is_some();
        let is_onekeys = match error.code.as_deref() {
            code @ Some(_) => is_described || !reply.was_blocked_with(code),
            None => is_described && reply.is_api_error(),
        };
        if !is_onekeys {
            return None;
        }
        error.message = match (error.message.or_else(|| reply.message()), body.text("type")) {
            (Some(description), Some(kind)) => Some(format!("{description} ({kind})")),
            (description, kind) => description.or(kind.map(Into::into)),
        };
        Some(error)
    });
    let Some(error) = error else { return Ok(()) };
    let kind = match (reply.refusal_kind(), code(reply)) {
        (FailureKind::Rejected, Some(401 | 403)) => FailureKind::Misconfigured,
        (FailureKind::Rejected, Some(code)) if AUTHENTICATION_CODES.contains(&code) => {
            FailureKind::Misconfigured
        }
        (FailureKind::Rejected, Some(500 | 503)) => FailureKind::Unknown,
        (kind, _) => kind,
    };
    Err(Failure { kind, error, retry_after: None })
}
