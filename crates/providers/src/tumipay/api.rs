//! TumiPay's calls: their headers and their replies.

use jiff::civil::Date;
use serde_json::json;
use subgate_domain::input::{Fields, Object};
use subgate_domain::{
    ChargeCall, ChargeOrder, ChargeReply, ChargeStep, CreateRequest, Created, Failure, Order,
    ProviderId, Record, Report, Secret, Status, SubscriptionId,
};
use uuid::Uuid;

use super::errors::check;
use super::{charge, order};
use crate::Operation;
use crate::charges::NewCharge;
use crate::http::{Call, Method, Reply};
use crate::provider::{Api, PlannedCall};
use crate::wire::{ObjectExt, ParseError};

pub struct Merchant {
    pub id: Secret,
    pub token: Secret,
    /// The username and password, encoded.
    pub basic: Secret,
    pub charges: Option<charge::Settings>,
}

impl Merchant {
    /// `request_id` is for tracking only: it does not make a repeat safe.
    fn authorise<T>(&self, call: Call<T>, request_id: impl ToString) -> Call<T> {
        call.credential("X-Merchant-ID", "", &self.id)
            .header("X-Request-ID", request_id)
            .credential("Token-Top", "", &self.token)
            .credential("Authorization", "Basic", &self.basic)
            .secret_member("token")
    }
}

impl Api for Merchant {
    fn operations(&self) -> &'static [Operation] {
        match self.charges {
            Some(_) => {
                &[Operation::Create, Operation::Cancel, Operation::Charge, Operation::Capture]
            }
            None => &[Operation::Create, Operation::Cancel],
        }
    }

    fn takes_card_token(&self) -> bool {
        true
    }

    fn prepare(&self, request: &CreateRequest, options: &Fields, today: Date) -> Option<Order> {
        order::prepare(request, options, today)
    }

    fn create(&self, id: SubscriptionId, body: &str, _attempt: u32) -> PlannedCall<Created> {
        let call = Call::new(Method::POST, &["api", "subscription", "card"], |reply| {
            check(reply, Operation::Create)?;
            reply.success(created)
        });
        Ok(self.authorise(call.body(body), id))
    }

    fn cancel(&self, id: &ProviderId, _record: &Record) -> PlannedCall<Report> {
        let asked = id.clone();
        let path = ["api", "subscription", "card", "cancel"];
        let call = Call::new(Method::POST, &path, move |reply| {
            let provider_status = Some(cancelled(reply)?);
            Ok(Report { provider_status, ..Report::new(asked.clone(), Status::Cancelled) })
        });
        Ok(self.authorise(call.body(json!({"subscription_id": id}).to_string()), Uuid::new_v4()))
    }

    fn prepare_charge(&self, charge: &NewCharge, options: &Fields) -> Option<ChargeOrder> {
        charge::prepare(self.charges.as_ref()?, charge, options)
    }

    fn charge(&self, call: &ChargeCall) -> PlannedCall<ChargeReply> {
        let settings = self.charges.as_ref().ok_or_else(|| Operation::Charge.unsupported())?;
        let request_id = match call.order.step {
            ChargeStep::Capture => format!("{}-capture", call.number),
            _ => call.number.to_string(),
        };
        Ok(self.authorise(charge::send(settings, call)?, request_id))
    }
}

fn created(body: &Object<'_>) -> Result<Created, ParseError> {
    let id = body.object("data").unwrap_or_default().required_id("subscription_id")?;
    let report = Report { provider_status: body.word("code"), ..Report::new(id, Status::Active) };
    Ok(Created { report, action_url: None, expires_at: None })
}

/// The code that says so.
fn cancelled(reply: &Reply) -> Result<String, Failure> {
    let code = reply.find(|body| body.word("code")).map(|code| code.to_ascii_uppercase());
    if code.as_deref() == Some("ALREADY_CANCELLED") {
        return Ok("ALREADY_CANCELLED".to_owned());
    }
    check(reply, Operation::Cancel)?;
    reply.success(|_| match code.as_deref() {
        Some(code @ "SUCCESS") => Ok(code.to_owned()),
        other => Err(ParseError::unknown("code", other)),
    })
}
