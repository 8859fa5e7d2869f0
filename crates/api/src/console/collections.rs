//! The overview's money: what each account collected and had declined, and what is due this week.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::ToSpan;
use jiff::civil::Date;
use subgate_domain::{AccountName, Amount, PaymentStatus, ScheduleStatus, before};
use subgate_store::{PaymentTotal, StoreError};
use subgate_worker::{DueTotal, Worker};

use crate::formatting::{Count, HasTone, day, money, status_words};

const DAYS: u16 = 14;
const DAYS_DUE: u16 = 7;
/// The template's `viewBox` is `DAYS` slots wide and `HEIGHT` high.
const SLOT_WIDTH: u32 = 10;
const HEIGHT: u64 = 1000;
/// One decline among thousands must still show.
const MIN_BLOCK_HEIGHT: u64 = 25;

/// One account's card.
pub struct Collections {
    pub account: AccountName,
    pub bars: Vec<DayBar>,
    pub collected: String,
    pub declined: String,
    /// `None` on an account that makes no charges.
    pub due: Option<String>,
    /// The tone, the words and the count of each status that some schedule has.
    pub schedules: Vec<(&'static str, &'static str, u64)>,
}

/// A day's payments, by their number.
pub struct DayBar {
    pub x: u32,
    pub caption: String,
    /// Each with its class, its `y` and its height.
    pub blocks: Vec<(&'static str, u64, u64)>,
}

/// Leaves out the accounts that neither make charges nor had a payment.
pub async fn cards(worker: &Worker) -> Result<Vec<Collections>, StoreError> {
    let (due, now) = (worker.schedules_due(None, DAYS_DUE).await?, worker.now());
    let mut reader = worker.store().read().await?;
    // A day more than is shown, since the accounts' days start at different times.
    let since = before(now, Duration::from_hours(24 * u64::from(DAYS + 1)));
    let totals = reader.payment_totals(since).await?;
    let mut cards = Vec::new();
    for account in worker.accounts().iter() {
        let (name, charges) = (account.name(), account.rules().charges.is_some());
        let first_day = account.date_at(now).saturating_sub((i32::from(DAYS) - 1).days());
        let own = totals.iter().filter(|total| total.account == *name);
        let mut own: Vec<_> = own.map(|total| (account.date_at(total.hour), total)).collect();
        own.retain(|(date, _)| *date >= first_day);
        if own.is_empty() && !charges {
            continue;
        }
        let mut schedules = Vec::new();
        for status in ScheduleStatus::ALL.iter().filter(|it| **it != ScheduleStatus::Ended) {
            let count = reader.count_schedules(name, *status).await?;
            schedules.extend((count > 0).then(|| (status.tone(), status_words(*status), count)));
        }
        cards.push(Collections {
            account: name.clone(),
            bars: bars(first_day, &own),
            collected: Sums::of(&own, PaymentStatus::Succeeded, None).words(),
            declined: Sums::of(&own, PaymentStatus::Failed, None).words(),
            due: charges.then(|| due_words(due.iter().filter(|due| due.account == *name))),
            schedules,
        });
    }
    cards.sort_by_key(|card| card.bars.iter().all(|bar| bar.blocks.is_empty()));
    Ok(cards)
}

fn bars(first_day: Date, totals: &[(Date, &PaymentTotal)]) -> Vec<DayBar> {
    let sums = |date| {
        let statuses = [PaymentStatus::Succeeded, PaymentStatus::Failed];
        (date, statuses.map(|status| Sums::of(totals, status, Some(date))))
    };
    let days: Vec<_> = first_day.series(1.day()).take(DAYS.into()).map(sums).collect();
    let peak = days.iter().map(|(_, [paid, failed])| paid.count + failed.count).max().unwrap_or(0);
    let bar = |((date, [paid, failed]), slot): (&(Date, [Sums; 2]), u32)| {
        let (mut blocks, mut y) = (Vec::new(), HEIGHT);
        for (class, count) in [("collected", paid.count), ("declined", failed.count)] {
            if count > 0 {
                let height = (count * (HEIGHT - MIN_BLOCK_HEIGHT) / peak).max(MIN_BLOCK_HEIGHT);
                y = y.saturating_sub(height);
                blocks.push((class, y, height));
            }
        }
        let caption =
            format!("{}. Collected: {}. Declined: {}.", day(*date), paid.words(), failed.words());
        DayBar { x: slot * SLOT_WIDTH, caption, blocks }
    };
    days.iter().zip(0..).map(bar).collect()
}

fn due_words<'a>(totals: impl Iterator<Item = &'a DueTotal>) -> String {
    let mut sums = Sums::default();
    for due in totals {
        sums.add(due.count, due.total.map(|total| (total, due.currency.to_string())));
    }
    sums.words()
}

/// Some payments: how many, and how much in each currency.
#[derive(Default)]
struct Sums {
    count: u64,
    by_currency: BTreeMap<String, Amount>,
    /// How many of them are in no sum.
    without_amount: u64,
}

impl Sums {
    fn of(totals: &[(Date, &PaymentTotal)], status: PaymentStatus, on: Option<Date>) -> Self {
        let mut sums = Self::default();
        for (date, total) in totals {
            if total.status == status && on.is_none_or(|on| on == *date) {
                sums.add(total.count, total.sum.map(|(sum, currency)| (sum, currency.to_string())));
            }
        }
        sums
    }

    fn add(&mut self, count: u64, sum: Option<(Amount, String)>) {
        self.count += count;
        let total = sum.and_then(|(amount, currency)| {
            let so_far = self.by_currency.get(&currency).copied();
            Some((currency, Amount::total(so_far.into_iter().chain([amount]))?))
        });
        match total {
            Some((currency, total)) => _ = self.by_currency.insert(currency, total),
            None => self.without_amount += count,
        }
    }

    /// `59.80 PEN in 2 payments`.
    fn words(&self) -> String {
        let sums = self.by_currency.iter().map(|(currency, sum)| money(*sum, Some(currency)));
        let known = (self.count - self.without_amount).of("payment", "payments");
        let known =
            sums.reduce(|all, sum| format!("{all} and {sum}")).map(|it| it + " in " + &known);
        let unknown = self.without_amount.of("payment", "payments") + " of an unknown amount";
        match (known, self.without_amount) {
            (None, 0) => "nothing".to_owned(),
            (None, _) => unknown,
            (Some(known), 0) => known,
            (Some(known), _) => format!("{known}, and {unknown}"),
        }
    }
}
