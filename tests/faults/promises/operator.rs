//! What people do: what the Attention page asks, with some mistakes, and things of their own.

use subgate_domain::{
    Actor, AttentionCode, Payment, PaymentStatus, ScheduleAction, ScheduleStatus, Subscription,
    SubscriptionId,
};
use subgate_store::{Paging, PaymentFilter};
use subgate_testkit::sandbox::Provider;
use subgate_worker::ChargingStatus;

use super::world::{World, account_name};

impl World {
    pub fn charging(&mut self) -> ChargingStatus {
        self.ask(async |worker| worker.charging(&account_name()).await).unwrap().unwrap()
    }

    pub fn flagged_renewals(&mut self) -> Vec<Payment> {
        self.ask(async |worker| {
            let mut reader = worker.store().read().await.unwrap();
            reader
                .flagged_payments(&PaymentFilter::default(), Paging::first(1000))
                .await
                .unwrap()
                .data
        })
    }

    pub fn is_debited(&self, payment: &Payment) -> bool {
        self.sandbox.debits().iter().any(|it| it.order_number == payment.provider_id.as_str())
    }

    /// Nobody looks on some evenings.
    pub fn work_through_attention(&mut self) {
        if self.chance(50) {
            return;
        }
        if self.charging().pause.is_some() {
            self.set_paused(false);
        }
        for payment in self.flagged_renewals() {
            self.settle(&payment);
        }
        for subscription in self.subscriptions() {
            self.attend_to(&subscription);
        }
    }

    fn settle(&mut self, payment: &Payment) {
        let id = payment.id;
        if payment.attention.iter().any(|entry| entry.code == AttentionCode::PaidTwice) {
            return;
        }
        if payment.open_refund().is_some() {
            self.note("correct", &payment.provider_id);
            return self.correct_from_ledger(payment.clone());
        }
        if self.chance(15) {
            self.note("dismiss", &payment.provider_id);
            return drop(self.ask(async |worker| worker.dismiss_payment(id).await).unwrap());
        }
        // A person can overlook a debit. With no status query, nothing could ever find that out.
        let overlooks =
            self.provider != Provider::TumiPay && payment.status.is_open() && self.chance(30);
        let is_paid = self.is_debited(payment) && !overlooks;
        let status = if is_paid { PaymentStatus::Succeeded } else { PaymentStatus::Failed };
        let resolved =
            self.ask(async |it| it.resolve_payment(id, status, "Seen.", Actor::Api).await);
        self.note("resolve", (&payment.provider_id, &payment.reference, status, resolved.err()));
    }

    fn attend_to(&mut self, subscription: &Subscription) {
        let id = subscription.id;
        for entry in &subscription.attention {
            match entry.code {
                AttentionCode::PeriodSkipped => {
                    let is_collected = self.chance(70) && self.act(id, ScheduleAction::Retry);
                    if !is_collected {
                        self.excuse(id);
                        self.ask(async |worker| worker.dismiss(id, Actor::Api).await).unwrap();
                    }
                }
                AttentionCode::RenewalBlocked if entry.message.contains("retry the schedule") => {
                    self.act(id, ScheduleAction::Retry);
                }
                AttentionCode::RenewalBlocked if entry.message.contains("then resolve it") => {
                    let filter =
                        PaymentFilter { subscription: Some(id), ..PaymentFilter::default() };
                    let payments = self.renewals(filter).into_iter();
                    for payment in payments.filter(|it| entry.message.contains(&it.id.to_string()))
                    {
                        self.settle(&payment);
                    }
                }
                _ => {}
            }
        }
        let status = subscription.schedule.as_ref().map(|schedule| schedule.status);
        if matches!(status, Some(ScheduleStatus::Unpaid | ScheduleStatus::Paused))
            && self.chance(25)
        {
            let action =
                if self.chance(50) { ScheduleAction::Retry } else { ScheduleAction::Resume };
            self.act(id, action);
        }
    }

    pub fn act_unasked(&mut self, customer: usize) {
        let id = self.customers[customer].id;
        match self.random.u8(..4) {
            0 => self.set_paused(true),
            1 => drop(self.act(id, ScheduleAction::Pause)),
            _ => drop(self.act(id, ScheduleAction::Retry)),
        }
    }

    pub fn undo_pauses(&mut self) {
        if self.charging().pause.is_some() {
            self.set_paused(false);
        }
        // The second resume is for one that was paused while it was unpaid.
        for id in self.subscriptions().iter().flat_map(|it| [it.id; 2]) {
            let subscription = self.ask(async |worker| worker.subscription(id).await).unwrap();
            let status = subscription.and_then(|it| it.schedule).map(|schedule| schedule.status);
            if matches!(status, Some(ScheduleStatus::Unpaid | ScheduleStatus::Paused)) {
                self.act(id, ScheduleAction::Resume);
            }
        }
    }

    /// False if it is refused.
    pub fn act(&mut self, id: SubscriptionId, action: ScheduleAction) -> bool {
        let done = self.ask(async |worker| worker.act_on_schedule(id, action, Actor::Api).await);
        self.note("action", (id, action, done.as_ref().err().map(ToString::to_string)));
        if action == ScheduleAction::Resume {
            self.excuse(id);
        }
        done.is_ok()
    }

    pub fn excuse(&mut self, id: SubscriptionId) {
        let today = self.today();
        self.customer(id).into_iter().for_each(|customer| customer.excused_on = Some(today));
    }

    fn set_paused(&mut self, paused: bool) {
        self.note("account paused", paused);
        self.outages.last_mut().into_iter().for_each(|outage| outage.resumes += 1);
        self.ask(async |worker| worker.set_charging_paused(&account_name(), paused).await).unwrap();
    }
}
