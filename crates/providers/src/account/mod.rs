//! [`Account`], through which the other crates use every provider.

mod recording;
mod settings;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use subgate_domain::input::{Faults, Fields};
use subgate_domain::{
    AccountName, ChargeCall, ChargeOrder, ChargeReply, ChargeRequest, ChargeStep, CreateRequest,
    Created, Failure, FailureKind, ImportFormat, ImportRow, MaskedText, NotChargeable, Notice,
    Order, PaymentReport, ProviderId, Record, RecordCalls, Refund, RefundCall, RefundReport,
    Reloadable, Report, Rules, ScheduleRules, SubscriptionId,
};
use url::Url;

use crate::charges::{ChargeSupport, NewCharge};
use crate::http::Client;
use crate::provider::{Api, Parts, Provider};
use crate::terms::START_DATE;
use crate::{CallSubject, Operation, RefundBody, RefundOrder, Refusal, Sample};

/// One merchant account at one provider. It parses webhooks and calls the provider's API.
pub struct Account {
    name: AccountName,
    provider: &'static Provider,
    rules: Rules,
    schedule_rules: ScheduleRules,
    max_calls: usize,
    record_calls: RecordCalls,
    base_url: Option<Url>,
    signature_header: Option<String>,
    client: Reloadable<Client>,
    parts: Reloadable<Parts>,
}

impl Account {
    pub fn name(&self) -> &AccountName {
        &self.name
    }

    pub fn provider(&self) -> &'static str {
        self.provider.name
    }

    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    /// The zone in which the account's dates, such as `plan.start_date`, are meant.
    pub fn timezone(&self) -> &TimeZone {
        &self.schedule_rules.timezone
    }

    pub fn schedule_rules(&self) -> &ScheduleRules {
        &self.schedule_rules
    }

    /// The date in the account's zone.
    pub fn date_at(&self, time: Timestamp) -> Date {
        self.schedule_rules.date_at(time)
    }

    /// How the rows of an import are read, where they are written with no options.
    pub fn import_format(&self, now: Timestamp) -> ImportFormat<'_> {
        let (rules, timezone, statuses) =
            (&self.rules, &self.schedule_rules.timezone, self.provider.import.statuses);
        ImportFormat {
            rules,
            statuses,
            timezone,
            written_in: None,
            date_order: None,
            decimal_mark: None,
            now,
        }
    }

    /// Reads one row of an import. The caller must look at the faults even if it gets a row.
    pub fn read_import(&self, fields: &Fields<'_>, format: &ImportFormat<'_>) -> Option<ImportRow> {
        let mut row = ImportRow::read(fields, format);
        (self.provider.import.complete)(fields, format, row.as_mut());
        let mut row = row?;
        if row.next_charge_on.is_none() && row.schedule.options_json().is_some() {
            fields.get("options").warn("are left out, because the row makes no schedule");
        }
        row.provider_id =
            self.provider.import.ids.read(&row.provider_id, &fields.get("provider_id"))?;
        Some(row)
    }

    /// As [`Self::read_import`], for one row of the provider's report of payments.
    pub fn read_payment_row(
        &self,
        fields: &Fields<'_>,
        format: &ImportFormat<'_>,
    ) -> Option<PaymentReport> {
        let import = &self.provider.import;
        let mut row = PaymentReport::read_row(fields, format, import.payment_statuses)?;
        (import.complete_payment)(fields, &mut row);
        let named = fields.get("subscription_provider_id");
        row.subscription = row.subscription.and_then(|id| import.ids.read(&id, &named));
        Some(row)
    }

    /// A subscription's id from a file, as the provider writes it. `None` if it cannot be one.
    pub fn imported_id(&self, id: &ProviderId) -> Option<ProviderId> {
        self.provider.import.ids.of(id)
    }

    /// How many calls to the provider may be in flight at once.
    pub fn max_calls(&self) -> usize {
        self.max_calls
    }

    /// False for every operation on an account that only receives.
    pub fn can(&self, operation: Operation) -> bool {
        let is_off = match operation {
            Operation::Charge => self.rules.charges.is_none(),
            Operation::Refund => !self.rules.allow_refunds,
            _ => false,
        };
        !is_off && self.offers(operation)
    }

    /// As [`Self::can`], whether or not the settings have switched the operation on.
    pub fn offers(&self, operation: Operation) -> bool {
        self.api().is_some_and(|api| api.operations().contains(&operation))
    }

    pub fn operations(&self) -> impl Iterator<Item = Operation> {
        let offered = self.api().map_or(&[][..], |api| api.operations());
        offered.iter().copied().filter(|operation| self.can(*operation))
    }

    /// The hosts that it calls.
    pub fn hosts(&self) -> BTreeSet<String> {
        let api = self.api();
        let urls = self.base_url.iter().chain(api.iter().flat_map(|api| api.other_urls()));
        urls.filter_map(Url::host_str).map(str::to_owned).collect()
    }

    pub fn takes_card_token(&self) -> bool {
        self.parts.get().api.as_ref().is_some_and(|api| api.takes_card_token())
    }

    /// Whether [`Self::verify`] checks a signature.
    pub fn signs_webhooks(&self) -> bool {
        self.parts.get().verifier.is_some()
    }

    /// The setting without which no webhook can be read, if the account lacks it.
    pub fn missing_webhook_setting(&self) -> Option<&'static str> {
        self.parts.get().webhooks.missing_setting()
    }

    /// What the provider appends to the webhook URL that it was given.
    pub fn webhook_suffix(&self) -> &'static str {
        self.parts.get().webhooks.suffix()
    }

    /// The JSON body that the provider wants with a 200.
    pub fn acknowledgement(&self) -> Option<&'static str> {
        self.parts.get().webhooks.acknowledgement()
    }

    /// The JSON body that the provider wants with any other HTTP status.
    pub fn refusal(&self, status: u16, reason: &str) -> Option<String> {
        self.parts.get().webhooks.refusal(status, reason)
    }

    /// The header whose value [`Self::verify`] needs.
    pub fn signature_header(&self) -> Option<&str> {
        self.signature_header.as_deref()
    }

    pub async fn verify(&self, signature: Option<&[u8]>, body: &[u8]) -> Result<(), Refusal> {
        match &self.parts.get().verifier {
            Some(verifier) => verifier.verify(signature, body).await,
            None => Ok(()),
        }
    }

    /// Parses a webhook. It needs no header and checks no expiry, so a stored body can be replayed.
    pub fn read(&self, body: &[u8]) -> Notice {
        self.parts.get().webhooks.read(body)
    }

    /// A webhook's body, fit to be shown to others.
    pub fn mask_webhook(&self, body: &str) -> MaskedText {
        let parts = self.parts.get();
        parts.webhooks.mask(body, parts.secrets.clone())
    }

    /// A body such as the provider would send, for [`Self::read_sample`].
    pub fn sample(&self, sample: &Sample) -> Bytes {
        self.parts.get().webhooks.sample(sample).into()
    }

    /// `Unrecognised` where the provider has no word for the sample's status.
    pub fn read_sample(&self, body: &[u8]) -> Notice {
        self.parts.get().webhooks.read_sample(body)
    }

    /// Fills in what the request's options say about the customer. Call it before [`Self::prepare`].
    pub fn complete_customer(&self, request: &mut CreateRequest<'_>) {
        if let Some(api) = self.api() {
            api.complete_customer(request);
        }
    }

    /// Checks a request against the provider's limits and writes its body. Returns `None` only
    /// after adding a fault; the caller must look at the faults and warnings either way.
    pub fn prepare(
        &self,
        request: &CreateRequest<'_>,
        today: Date,
        faults: &Faults,
    ) -> Option<Order> {
        let Some(api) = self.api() else {
            faults.add("account", "only receives webhooks: it has no base_url");
            return None;
        };
        let order = request.options.section(|options| api.prepare(request, options, today))?;
        for term in (self.provider.unsent_terms)(&request.plan, &order.details) {
            // A provider that is sent no date starts today anyway.
            if term.field != START_DATE || request.plan.start_date != Some(today) {
                faults.warn(&term.field, term.message);
            }
        }
        Some(order)
    }

    /// Sends an [`Order`]'s body. `id` gives the idempotency key, and `attempt` counts from 0.
    pub async fn create(
        &self,
        id: SubscriptionId,
        body: &str,
        attempt: u32,
    ) -> Result<Created, Failure> {
        self.call(Operation::Create, CallSubject::Subscription(id), |api| {
            api.create(id, body, attempt)
        })
        .await
    }

    /// The report names the subscription that was stopped, which may have ended earlier.
    pub async fn cancel(&self, record: &Record) -> Result<Report, Failure> {
        let id = record.subscription.provider_id.as_ref();
        let id = id.ok_or_else(|| Failure::new(FailureKind::NotSent, "it has no provider id"))?;
        let subject = CallSubject::Subscription(record.subscription.id);
        self.call(Operation::Cancel, subject, |api| api.cancel(id, record)).await
    }

    /// The report's status is `unknown` if the provider's word is not one that we know.
    pub async fn look_up(&self, id: &ProviderId) -> Result<Report, Failure> {
        self.call(Operation::LookUp, CallSubject::ProviderId(id.clone()), |api| api.look_up(id))
            .await
    }

    pub async fn look_up_payment(&self, id: &ProviderId) -> Result<PaymentReport, Failure> {
        let subject = CallSubject::Payment(id.clone());
        self.call(Operation::LookUpPayment, subject, |api| api.look_up_payment(id)).await
    }

    pub async fn look_up_refund(&self, id: &ProviderId) -> Result<Refund, Failure> {
        self.call(Operation::LookUpRefund, CallSubject::Unknown, |api| api.look_up_refund(id)).await
    }

    /// Whether subgate may charge this subscription at all. Its status is not looked at.
    pub fn can_charge(&self, record: &Record) -> Result<(), NotChargeable> {
        if self.provider.charges == ChargeSupport::None {
            return Err(NotChargeable::ByProvider);
        }
        match self.api().map_or(Err(NotChargeable::Off), |api| api.can_charge(record)) {
            Err(NotChargeable::ByProvider) => Err(NotChargeable::ByProvider),
            _ if self.rules.charges.is_none() => Err(NotChargeable::Off),
            verdict => verdict,
        }
    }

    /// As [`Self::prepare`], for the first call of a charge. `number` is our order number.
    pub fn prepare_charge(
        &self,
        request: &ChargeRequest<'_>,
        record: &Record,
        number: &ProviderId,
        today: Date,
        faults: &Faults,
    ) -> Option<ChargeOrder> {
        let Some(api) = self.api().filter(|_| self.rules.charges.is_some()) else {
            faults.add("account", "has no charges section in its settings");
            return None;
        };
        let charge = NewCharge { request, record, number, today, faults };
        request.options.section(|options| api.prepare_charge(&charge, options))
    }

    /// Makes one call of a charge. It is never repeated here.
    pub async fn charge(&self, call: &ChargeCall) -> Result<ChargeReply, Failure> {
        let is_capture = call.order.step == ChargeStep::Capture;
        let operation = if is_capture { Operation::Capture } else { Operation::Charge };
        self.call(operation, CallSubject::Payment(call.number.clone()), |api| api.charge(call))
            .await
    }

    /// Whether the provider refused a charge because it has the subscription as not active.
    pub fn found_inactive(&self, failure: &Failure) -> bool {
        let code = failure.error.code.as_deref();
        self.api().zip(code).is_some_and(|(api, code)| api.means_inactive(code))
    }

    /// `None` if the provider answers that it has no payment with this order number. That is proof
    /// only where [`subgate_domain::ChargeRules::resends`].
    pub async fn look_up_charge(
        &self,
        number: &ProviderId,
    ) -> Result<Option<PaymentReport>, Failure> {
        let subject = CallSubject::Payment(number.clone());
        self.call(Operation::LookUpPayment, subject, |api| api.look_up_charge(number)).await
    }

    /// Whether it has a call that changes nothing.
    pub fn can_check(&self) -> bool {
        self.can(Operation::LookUp) || self.can(Operation::LookUpPayment)
    }

    /// Makes one look-up, to see whether the provider accepts the credentials. It asks about
    /// `subscription` if it can, and otherwise about an id that is not in use.
    pub async fn check(&self, subscription: Option<&ProviderId>) -> Result<(), Failure> {
        let unused: ProviderId = "1".parse().expect("a digit is an id");
        let failure = match self.can(Operation::LookUp) {
            true => self.look_up(subscription.unwrap_or(&unused)).await.err(),
            false => self.look_up_charge(&unused).await.err(),
        };
        // A provider that answers "no such thing" has accepted the credentials.
        failure.filter(|failure| failure.kind != FailureKind::Rejected).map_or(Ok(()), Err)
    }

    /// Looks up the payment, and writes the body of its refund. Nothing changes at the provider.
    pub async fn prepare_refund(&self, order: &RefundOrder) -> Result<RefundBody, Failure> {
        let subject = CallSubject::Payment(order.payment.clone());
        self.call(Operation::LookUpPayment, subject, |api| api.prepare_refund(order)).await
    }

    /// Makes one call of a refund. It is never repeated here.
    pub async fn refund(&self, call: &RefundCall) -> Result<RefundReport, Failure> {
        let subject = CallSubject::Payment(call.payment_number.clone());
        self.call(Operation::Refund, subject, |api| api.refund(call)).await
    }

    fn api(&self) -> Option<Arc<dyn Api>> {
        self.base_url.as_ref().and(self.parts.get().api.clone())
    }
}

impl fmt::Debug for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Account")
            .field("name", &self.name)
            .field("provider", &self.provider.name)
            .finish_non_exhaustive()
    }
}
