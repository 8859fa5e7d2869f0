//! Refunds and chargebacks, and the promise that the totals equal both the list and the ledger.

use jiff::ToSpan;
use rust_decimal::Decimal;
use subgate_domain::{Actor, Amount, Payment, PaymentCorrection, PaymentStatus, Total};
use subgate_store::{Paging, PaymentFilter, Period};
use subgate_testkit::sandbox::{self, Action, Operation, Provider, Script};

use super::world::{World, account_name};

/// Collected, refunded, charged back, and failed.
type Sums = [Decimal; 4];

fn decimal(amount: Option<Amount>) -> Decimal {
    amount.map_or(Decimal::ZERO, Amount::decimal)
}

impl World {
    /// A customer gets back some or all of their newest payment, or their bank takes it back.
    pub fn return_money(&mut self) {
        let index = self.random.usize(..self.customers.len());
        let customer = self.customers[index].provider_id.clone();
        let mut known = self.sandbox.subscription(&customer).unwrap().payments.into_iter();
        let Some(newest) = known.rfind(|it| it.status == sandbox::PaymentStatus::Succeeded) else {
            return;
        };
        let filter =
            PaymentFilter { provider_id: newest.id.parse().ok(), ..PaymentFilter::default() };
        let payment = self.renewals(filter).pop();
        let is_quiet = |it: &Payment| it.attention.is_empty() && it.open_refund().is_none();
        let Some(payment) =
            payment.filter(|it| it.status == PaymentStatus::Succeeded && is_quiet(it))
        else {
            return;
        };
        let is_whole = self.chance(30) || self.provider == Provider::Monnet;
        if self.chance(20) {
            self.note("chargeback", &payment.provider_id);
            self.chargebacks.push(payment.provider_id.to_string());
            self.correct(payment, PaymentStatus::ChargedBack);
        } else if self.provider == Provider::Yandex {
            self.refund(payment, is_whole);
        } else if self
            .play(&customer, if is_whole { Action::Refund } else { Action::PartialRefund })
        {
            self.note("refund at the provider", (&payment.provider_id, is_whole));
            self.correct_from_ledger(payment);
        }
    }

    fn refund(&mut self, payment: Payment, is_whole: bool) {
        let scripts = [Script::HangUp, Script::answer(504, ""), Script::decline()];
        let script = scripts.get(self.random.usize(..5)).cloned();
        let key = format!("refund-{}", self.story.len());
        self.note("refund", (&payment.provider_id, is_whole, &script));
        if let Some(script) = script {
            self.sandbox.script(self.provider, Operation::Refund, script, 1).unwrap();
        }
        let amount = "7".parse().ok().filter(|_| !is_whole);
        for _ in 0..2 {
            let request = (payment.clone(), Some(key.as_str()));
            drop(
                self.ask(async |it| {
                    it.refund(request.0, amount, None, request.1, Actor::Api).await
                }),
            );
        }
    }

    /// A person records what the provider's panel shows.
    pub fn correct_from_ledger(&mut self, payment: Payment) {
        let is_whole = self.credited(&payment) == decimal(payment.amount);
        self.correct(
            payment,
            if is_whole { PaymentStatus::Refunded } else { PaymentStatus::Succeeded },
        );
    }

    fn correct(&mut self, payment: Payment, status: PaymentStatus) {
        let refunded_amount = self.credited(&payment).to_string().parse().ok();
        let correction = PaymentCorrection { status, refunded_amount, note: "Seen.".to_owned() };
        self.ask(async |worker| worker.correct_payment(payment, correction, Actor::Api).await)
            .unwrap();
    }

    fn credited(&self, payment: &Payment) -> Decimal {
        let credits = self.sandbox.credits().into_iter();
        credits.filter(|it| it.payment_id == payment.provider_id.as_str()).map(|it| it.amount).sum()
    }

    /// With what was declined, which is a part of what failed.
    fn totals(&mut self, period: Period) -> (Sums, Decimal) {
        let totals = self.ask(async |worker| {
            worker
                .store()
                .read()
                .await
                .unwrap()
                .totals(Some(&account_name()), period)
                .await
                .unwrap()
        });
        let sum = |total| -> Decimal {
            totals.currencies().into_iter().map(|it| totals.amount(total, it).decimal()).sum()
        };
        let (declined, other) = (sum(Total::Declined), sum(Total::NotCompleted));
        (
            [
                sum(Total::Collected),
                sum(Total::Refunded),
                sum(Total::ChargedBack),
                declined + other,
            ],
            declined,
        )
    }

    fn payments(&mut self, period: Period) -> Vec<Payment> {
        self.ask(async |worker| {
            let filter = PaymentFilter { period, ..PaymentFilter::default() };
            let mut reader = worker.store().read().await.unwrap();
            reader.payments(&filter, Paging::first(10_000)).await.unwrap().data
        })
    }

    /// For any stretch of time, which need not begin or end on the hour.
    pub fn check_totals_against_list(&mut self) {
        let since = self.now() - self.random.i64(0..40 * 1440).minutes();
        let until = self.chance(50).then(|| since + self.random.i64(1..20 * 1440).minutes());
        let (period, mut listed) = (Period { since: Some(since), until }, Sums::default());
        for payment in self.payments(period) {
            let made =
                payment.refunds.iter().filter(|refund| refund.status.as_str() == "succeeded");
            let refunded: Decimal = made.map(|refund| decimal(refund.amount)).sum();
            assert_eq!(decimal(payment.refunded_amount), refunded, "{payment:#?}");
            let column = match payment.status {
                PaymentStatus::Unknown | PaymentStatus::Pending => continue,
                PaymentStatus::Succeeded | PaymentStatus::Refunded => 0,
                PaymentStatus::ChargedBack => 2,
                PaymentStatus::Failed => 3,
            };
            listed[column] += decimal(payment.amount) - refunded;
            listed[1] += refunded;
        }
        assert_eq!(self.totals(period).0, listed, "the totals are not the list's sums: {period:?}");
    }

    /// `check_the_end` says which debits the gateway may not know to be paid. Those are left out.
    pub fn check_totals_against_ledger(&mut self) {
        let (payments, credits) = (self.payments(Period::default()), self.sandbox.credits());
        let payment = |number: &str| payments.iter().find(|it| it.provider_id.as_str() == number);
        let mut ledger = [Decimal::ZERO; 3];
        for debit in self.sandbox.debits() {
            let paid =
                payment(&debit.order_number).filter(|it| it.status >= PaymentStatus::Succeeded);
            let Some(paid) = paid else { continue };
            let column = if self.chargebacks.contains(&debit.order_number) { 2 } else { 0 };
            ledger[column] += debit.amount - self.credited(paid);
        }
        ledger[1] = credits.iter().map(|credit| credit.amount).sum();
        let (totals, declined) = self.totals(Period::default());
        assert_eq!(totals[..3], ledger, "the totals are not the ledger's: {credits:#?}");

        // A decline whose answer was lost is not known as one, and one that was paid later is none.
        let mut declines = self.sandbox.declines();
        declines.retain(|it| payment(&it.asked.order_number).is_some_and(Payment::is_decline));
        let in_ledger: Decimal = declines.iter().map(|decline| decline.asked.amount).sum();
        assert_eq!(
            declined, in_ledger,
            "something that the bank did not decline counts as declined"
        );

        for (index, credit) in credits.iter().enumerate().filter(|(_, it)| it.key.is_some()) {
            assert!(
                credits[..index].iter().all(|it| it.key != credit.key),
                "refunded twice: {credit:?}"
            );
        }
        self.seen.insert("credit", credits.len());
    }
}
