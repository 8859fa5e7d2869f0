//! A subscriber's life: new prices and intervals, free periods, a new card, and leaving.

use serde_json::{Value, json};
use subgate_domain::input::{Faults, Field, Json};
use subgate_domain::{Actor, CancelDay, ScheduleAction, SubscriptionId};

use super::world::World;

impl World {
    /// A request may be refused, which changes nothing.
    pub fn change_something(&mut self, index: usize) {
        let id = self.customers[index].id;
        match self.random.u8(..12) {
            0..3 => {
                let amount = self.random.u32(10..60);
                self.patch(id, &json!({"amount": amount}));
            }
            3 | 4 => {
                let (unit, count) = self.some_interval();
                self.patch(id, &json!({"interval": {"unit": unit, "count": count}}));
            }
            5 | 6 => {
                let done = self.ask(async |worker| worker.waive_periods(id, 1, Actor::Api).await);
                self.note("waiver", (id, done.err().map(|why| why.to_string())));
            }
            7 => drop(self.act(id, ScheduleAction::Restart)),
            8 | 9 => self.replace(index),
            _ => {
                let day = self.chance(70).then_some(CancelDay::PeriodEnd);
                let done = self.ask(async |worker| worker.plan_cancel(id, day, Actor::Api).await);
                self.note("planned cancel", (id, day, done.err().map(|why| why.to_string())));
                // A period may have passed while the cancel was planned.
                self.excuse(id);
            }
        }
    }

    fn patch(&mut self, id: SubscriptionId, change: &Value) {
        let body = change.to_string();
        let done = self.ask(async |worker| {
            let (reader, faults) = (worker.terms_reader(id).await.ok()??, Faults::default());
            reader.require_schedule().ok()?;
            let read = Field::new("", Json::parse(&body).ok(), &faults)
                .section(|it| reader.read_change(it));
            worker.patch_schedule(id, faults.verdict(read).ok()?, Actor::Api).await.ok()
        });
        self.note("change", (id, body, done.is_some()));
    }

    /// The customer has a new card, or a new phone.
    fn replace(&mut self, index: usize) {
        let (old, phone) = (self.customers[index].id, self.story.len() + 100);
        let new = self.create(phone, json!({"replaces": old}));
        self.note("replacement", (old, &new));
        if let Some((id, provider_id)) = new {
            let customer = &mut self.customers[index];
            customer.subscriptions.push(id);
            (customer.id, customer.provider_id) = (id, provider_id);
        }
    }
}
