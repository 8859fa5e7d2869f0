//! What goes wrong: a provider's other behaviours, outages, declines, kills and downtime.

use std::sync::atomic::Ordering;
use std::time::Duration;

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};
use serde_json::json;
use subgate_testkit::sandbox::Provider::{Monnet, TumiPay, Yandex};
use subgate_testkit::sandbox::{
    self, Action, Behaviour, Operation, Repeats, Script, UnknownNumber,
};

use super::world::{World, in_lima};

const MINUTE: Duration = Duration::from_mins(1);

pub struct Outage {
    pub began_at: Timestamp,
    pub ends_at: Timestamp,
    pub has_look_ups: bool,
    /// Each may leave one renewal unknown, or let a few more through.
    pub kills: usize,
    pub resumes: usize,
}

impl World {
    fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    pub fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    /// The provider's lasting choices, where its pages are silent.
    pub fn choose_behaviour(&mut self) {
        use UnknownNumber::*;
        let mut behaviour = Behaviour {
            webhook_delay: self.one_of(&[0, 0, 0, 5, 600, 2000]) * MINUTE,
            webhooks_lost: self.chance(25),
            repeats: self.one_of(&[Repeats::Usual, Repeats::Refused, Repeats::Ignored]),
            order_webhook_only: self.provider == Yandex && self.chance(50),
            declines_without_cause: self.provider == Monnet && self.chance(30),
            ..Behaviour::default()
        };
        if self.provider == TumiPay {
            behaviour.hold_lifetime = self.one_of(&[0, 1, 30]) * MINUTE;
        } else {
            behaviour.look_up_lag = self.one_of(&[0, 0, 1, 20, 300]) * MINUTE;
            behaviour.unknown_number = self.one_of(&[
                Usual,
                Usual,
                Usual,
                Usual,
                NotFound,
                BadRequest,
                EmptyObject,
                NullOperations,
            ]);
        }
        self.lag = behaviour.look_up_lag;
        self.note("behaviour", &behaviour);
        self.sandbox.set_behaviour(self.provider, behaviour).unwrap();
    }

    pub fn have_incidents(&mut self, day: Date) {
        let is_busy = (day - self.first_day).get_days() % 14 == 0;
        if is_busy && self.chance(35) {
            return self.come_back_to_an_outage(day);
        }
        if self.chance(50) {
            self.pay_a_declined_charge();
        }
        if self.chance(20) {
            let (hour, index) = (self.random.i8(0..7), self.random.usize(..self.customers.len()));
            self.pass_to(day, hour, 0);
            self.change_something(index);
        }
        for _ in 0..self.random.usize(..3) {
            if self.chance(if is_busy { 100 } else { 35 }) {
                let hour = self.random.i8(7..16);
                self.pass_to(day, hour, 0);
                self.have_incident(day);
            }
        }
    }

    /// A whole day's renewals are due at once, and the provider fails for some minutes.
    fn come_back_to_an_outage(&mut self, day: Date) {
        self.pass_to(day, 8, 0);
        self.stay_down_until(in_lima(day, 16, 35));
        let (minutes, status) = (self.random.u32(1..4), self.one_of(&[429, 503]));
        self.start_outage(minutes * MINUTE, Vec::new(), Script::answer(status, ""));
    }

    fn have_incident(&mut self, day: Date) {
        let index = self.random.usize(..self.customers.len());
        let customer = self.customers[index].provider_id.clone();
        match self.random.u8(..20) {
            0..4 => {
                let action = self.one_of(&[Action::DeclineCharges, Action::AcceptCharges]);
                self.note("customer", (&customer, action));
                self.play(&customer, action);
            }
            4..7 => {
                self.note("script", "decline");
                self.sandbox
                    .script(self.provider, Operation::Charge, Script::decline(), 1)
                    .unwrap();
            }
            7..10 => {
                let (operation, script) = self.bad_answer();
                self.note("script", (operation, &script));
                let times = self.random.usize(1..3);
                self.sandbox.script(self.provider, operation, script, times as _).unwrap();
            }
            10..13 => {
                let (operation, script) = self.bad_answer();
                let hits_all =
                    matches!(script, Script::Answer { status: 429.., .. }) && self.chance(50);
                let lasts = self.one_of(&[5, 90, 400, 1500, 6 * 1440]) * MINUTE;
                self.start_outage(
                    lasts,
                    if hits_all { Vec::new() } else { vec![operation] },
                    script,
                );
            }
            13..16 => self.clock.readings_to_live.store(self.random.u32(1..120), Ordering::SeqCst),
            16 => {
                let hours = self.one_of(&[2, 2, 30]);
                self.note("downtime", hours);
                let end = self.now() + hours.hours();
                // Nobody sees an Attention page meanwhile, so the evenings do not count.
                self.customers.iter_mut().for_each(|it| it.silent_evenings = 0);
                self.stay_down_until(if hours < 24 { end.min(in_lima(day, 17, 0)) } else { end });
            }
            _ => self.act_unasked(index),
        }
    }

    /// None of these is a decline.
    fn bad_answer(&mut self) -> (Operation, Script) {
        let error = |code: &str| Script::Error { code: code.to_owned() };
        let refusal = json!({"status": "fail", "reasonCode": "BAD_REQUEST", "reason": "No"});
        let mut scripts = vec![Script::answer(429, ""), Script::answer(504, ""), Script::HangUp];
        scripts.extend(match self.provider {
            Monnet => vec![error("0050"), error("0002"), error("0001"), error("0099")],
            TumiPay => {
                vec![error("VALIDATION_ERROR"), error("SERVICE_ERROR"), error("UNAUTHORIZED")]
            }
            _ => vec![Script::answer(400, refusal)],
        });
        let is_capture = self.provider == TumiPay && self.chance(40);
        (if is_capture { Operation::Capture } else { Operation::Charge }, self.one_of(&scripts))
    }

    fn start_outage(&mut self, lasts: Duration, operations: Vec<Operation>, script: Script) {
        // With time between two outages, a look-up that is made each day gets through.
        if self.outages.last().is_some_and(|it| it.ends_at + 48.hours() > self.now()) {
            return;
        }
        self.note("outage", (lasts, &operations, &script));
        let (began_at, has_look_ups) = (self.now(), !operations.is_empty());
        let ends_at = began_at + lasts;
        self.outages.push(Outage { began_at, ends_at, has_look_ups, kills: 0, resumes: 0 });
        self.sandbox
            .start_outage(self.provider, sandbox::Outage { lasts, operations, script })
            .unwrap();
    }

    /// A charge that was declined in the last day or two is paid after all.
    fn pay_a_declined_charge(&mut self) {
        let is_recent = |at: Timestamp| at + 40.hours() > self.now();
        let Some(decline) = self.sandbox.declines().pop().filter(|it| is_recent(it.asked.at))
        else {
            return;
        };
        let is_paid =
            self.sandbox.debits().iter().any(|it| it.order_number == decline.asked.order_number);
        let action = self.one_of(&[Action::PayFailed, Action::PayFailedSilently]);
        if self.provider != TumiPay && !is_paid && self.play(&decline.asked.subscription_id, action)
        {
            self.note("late payment", (decline.asked.order_number, action));
        }
    }

    /// The provider is well from now on, every customer has funds, and people undo their pauses.
    /// After that nobody does anything.
    pub fn recover(&mut self) {
        self.clock.readings_to_live.store(0, Ordering::SeqCst);
        self.sandbox.end_outages();
        self.sandbox.clear_scripts();
        let now = self.now();
        self.outages.iter_mut().for_each(|outage| outage.ends_at = outage.ends_at.min(now));
        for customer in &self.customers {
            self.play(&customer.provider_id, Action::AcceptCharges);
        }
        self.note("recovery", ());
        // A decline from before may still be on its way.
        self.pass_until(now + 12.hours());
        self.undo_pauses();
    }
}
