//! Monnet's calls: their token, and what their replies mean.

use data_encoding::HEXLOWER;
use jiff::civil::Date;
use sha2::{Digest, Sha512};
use subgate_domain::input::{Fault, Fields, Json, Object};
use subgate_domain::{
    ChargeCall, ChargeOrder, ChargeReply, CreateRequest, Created, Failure, FailureKind,
    NotChargeable, Order, PaymentReport, ProviderError, ProviderId, Record, Report, Secret, Status,
    SubscriptionId,
};
use url::Url;

use super::charge;
use super::order::{self, Body, Terms};
use super::settings::Merchant;
use super::values::{STATUSES, charge_type};
use crate::Operation;
use crate::charges::NewCharge;
use crate::http::{Call, Method, Reply};
use crate::provider::{Api, PlannedCall};
use crate::wire::{ObjectExt, ParseError, WordMap, to_json, with_object};

impl Merchant {
    /// Signs a body with the token that is made from its own fields.
    fn post<T: 'static>(
        &self,
        path: &[&str],
        body: &str,
        read: fn(&Object<'_>) -> Result<T, ParseError>,
    ) -> PlannedCall<T> {
        let token = with_object(body.as_bytes(), |body| Ok(self.token(body))).ok().flatten();
        let token = token.ok_or_else(|| not_sent("the body is not one of Monnet's"))?;
        let call = Call::new(Method::POST, path, move |reply| match refusal(reply) {
            Some(failure) => Err(failure),
            None => reply.success(read),
        });
        Ok(call.credential("Authorization", "Bearer", &token).body(body))
    }

    fn token(&self, body: &Object<'_>) -> Option<Secret> {
        let terms = body.object("subscriptionDetails")?;
        let signed = [
            body.text("merchantId")?,
            terms.text("type")?,
            terms.text("customerId")?,
            terms.text("processorCode")?,
            self.key_payin.expose().into(),
        ];
        Some(Secret::new(HEXLOWER.encode(&Sha512::digest(signed.concat()))))
    }
}

impl Api for Merchant {
    fn operations(&self) -> &'static [Operation] {
        match self.charges {
            Some(_) => {
                &[Operation::Create, Operation::Cancel, Operation::Charge, Operation::LookUpPayment]
            }
            None => &[Operation::Create, Operation::Cancel],
        }
    }

    fn other_urls(&self) -> Vec<&Url> {
        self.charges.iter().flat_map(|it| [&it.base_url, &it.status_url]).collect()
    }

    fn complete_customer(&self, request: &mut CreateRequest) {
        order::complete_customer(request);
    }

    fn prepare(&self, request: &CreateRequest, options: &Fields, _today: Date) -> Option<Order> {
        order::prepare(self, request, options)
    }

    fn create(&self, _id: SubscriptionId, body: &str, _attempt: u32) -> PlannedCall<Created> {
        self.post(&["api", "v1", "subscription"], body, created)
    }

    fn cancel(&self, _id: &ProviderId, record: &Record) -> PlannedCall<Report> {
        let customer_id =
            record.provider_customer_id().or_else(|| order::customer_id(record.phone()?));
        let (customer_id, written) = customer_id
            .zip(record.workings.charge_type.as_deref())
            .ok_or_else(|| not_sent("a cancel needs the customerId and the charge type"))?;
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

    fn can_charge(&self, record: &Record) -> Result<(), NotChargeable> {
        charge::can_charge(self.charges.as_ref(), record)
    }

    fn makes_all_charges(&self) -> bool {
        self.charges.as_ref().is_some_and(|settings| settings.recurrent)
    }

    fn prepare_charge(&self, charge: &NewCharge, options: &Fields) -> Option<ChargeOrder> {
        charge::prepare(self, self.charges.as_ref()?, charge, options)
    }

    fn charge(&self, call: &ChargeCall) -> PlannedCall<ChargeReply> {
        let settings = self.charges.as_ref().ok_or_else(|| Operation::Charge.unsupported())?;
        Ok(charge::send(settings, call))
    }

    fn look_up_charge(&self, number: &ProviderId) -> PlannedCall<Option<PaymentReport>> {
        let settings =
            self.charges.as_ref().ok_or_else(|| Operation::LookUpPayment.unsupported())?;
        Ok(charge::look_up(self, settings, number))
    }

    fn means_inactive(&self, code: &str) -> bool {
        code == "0044"
    }

    /// A payment that is not listed may only be late, so the look-up is tried again.
    fn look_up_payment(&self, id: &ProviderId) -> PlannedCall<PaymentReport> {
        let absent = || Failure::new(FailureKind::Unknown, "Monnet does not list the payment");
        Ok(self.look_up_charge(id)?.and_then(move |found| found.ok_or_else(absent)))
    }
}

fn not_sent(cause: &str) -> Failure {
    Failure::new(FailureKind::NotSent, cause)
}

/// In a reply with no error code, an id means that it exists, even with a status that we do not know.
fn created(body: &Object<'_>) -> Result<Created, ParseError> {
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

fn cancelled(body: &Object<'_>) -> Result<Report, ParseError> {
    let (status, word) = STATUSES.read(body, "status")?;
    if !status.is_ended() {
        return Err(ParseError::Unrecognised(format!("it says that the subscription is {word}")));
    }
    let report = Report::new(body.required_id("subscriptionId")?, status);
    Ok(Report { provider_status: Some(word), ..report })
}

/// `errorCode` is optional. Where there is one it decides, since no error's HTTP status is documented.
fn refusal(reply: &Reply) -> Option<Failure> {
    let error = reply.find(|body| {
        let details = body.get("errorFieldDetails").and_then(Json::list).unwrap_or_default();
        let error = ProviderError {
            code: body.text("errorCode").map(Into::into),
            message: body.text("errorMessage").map(Into::into),
            fields: details.into_iter().filter_map(field_detail).collect(),
        };
        let succeeded = reply.status < 300 && body.id("subscriptionId").is_some();
        let explains = error.message.is_some() || !error.fields.is_empty();
        (error.code.is_some() || explains && !succeeded).then_some(error)
    })?;
    let code = error.code.as_deref().map(str::to_ascii_uppercase);
    let is_foreign = error.code.as_deref().is_some_and(|code| reply.is_foreign(code));
    let kind = match (reply.status, code.as_deref()) {
        (500.., _) | (_, Some("B500")) => FailureKind::Unknown,
        (_, Some("E401" | "B401" | "B402" | "B404")) => FailureKind::Misconfigured,
        (_, Some(_)) if !is_foreign => FailureKind::Rejected,
        (_, Some(_)) if reply.was_blocked() => FailureKind::Misconfigured,
        (_, Some(_)) => reply.refusal_kind(),
        (_, None) => error.message.as_deref().and_then(listed).unwrap_or(reply.refusal_kind()),
    };
    Some(Failure { kind, error, retry_after: None })
}

/// The kind of a message that the page lists beside a code that is not a plain refusal.
fn listed(message: &str) -> Option<FailureKind> {
    const MESSAGES: WordMap<FailureKind> = WordMap(&[
        ("Unauthorized request", FailureKind::Misconfigured),
        ("The merchant does not exists", FailureKind::Misconfigured),
        ("The merchant does not contain the correct country settings", FailureKind::Misconfigured),
        (
            "The merchant does not contain the correct processor settings",
            FailureKind::Misconfigured,
        ),
        ("Internal error", FailureKind::Unknown),
    ]);
    MESSAGES.meaning(message)
}

fn field_detail(detail: Json<'_>) -> Option<Fault> {
    let detail = detail.object()?;
    // The page's table spells it `fleld`, and its example `field`.
    let field = detail.text("field").or_else(|| detail.text("fleld")).unwrap_or_default();
    Some(Fault::new(field, detail.text("errorMessage").unwrap_or_default()))
}
