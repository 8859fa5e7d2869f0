//! Monnet's calls: their token, and what their replies mean.

use data_encoding::HEXLOWER;
use jiff::civil::Date;
use sha2::{Digest, Sha512};
use subgate_domain::input::{Fault, Fields, Json, Object};
use subgate_domain::{
    CreateRequest, Created, Failure, FailureKind, Order, ProviderError, ProviderId, Record, Report,
    Secret, Status, SubscriptionId,
};

use super::order::{self, Body, Terms};
use super::{STATUSES, charge_type};
use crate::Operation;
use crate::http::{Call, Method, Reply};
use crate::provider::{Api, Planned};
use crate::wire::{Members, Misread, to_json, with_object};

pub struct Merchant {
    pub id: i64,
    pub key_payin: Secret,
    pub processor_code: String,
}

impl Merchant {
    /// Signs a body with the token that is made from its own fields.
    fn post<T: 'static>(
        &self,
        path: &[&str],
        body: &str,
        read: fn(&Object<'_>) -> Result<T, Misread>,
    ) -> Planned<T> {
        let token = with_object(body.as_bytes(), |body| Ok(self.token(body))).ok().flatten();
        let token = token.ok_or_else(|| not_sent("the body is not one of Monnet's"))?;
        let call = Call::new(Method::POST, path, move |reply| match refusal(reply) {
            Some(failure) => Err(failure),
            // Which HTTP status goes with which error is not documented: only a code is a no.
            None => reply.success(read).map_err(|f| Failure { kind: FailureKind::Unknown, ..f }),
        });
        Ok(call.credential("Authorization", "Bearer", &token).body(body))
    }

    fn token(&self, body: &Object<'_>) -> Option<String> {
        let terms = body.object("subscriptionDetails")?;
        let signed = [
            body.text("merchantId")?,
            terms.text("type")?,
            terms.text("customerId")?,
            terms.text("processorCode")?,
            self.key_payin.expose().into(),
        ];
        Some(HEXLOWER.encode(&Sha512::digest(signed.concat())))
    }
}

impl Api for Merchant {
    fn operations(&self) -> &'static [Operation] {
        &[Operation::Create, Operation::Cancel]
    }

    fn prepare(&self, request: &CreateRequest, options: &Fields, _today: Date) -> Option<Order> {
        order::prepare(self, request, options)
    }

    fn create(&self, _id: SubscriptionId, body: &str, _attempt: u32) -> Planned<Created> {
        self.post(&["api", "v1", "subscription"], body, created)
    }

    fn cancel(&self, _id: &ProviderId, record: &Record) -> Planned<Report> {
        let customer_id = record.phone().and_then(order::customer_id);
        let (customer_id, written) = customer_id
            .zip(record.workings.charge_type.as_deref())
            .ok_or_else(|| not_sent("a cancel needs the mobile number and the charge type"))?;
        let terms = Terms {
            charge_type: &charge_type(written),
            device: None,
            customer_id,
            processor_code: &self.processor_code,
            recurrence: None,
        };
        let body = Body { merchant_id: self.id, subscription_details: terms, metadata: Vec::new() };
        self.post(&["api", "v1", "subscription", "cancel"], &to_json(&body), cancelled)
    }
}

fn not_sent(cause: &str) -> Failure {
    Failure::new(FailureKind::NotSent, cause)
}

/// In a reply with no error code, an id means that it exists, even with a status that we do not know.
fn created(body: &Object<'_>) -> Result<Created, Misread> {
    let provider_status = body.word("status");
    let status = provider_status.as_deref().and_then(|word| STATUSES.meaning(word));
    let report =
        Report::new(body.required_id("subscriptionId")?, status.unwrap_or(Status::Pending));
    Ok(Created {
        report: Report { provider_status, ..report },
        action_url: body.text("deepLink").map(Into::into),
        expires_at: None,
    })
}

fn cancelled(body: &Object<'_>) -> Result<Report, Misread> {
    let (status, word) = STATUSES.read(body, "status")?;
    if !status.is_ended() {
        return Err(Misread::Unrecognised(format!("it says that the subscription is {word}")));
    }
    let report = Report::new(body.required_id("subscriptionId")?, status);
    Ok(Report { provider_status: Some(word), ..report })
}

fn refusal(reply: &Reply) -> Option<Failure> {
    let error = reply.find(|body| {
        let details = body.get("errorFieldDetails").and_then(Json::list).unwrap_or_default();
        Some(ProviderError {
            code: Some(body.text("errorCode")?.into()),
            message: body.text("errorMessage").map(Into::into),
            fields: details.into_iter().filter_map(field_detail).collect(),
        })
    })?;
    let kind = match (reply.status, error.code.as_deref()?.to_ascii_uppercase().as_str()) {
        (500.., _) | (_, "B500") => FailureKind::Unknown,
        (_, "E401" | "B401" | "B402" | "B404") => FailureKind::Misconfigured,
        _ => FailureKind::Rejected,
    };
    Some(Failure { kind, error, retry_after: None })
}

fn field_detail(detail: Json<'_>) -> Option<Fault> {
    let detail = detail.object()?;
    // The page's table spells it `fleld`, and its example `field`.
    let field = detail.text("field").or_else(|| detail.text("fleld")).unwrap_or_default();
    Some(Fault::new(field, detail.text("errorMessage").unwrap_or_default()))
}
