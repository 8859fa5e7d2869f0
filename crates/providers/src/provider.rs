//! The traits that a provider implements. Each default method means "not supported".

use std::sync::Arc;

use async_trait::async_trait;
use jiff::Timestamp;
use jiff::civil::Date;
use subgate_domain::input::{Field, Fields};
use subgate_domain::{
    Amount, ChargeCall, ChargeOrder, ChargeReply, CreateRequest, Created, Details, Failure,
    FailureKind, Mask, MaskedText, Metadata, NotChargeable, Notice, Order, PaymentReport, Phone,
    Plan, ProviderId, Record, Refund, RefundCall, RefundReport, Report, Rules, Status,
    SubscriptionId, Warning,
};
use url::Url;

use crate::charges::{ChargeSupport, NewCharge};
use crate::http::{Call, Client};
use crate::import::Import;

/// A kind of call to a provider.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Create,
    Cancel,
    LookUp,
    LookUpPayment,
    LookUpRefund,
    /// A charge, or its first step.
    Charge,
    Capture,
    Refund,
}

impl Operation {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Create => "create",
            Self::Cancel => "cancel",
            Self::LookUp => "look_up",
            Self::LookUpPayment => "look_up_payment",
            Self::LookUpRefund => "look_up_refund",
            Self::Charge => "charge",
            Self::Capture => "capture",
            Self::Refund => "refund",
        }
    }

    pub(crate) fn is_look_up(self) -> bool {
        matches!(self, Self::LookUp | Self::LookUpPayment | Self::LookUpRefund)
    }

    pub(crate) fn unsupported(self) -> Failure {
        let message = format!("this account has no {} operation", self.as_str());
        Failure::new(FailureKind::NotSent, message)
    }
}

/// Why a webhook is not admitted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// It is not from the provider, or not for this merchant.
    #[error("{0}")]
    Forbidden(&'static str),
    /// It cannot be checked now, so the provider should send it again.
    #[error("{0}")]
    Unavailable(&'static str),
}

/// The content of a simulated webhook, for a trigger.
#[derive(Debug, Clone)]
pub struct Sample {
    pub status: Status,
    pub provider_id: ProviderId,
    pub phone: Option<Phone>,
    pub metadata: Metadata,
    pub now: Timestamp,
}

/// What the body of a refund is written for.
#[derive(Debug, Clone)]
pub struct RefundOrder {
    /// The payment's `provider_id`.
    pub payment: ProviderId,
    /// Our number for the refund.
    pub number: ProviderId,
    pub amount: Amount,
    /// It is the payment's whole amount.
    pub is_whole: bool,
}

/// The body of a refund, or what its amount must be for the provider to take it.
pub type RefundBody = Result<String, &'static str>;

/// The description of one provider: its name, its rules, and how to configure an account.
pub(crate) struct Provider {
    pub name: &'static str,
    /// What holds for all its accounts. The times and `looks_up` are filled in for each.
    pub rules: Rules,
    /// The default of its accounts' `timezone`.
    pub timezone: &'static str,
    /// The terms of a plan that an order with these details leaves out.
    pub unsent_terms: fn(&Plan, &Details) -> Vec<Warning>,
    pub charges: ChargeSupport,
    /// Takes a code in upper case.
    pub error_meaning: fn(&str) -> Option<&'static str>,
    pub import: Import,
    /// Returns `None` only after adding a fault.
    pub configure: fn(&Setup<'_, '_>) -> Option<Parts>,
}

/// One account's settings, with those that all providers share already read.
pub(crate) struct Setup<'s, 'a> {
    pub settings: &'s Fields<'a>,
    pub base_url: Option<&'s Url>,
    /// The `charges` section, if there is one.
    pub charges: Option<&'s Fields<'a>>,
    pub client: &'s Arc<Client>,
}

impl<'a> Setup<'_, 'a> {
    /// A setting that is required unless the account only receives.
    pub fn credential(&self, name: &'static str) -> Field<'a> {
        let field = self.settings.get(name);
        if self.settings.get("base_url").is_present() { field.required() } else { field }
    }
}

/// The implementations that a provider makes for one account.
pub(crate) struct Parts {
    pub webhooks: Box<dyn Webhooks>,
    pub verifier: Option<Box<dyn Verifier>>,
    pub api: Option<Arc<dyn Api>>,
    /// Every setting that was read as a secret. The account fills it in.
    pub secrets: Mask,
}

impl Parts {
    /// `api` is `None` when a credential is missing.
    pub fn new(webhooks: impl Webhooks + 'static, api: Option<impl Api + 'static>) -> Self {
        let api = api.map(|api| Arc::new(api) as _);
        Self { webhooks: Box::new(webhooks), verifier: None, api, secrets: Mask::default() }
    }

    pub fn verified_by(self, verifier: Option<impl Verifier + 'static>) -> Self {
        Self { verifier: verifier.map(|verifier| Box::new(verifier) as _), ..self }
    }
}

/// Parses a provider's webhooks, and formats our answers to them.
pub(crate) trait Webhooks: Send + Sync {
    fn read(&self, body: &[u8]) -> Notice;

    fn sample(&self, sample: &Sample) -> String;

    fn read_sample(&self, body: &[u8]) -> Notice {
        self.read(body)
    }

    /// A body with no secret and no signature. `mask` has the account's secrets.
    fn mask(&self, body: &str, mask: Mask) -> MaskedText {
        mask.apply(body)
    }

    /// The setting without which no webhook can be read, if the account lacks it.
    fn missing_setting(&self) -> Option<&'static str> {
        None
    }

    fn suffix(&self) -> &'static str {
        ""
    }

    fn acknowledgement(&self) -> Option<&'static str> {
        None
    }

    fn refusal(&self, _status: u16, _reason: &str) -> Option<String> {
        None
    }
}

/// The check of a webhook's signature.
#[async_trait]
pub(crate) trait Verifier: Send + Sync {
    async fn verify(&self, signature: Option<&[u8]>, body: &[u8]) -> Result<(), Refusal>;

    /// `None` where the signature is in the body.
    fn header(&self) -> Option<&str> {
        None
    }
}

/// Builds the calls to a provider's API. It does no I/O.
pub(crate) trait Api: Send + Sync {
    fn operations(&self) -> &'static [Operation];

    /// Those that it calls besides the account's `base_url`.
    fn other_urls(&self) -> Vec<&Url> {
        Vec::new()
    }

    /// Fills in what the provider's options say about the customer.
    fn complete_customer(&self, _request: &mut CreateRequest) {}

    /// Checks a request against the provider's limits. It asks for every option, and adds every
    /// fault, before it gives up. An order that is returned despite a fault is dropped.
    fn prepare(&self, request: &CreateRequest, options: &Fields, today: Date) -> Option<Order>;

    fn create(&self, id: SubscriptionId, body: &str, attempt: u32) -> PlannedCall<Created>;

    fn cancel(&self, _id: &ProviderId, _record: &Record) -> PlannedCall<Report> {
        Err(Operation::Cancel.unsupported())
    }

    fn look_up(&self, _id: &ProviderId) -> PlannedCall<Report> {
        Err(Operation::LookUp.unsupported())
    }

    fn look_up_payment(&self, _id: &ProviderId) -> PlannedCall<PaymentReport> {
        Err(Operation::LookUpPayment.unsupported())
    }

    fn look_up_refund(&self, _id: &ProviderId) -> PlannedCall<Refund> {
        Err(Operation::LookUpRefund.unsupported())
    }

    /// Whether anything about this subscription rules out a charge, with charges on or off.
    fn can_charge(&self, _record: &Record) -> Result<(), NotChargeable> {
        Ok(())
    }

    /// As [`Self::prepare`], for a charge. It is called only while charges are on.
    fn prepare_charge(&self, _charge: &NewCharge, _options: &Fields) -> Option<ChargeOrder> {
        None
    }

    fn charge(&self, _call: &ChargeCall) -> PlannedCall<ChargeReply> {
        Err(Operation::Charge.unsupported())
    }

    /// `None` is the provider's own answer that it has no such payment.
    fn look_up_charge(&self, _number: &ProviderId) -> PlannedCall<Option<PaymentReport>> {
        Err(Operation::LookUpPayment.unsupported())
    }

    /// Looks up the payment, which has what the body of its refund needs.
    fn prepare_refund(&self, _refund: &RefundOrder) -> PlannedCall<RefundBody> {
        Err(Operation::Refund.unsupported())
    }

    fn refund(&self, _call: &RefundCall) -> PlannedCall<RefundReport> {
        Err(Operation::Refund.unsupported())
    }

    /// Whether a charge's error code says that the subscription is not active.
    fn means_inactive(&self, _code: &str) -> bool {
        false
    }

    /// Whether the settings say that subgate makes the charges that the provider usually makes.
    fn makes_all_charges(&self) -> bool {
        false
    }

    fn takes_card_token(&self) -> bool {
        false
    }
}

/// A call that is ready to go, or the reason why none can be made.
pub(crate) type PlannedCall<T> = Result<Call<T>, Failure>;
