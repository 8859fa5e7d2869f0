//! The metrics of payments and refunds, and of each account's charging.

use metrics::{Counter, counter, gauge};
use subgate_domain::{AccountName, PaymentOrigin, PaymentStatus, RefundOrigin, RefundStatus};
use subgate_store::{Reader, StoreError};

use crate::Worker;

pub(crate) fn payments_total(
    account: &AccountName,
    origin: PaymentOrigin,
    status: PaymentStatus,
) -> Counter {
    counter!("subgate_payments_total",
        "account" => account.shared(), "origin" => origin.as_str(), "status" => status.as_str())
}

pub(crate) fn refunds_total(
    account: &AccountName,
    origin: RefundOrigin,
    status: RefundStatus,
) -> Counter {
    counter!("subgate_refunds_total",
        "account" => account.shared(), "origin" => origin.as_str(), "status" => status.as_str())
}

pub(crate) fn start_payment_counters(account: &AccountName) {
    for origin in RefundOrigin::ALL {
        for status in RefundStatus::ALL {
            refunds_total(account, *origin, *status).increment(0);
        }
    }
    for origin in PaymentOrigin::ALL {
        for status in PaymentStatus::ALL {
            payments_total(account, *origin, *status).increment(0);
        }
    }
}

impl Worker {
    pub(crate) async fn measure_charging(&self, reader: &mut Reader) -> Result<(), StoreError> {
        for charging in self.charging_of_all(reader).await? {
            let labels = [("account", charging.account.to_string())];
            gauge!("subgate_charging_paused", &labels).set(u8::from(charging.pause.is_some()));
            gauge!("subgate_breaker_open", &labels).set(u8::from(charging.breaker.is_some()));
            gauge!("subgate_renewals_waiting", &labels).set(charging.waiting_renewals as f64);
            gauge!("subgate_renewals_blocked", &labels).set(charging.blocked_renewals as f64);
            gauge!("subgate_charges_last_day", &labels).set(charging.started_in_last_day);
            gauge!("subgate_charges_max_per_day", &labels).set(charging.max_per_day.unwrap_or(0));
        }
        Ok(())
    }
}
