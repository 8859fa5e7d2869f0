//! The steps of a run that concern money: charges, look-ups and the refund.

use std::time::Instant;

use humantime::format_duration;
use serde::Deserialize;
use serde_json::{Value, json};
use subgate_domain::{
    Amount, CallRecord, Details, Payment, PaymentStatus, ProviderId, RefundStatus, Retry,
};
use subgate_providers::Operation;

use super::assumptions::Check;
use super::run::{Answer, LOOK_UP_EVERY, POLL, Run, call, new_key, note, send};
use super::webhooks::Webhook;
use crate::client::ClientError;
use crate::stdout::print_note;

const OF_A_CHARGE: &[Check] = &[
    Check::Charge,
    Check::SecondCharge,
    Check::RepeatedCharge,
    Check::Capture,
    Check::PaymentWebhook,
    Check::OperationWebhook,
    Check::PaymentLookUp,
    Check::LookUpLag,
    Check::UnknownNumber,
    Check::DeclineCause,
];
const OF_A_REFUND: &[Check] = &[Check::Refund, Check::RefundWebhook, Check::RefundLookUp];

/// The answer of `POST /v1/accounts/NAME/look-up`.
#[derive(Deserialize)]
struct LookUp {
    listed: Option<Listed>,
    /// Neither is set when the provider says that it has no such thing.
    error: Option<String>,
    call: Option<CallRecord>,
}

#[derive(Deserialize)]
struct Listed {
    status: PaymentStatus,
    provider_status: Option<String>,
    amount: Option<Amount>,
    subscription: Option<ProviderId>,
}

/// The answer of `POST /v1/subscriptions/ID/charges/repeat`.
#[derive(Deserialize)]
struct Repeated {
    details: Option<Details>,
    call: Option<CallRecord>,
}

impl LookUp {
    fn http_status(&self) -> Option<u16> {
        Some(self.call.as_ref()?.response.as_ref()?.status)
    }

    fn answer(&self) -> String {
        match (&self.listed, &self.error, self.http_status()) {
            (Some(listed), ..) => format!("the status {}", listed.status),
            (None, None, _) => "\"not listed\"".to_owned(),
            (None, Some(_), Some(status)) => format!("HTTP {status}, which subgate cannot use"),
            (None, Some(error), None) => format!("missing: {error}"),
        }
    }
}

impl Run<'_> {
    pub async fn test_payments(&mut self) -> anyhow::Result<()> {
        let checkout = self.find_checkout().await?;
        let first = self.test_charge(Check::Charge, &new_key()).await?;
        self.test_unknown_number().await?;
        let is_paid = |payment: &Payment| payment.status == PaymentStatus::Succeeded;
        if first.is_some() {
            let key = new_key();
            match self.test_charge(Check::SecondCharge, &key).await?.filter(is_paid) {
                Some(second) => self.test_repeat(&second, &key).await?,
                None => {
                    self.findings.skip(&[Check::RepeatedCharge], "No second charge succeeded.");
                }
            }
        }
        match first.into_iter().chain(checkout).find(is_paid) {
            _ if !self.account.can(Operation::Refund) => {
                self.findings
                    .skip(OF_A_REFUND, "The account does not have `allow_refunds = true`.");
            }
            Some(paid) => self.test_refund(&paid).await?,
            None => self.findings.skip(OF_A_REFUND, "No payment succeeded."),
        }
        Ok(())
    }

    /// The payment that the customer made with the approval.
    async fn find_checkout(&mut self) -> Result<Option<Payment>, ClientError> {
        let route = format!("payments?subscription={}", self.subscription.id);
        let plan = &self.subscription.plan;
        let is_expected =
            self.provider.has(Check::Checkout) && self.webhooks.any_came() && plan.amount.is_some();
        let deadline = Instant::now() + if is_expected { LOOK_UP_EVERY * 3 } else { POLL };
        loop {
            if let Some(payment) = self.list::<Payment>(&route).await?.pop() {
                let seen = format!("{} has the status {}.", payment.provider_id, payment.status);
                self.findings.confirm(Check::Checkout, seen);
                self.webhooks.claim(&payment.provider_id);
                return Ok(Some(payment));
            }
            if Instant::now() >= deadline {
                self.findings.skip(&[Check::Checkout], "No payment came with the approval.");
                return Ok(None);
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Looks up each payment that a webhook names and does not describe, to see if it is ours.
    pub async fn follow_named_payments(&mut self) -> Result<(), ClientError> {
        let Some(field) = self.provider.payment_field else { return Ok(()) };
        while let Some(number) = self.webhooks.next_named(field) {
            let listed = self.follow(&number).await?;
            match listed.map(|listed| listed.subscription) {
                Some(None) => {
                    self.findings.contradict(Check::Checkout, format!("{number} names none."));
                }
                Some(named) if named != self.subscription.provider_id => continue,
                _ => {}
            }
            self.webhooks.claim(&number);
        }
        Ok(())
    }

    /// `None` if no charge was made.
    async fn test_charge(&mut self, check: Check, key: &str) -> anyhow::Result<Option<Payment>> {
        if !self.account.can(Operation::Charge) {
            self.findings.skip(OF_A_CHARGE, "The account makes no charges.");
            return Ok(None);
        }
        let amount = self.amount();
        let currency =
            self.subscription.plan.currency.map(|it| format!(" {it}")).unwrap_or_default();
        if !self.ask(&format!("Debit the customer {amount}{currency}?")).await? {
            self.findings.skip(OF_A_CHARGE, "You chose not to charge.");
            return Ok(None);
        }
        let request = self.client.post(&self.route("/charges")).json(&json!({"amount": amount}));
        let request = request.header("idempotency-key", key);
        let payment: Payment = match call(self.client, request, "payment").await {
            Ok(Answer::Done(payment) | Answer::Failed { made: Some(payment), .. }) => payment,
            Ok(Answer::Failed { cause, made: None }) => {
                self.findings.contradict(check, cause);
                return Ok(None);
            }
            Err(error) if error.code() == Some("not_supported") => {
                self.findings.skip(OF_A_CHARGE, error);
                return Ok(None);
            }
            Err(error) => return Err(error.into()),
        };
        print_note!("Charged {amount} as {}, with the status {}.", payment.id, payment.status);
        self.webhooks.claim(&payment.provider_id);
        self.judge_reply(check, &payment);
        let payment = match payment.status.is_open() && self.account.can(Operation::LookUpPayment) {
            true => self.await_result(payment).await?,
            false => payment,
        };
        match (payment.status, payment.error.as_ref().and_then(|error| error.code.as_ref())) {
            (PaymentStatus::Failed, Some(code)) => {
                self.findings.confirm(Check::DeclineCause, format!("Its code is {code}."));
            }
            (PaymentStatus::Failed, None) => {
                self.findings.contradict(Check::DeclineCause, "A charge failed with no code.");
            }
            _ => {
                let reason =
                    "No charge was declined. Run it again with a customer who has no funds.";
                self.findings.skip(&[Check::DeclineCause], reason);
            }
        }
        Ok(Some(payment))
    }

    fn amount(&self) -> String {
        let planned = self.subscription.plan.amount.map(|amount| amount.to_string());
        self.args.amount.clone().or(planned).unwrap_or_default()
    }

    /// Sends a charge again, as the gateway does with one that a look-up does not list.
    async fn test_repeat(&mut self, paid: &Payment, key: &str) -> anyhow::Result<()> {
        const CHECK: Check = Check::RepeatedCharge;
        if !self.provider.has(CHECK) {
            return Ok(());
        } else if self.args.production {
            self.findings.skip(&[CHECK], "No charge is repeated with `--production`.");
            return Ok(());
        } else if !self.ask("Send that charge again? The provider may debit it twice.").await? {
            self.findings.skip(&[CHECK], "You chose not to repeat a charge.");
            return Ok(());
        }
        let request = self.client.post(&self.route("/charges/repeat"));
        let request =
            request.json(&json!({"amount": self.amount()})).header("idempotency-key", key);
        let Repeated { details, call } = match send(self.client, request).await {
            Err(error) if error.code() == Some("wrong_state") => {
                self.findings.skip(&[CHECK], error);
                return Ok(());
            }
            answer => answer?,
        };
        let status = call.as_ref().and_then(|call| Some(call.response.as_ref()?.status));
        self.look_ups.extend(call);
        let is_same =
            |again: &Details| again.iter().all(|(name, it)| paid.details.get(name) == Some(it));
        match (details, status) {
            (Some(again), _) if is_same(&again) => {
                self.findings.confirm(CHECK, "It got the first answer again.");
            }
            (Some(_), _) => {
                let number = &paid.provider_id;
                let seen = format!(
                    "{number} was accepted again as a new operation. subgate has no payment for \
                     that debit, so refund it at the provider."
                );
                self.findings.contradict(CHECK, seen);
            }
            (None, Some(status @ 400..500)) if !matches!(status, 401 | 403 | 408 | 429) => {
                self.findings.confirm(CHECK, format!("It was refused with HTTP {status}."));
            }
            (None, _) => self.findings.skip(&[CHECK], "No usable answer came."),
        }
        Ok(())
    }

    fn judge_reply(&mut self, check: Check, payment: &Payment) {
        let error = payment.error.as_ref();
        let words = error.into_iter().flat_map(|error| [&error.code, &error.message]).flatten();
        let seen = words
            .fold(format!("Its status was {}", payment.status), |it, word| it + ": " + word)
            + ".";
        let is_refused = payment.status == PaymentStatus::Unknown
            || error.is_some_and(|error| error.retry == Retry::Never);
        // Only a charge in two steps has this, once the first has succeeded.
        let is_authorised = payment.details.contains_key("transaction_id");
        match (is_authorised, payment.status) {
            (true, PaymentStatus::Succeeded) => self.findings.confirm(Check::Capture, &seen),
            (true, _) => self.findings.contradict(Check::Capture, &seen),
            (false, _) if is_refused => return self.findings.contradict(check, seen),
            (false, _) => {}
        }
        self.findings.confirm(check, if is_authorised { "It was authorised." } else { &seen });
    }

    /// Follows a charge that is not settled, by its look-up and by its webhooks.
    async fn await_result(&mut self, payment: Payment) -> Result<Payment, ClientError> {
        let number = &payment.provider_id;
        let listed = self.follow(number).await?;
        if let Some(amount) = listed.as_ref().and_then(|listed| listed.amount)
            && Some(amount) != payment.amount
        {
            let seen = format!("It gives {number} the amount {amount}, which is not the charge's.");
            self.findings.contradict(Check::PaymentLookUp, seen);
        }
        let names_it = |webhook: &Webhook| webhook.mentions(number.as_str());
        if self.expect_webhook(Check::PaymentWebhook, "the charge", names_it).await?
            && self.provider.has(Check::OperationWebhook)
        {
            let is_operation =
                |it: &Webhook| names_it(it) && it.mentions("OPERATION_STATUS_UPDATED");
            self.expect_webhook(Check::OperationWebhook, "the charge's operation", is_operation)
                .await?;
        }
        let request = self.client.post(&format!("payments/{}/refresh", payment.id));
        let payment = match call(self.client, request, "payment").await? {
            Answer::Done(payment) | Answer::Failed { made: Some(payment), .. } => payment,
            Answer::Failed { made: None, .. } => payment,
        };
        print_note!("{} has the status {}.", payment.id, payment.status);
        Ok(payment)
    }

    /// Looks a new payment up until it is settled. `None` if it is never listed.
    async fn follow(&mut self, number: &ProviderId) -> Result<Option<Listed>, ClientError> {
        let (started, deadline) = (Instant::now(), self.deadline());
        let mut missing = None;
        let last = loop {
            let asked_after = started.elapsed();
            let look_up = self.look_up(json!({"payment": number})).await?;
            let is_settled = look_up.listed.as_ref().is_some_and(|it| !it.status.is_open());
            if look_up.listed.is_none() {
                missing = Some((asked_after, look_up.answer()));
            }
            if is_settled || look_up.http_status() == Some(401) || Instant::now() >= deadline {
                break look_up;
            }
            tokio::time::sleep(LOOK_UP_EVERY).await;
        };
        let seen = format!("For {number}, the answer was {}.", last.answer());
        let Some(listed) = last.listed else {
            self.findings.contradict(Check::PaymentLookUp, seen);
            return Ok(None);
        };
        match (listed.amount, &listed.provider_status) {
            (Some(_), _) => self.findings.confirm(Check::PaymentLookUp, seen),
            (None, word) => {
                let word = word.as_deref().unwrap_or_default();
                let seen = format!("It gives {number} the status {word}, and no amount.");
                self.findings.contradict(Check::PaymentLookUp, seen);
            }
        }
        match missing {
            Some((after, answer)) => {
                let after = after.as_secs();
                let seen =
                    format!("{number} was listed late. After {after} s, the answer was {answer}.");
                self.findings.contradict(Check::LookUpLag, seen);
            }
            None => self.findings.confirm(Check::LookUpLag, "The first look-up listed it."),
        }
        Ok(Some(listed))
    }

    async fn test_unknown_number(&mut self) -> Result<(), ClientError> {
        if !self.account.can(Operation::LookUpPayment) {
            return Ok(());
        }
        let look_up = self.look_up(json!({"payment": self.provider.unknown_number})).await?;
        let seen = format!("The answer was {}.", look_up.answer());
        match (&look_up.listed, &look_up.error, look_up.http_status()) {
            (None, None, _) => self.findings.confirm(Check::UnknownNumber, seen),
            // Taking these as "not listed" would hide an outage or a wrong key.
            (_, _, None | Some(401 | 408 | 429 | 500..)) => {
                self.findings.skip(&[Check::UnknownNumber], seen);
            }
            _ => self.findings.contradict(Check::UnknownNumber, seen),
        }
        Ok(())
    }

    async fn test_refund(&mut self, paid: &Payment) -> Result<(), ClientError> {
        let (earlier, deadline) = (self.read_webhooks().await?, self.deadline());
        let route = format!("payments/{}", paid.id);
        let request = self.client.post(&format!("{route}/refunds")).json(&note());
        let request = request.header("idempotency-key", new_key());
        let mut payment: Payment = match call(self.client, request, "payment").await? {
            Answer::Done(payment) => payment,
            Answer::Failed { cause, .. } => {
                self.findings.contradict(Check::Refund, cause);
                return Ok(());
            }
        };
        print_note!("Asked for a refund of {}.", paid.id);
        while payment.refunds.iter().any(|it| it.status <= RefundStatus::Pending)
            && Instant::now() < deadline
        {
            tokio::time::sleep(POLL).await;
            payment = self.get(&route).await?;
        }
        let Some(refund) = payment.refunds.last() else { return Ok(()) };
        let waited = format_duration(self.args.wait);
        match refund.status {
            RefundStatus::Succeeded => self.findings.confirm(Check::Refund, "It succeeded."),
            RefundStatus::Pending => {
                self.findings
                    .skip(OF_A_REFUND, format!("It was accepted, and is pending after {waited}."));
                return Ok(());
            }
            status => {
                self.findings.contradict(Check::Refund, format!("Its status is {status}."));
                return Ok(());
            }
        }
        if let Some(id) =
            refund.provider_id.as_ref().filter(|_| self.provider.has(Check::RefundLookUp))
        {
            self.webhooks.claim(id);
            let look_up = self.look_up(json!({"refund": id})).await?;
            match look_up.listed.as_ref().map(|listed| listed.amount) {
                Some(Some(amount)) => {
                    self.findings.confirm(Check::RefundLookUp, format!("It gives {amount}."))
                }
                Some(None) => self.findings.contradict(Check::RefundLookUp, "It gives no amount."),
                None => {
                    let seen = format!("The answer was {}.", look_up.answer());
                    self.findings.contradict(Check::RefundLookUp, seen);
                }
            }
        }
        let is_new = |webhook: &Webhook| !earlier.contains(&webhook.id);
        self.expect_webhook(Check::RefundWebhook, "the refund", is_new).await?;
        Ok(())
    }

    async fn look_up(&mut self, what: Value) -> Result<LookUp, ClientError> {
        let request = self.client.post(&format!("{}/look-up", self.args.route())).json(&what);
        let look_up: LookUp = send(self.client, request).await?;
        self.look_ups.extend(look_up.call.clone());
        Ok(look_up)
    }
}
