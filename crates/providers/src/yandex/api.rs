//! Yandex Pay's calls: their headers, and the envelope of their replies.

use std::time::Duration;

use jiff::civil::Date;
use subgate_domain::input::{Fields, Object};
use subgate_domain::{
    ChargeCall, ChargeOrder, ChargeReply, CreateRequest, Created, Failure, NotChargeable, Order,
    PaymentReport, ProviderId, Record, RefundCall, RefundReport, Report, Secret, Status,
    SubscriptionId,
};
use uuid::Uuid;

use super::{charge, order, refund, reports};
use crate::charges::{NewCharge, NotListedStatus};
use crate::http::{Call, Method, Reply, provider_error};
use crate::provider::{Api, PlannedCall};
use crate::wire::{ObjectExt, ParseError};
use crate::{Operation, RefundBody, RefundOrder};

const SUBSCRIPTIONS: [&str; 4] = ["api", "merchant", "v1", "subscriptions"];

pub struct Merchant {
    pub api_key: Secret,
    pub timeout: Duration,
    pub not_listed_status: NotListedStatus,
}

impl Merchant {
    /// `request_id` is the idempotency key.
    fn authorise<T>(&self, call: Call<T>, request_id: impl ToString, attempt: u32) -> Call<T> {
        call.header("X-Request-Id", request_id)
            .header("X-Request-Attempt", attempt)
            .header("X-Request-Timeout", self.timeout.as_millis().clamp(1000, 10_000))
            .credential("Authorization", "Api-Key", &self.api_key)
    }

    fn get_order<T>(
        &self,
        id: &ProviderId,
        read: impl Fn(&Reply) -> Result<T, Failure> + Send + Sync + 'static,
    ) -> Call<T> {
        let path = ["api", "merchant", "v1", "orders", id.as_str()];
        self.authorise(Call::new(Method::GET, &path, read), Uuid::new_v4(), 0)
    }
}

impl Api for Merchant {
    fn operations(&self) -> &'static [Operation] {
        &[
            Operation::Create,
            Operation::LookUp,
            Operation::LookUpPayment,
            Operation::Charge,
            Operation::Refund,
        ]
    }

    fn prepare(&self, request: &CreateRequest, options: &Fields, today: Date) -> Option<Order> {
        order::prepare(request, options, today)
    }

    fn create(&self, id: SubscriptionId, body: &str, attempt: u32) -> PlannedCall<Created> {
        let call = Call::new(Method::POST, &SUBSCRIPTIONS, |reply| data(reply, created));
        Ok(self.authorise(call.body(body), id, attempt))
    }

    fn look_up(&self, id: &ProviderId) -> PlannedCall<Report> {
        let asked = id.clone();
        let path = [SUBSCRIPTIONS.as_slice(), &[id.as_str()]].concat();
        let read =
            move |reply: &Reply| data(reply, |data| reports::subscription(asked.clone(), data));
        Ok(self.authorise(Call::new(Method::GET, &path, read), Uuid::new_v4(), 0))
    }

    fn look_up_payment(&self, id: &ProviderId) -> PlannedCall<PaymentReport> {
        let asked = id.clone();
        Ok(self.get_order(id, move |reply| order_in(&asked, reply)))
    }

    fn can_charge(&self, record: &Record) -> Result<(), NotChargeable> {
        record.subscription.reference.as_ref().map(drop).ok_or(NotChargeable::NoReference)
    }

    fn prepare_charge(&self, charge: &NewCharge, options: &Fields) -> Option<ChargeOrder> {
        charge::prepare(charge, options)
    }

    fn charge(&self, call: &ChargeCall) -> PlannedCall<ChargeReply> {
        let (number, attempt) = (call.number.clone(), call.attempt);
        let read = move |reply: &Reply| {
            data(reply, |data| charge::accepted(number.clone(), data).map(Into::into))
                .map_err(|failure| charge::unless_repeated(failure, reply.status, attempt))
        };
        let path = [SUBSCRIPTIONS.as_slice(), &["recur"]].concat();
        let recur = Call::new(Method::POST, &path, read).body(&call.order.body);
        Ok(self.authorise(recur, &call.number, attempt))
    }

    /// `None` allows the charge to be sent again, so a proxy's 404 must not give it.
    fn look_up_charge(&self, number: &ProviderId) -> PlannedCall<Option<PaymentReport>> {
        let (asked, not_listed_status) = (number.clone(), self.not_listed_status);
        Ok(self.get_order(number, move |reply| match order_in(&asked, reply) {
            Err(Failure { error, .. })
                if reply.status == 404
                    && error.code.as_deref() == Some("ORDER_NOT_FOUND_ERROR") =>
            {
                Ok(None)
            }
            Err(_) if not_listed_status.matches(reply, &asked) => Ok(None),
            found => found.map(Some),
        }))
    }

    fn prepare_refund(&self, order: &RefundOrder) -> PlannedCall<RefundBody> {
        let asked = order.clone();
        Ok(self
            .get_order(&order.payment, move |reply| data(reply, |data| refund::body(&asked, data))))
    }

    fn refund(&self, call: &RefundCall) -> PlannedCall<RefundReport> {
        let path = ["api", "merchant", "v2", "orders", call.payment_number.as_str(), "refund"];
        let read = |reply: &Reply| data(reply, refund::accepted).or_else(refund::unless_repeated);
        let post = Call::new(Method::POST, &path, read).body(&call.body);
        Ok(self.authorise(post, &call.number, call.attempt))
    }
}

fn order_in(id: &ProviderId, reply: &Reply) -> Result<PaymentReport, Failure> {
    data(reply, |data| reports::order_with_operations(id.clone(), data))
}

fn created(data: &Object<'_>) -> Result<Created, ParseError> {
    Ok(Created {
        report: Report::new(data.required_id("subscriptionId")?, Status::Pending),
        action_url: data.text("paymentUrl").map(Into::into),
        expires_at: None,
    })
}

/// Reads the envelope's `data`, unless it holds an error.
fn data<T>(
    reply: &Reply,
    read: impl FnOnce(&Object<'_>) -> Result<T, ParseError>,
) -> Result<T, Failure> {
    let error = reply.find(|body| {
        let error = provider_error(body, ["reasonCode", "reason", "details"]);
        let failed = body.text("status").is_some_and(|word| word.eq_ignore_ascii_case("fail"));
        let has_code = reply.status >= 400 && error.code.is_some();
        let has_reason = reply.is_api_error() && error.message.is_some();
        let is_blocked = error.message.is_none() && reply.was_blocked_with(error.code.as_deref());
        ((failed || has_code || has_reason) && !is_blocked).then_some(error)
    });
    match error {
        Some(error) => Err(Failure { kind: reply.refusal_kind(), error, retry_after: None }),
        None => {
            reply.success(|body| read(&body.object("data").ok_or(ParseError::missing("data"))?))
        }
    }
}
