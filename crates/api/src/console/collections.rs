//! The overview's money: each account's totals, and what is due this week.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::ToSpan;
use jiff::civil::Date;
use subgate_domain::{AccountName, Amount, ScheduleStatus, Share, Total, Totals, before};
use subgate_store::{Period, StoreError};
use subgate_worker::{DueTotal, Worker};

use super::totals;
use crate::formatting::{HasTone, day, status_words};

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
    pub first_day: Date,
    /// Each with its class, its label and its words.
    pub totals: Vec<(&'static str, &'static str, String)>,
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
    let shares = reader.hourly_shares(since).await?;
    let mut cards = Vec::new();
    for account in worker.accounts().iter() {
        let (name, charges) = (account.name(), account.rules().charges.is_some());
        let first_day = account.date_at(now).saturating_sub((i32::from(DAYS) - 1).days());
        let own = shares.iter().filter(|(_, owner, _)| owner == name);
        let mut own: Vec<_> =
            own.map(|(hour, _, share)| (account.date_at(*hour), *share)).collect();
        own.retain(|(date, _)| *date >= first_day);
        if own.is_empty() && !charges {
            continue;
        }
        let mut schedules = Vec::new();
        for status in ScheduleStatus::ALL.iter().filter(|it| **it != ScheduleStatus::Ended) {
            let count = reader.count_schedules(name, *status).await?;
            schedules.extend((count > 0).then(|| (status.tone(), status_words(*status), count)));
        }
        let since = Some(account.schedule_rules().start_of(first_day));
        cards.push(Collections {
            account: name.clone(),
            bars: bars(first_day, &own),
            first_day,
            totals: totals::lines(&reader.totals(Some(name), Period { since, until: None }).await?),
            due: charges.then(|| due_words(due.iter().filter(|due| due.account == *name))),
            schedules,
        });
    }
    cards.sort_by_key(|card| card.bars.iter().all(|bar| bar.blocks.is_empty()));
    Ok(cards)
}

fn bars(first_day: Date, shares: &[(Date, Share)]) -> Vec<DayBar> {
    let of_day = |date| (date, shares.iter().filter(|it| it.0 == date).map(|it| it.1).collect());
    let days: Vec<(_, Totals)> = first_day.series(1.day()).take(DAYS.into()).map(of_day).collect();
    let counts =
        |sums: &Totals| [Total::Collected, Total::Declined].map(|it| (it, totals::count(sums, it)));
    let peak = days
        .iter()
        .map(|(_, sums)| counts(sums).iter().map(|it| it.1).sum())
        .max()
        .unwrap_or(0_u64);
    let bar = |((date, sums), slot): (&(Date, Totals), u32)| {
        let (mut blocks, mut y) = (Vec::new(), HEIGHT);
        for (total, count) in counts(sums).into_iter().filter(|(_, count)| *count > 0) {
            let height = (count * (HEIGHT - MIN_BLOCK_HEIGHT) / peak).max(MIN_BLOCK_HEIGHT);
            y = y.saturating_sub(height);
            blocks.push((total.as_str(), y, height));
        }
        let lines =
            totals::lines(sums).into_iter().map(|(_, label, words)| format!(" {label}: {words}."));
        let caption = format!("{}.{}", day(*date), lines.collect::<String>());
        DayBar { x: slot * SLOT_WIDTH, caption, blocks }
    };
    days.iter().zip(0..).map(bar).collect()
}

fn due_words<'a>(due: impl Iterator<Item = &'a DueTotal>) -> String {
    let (mut sums, mut count, mut without_amount) = (BTreeMap::new(), 0, 0);
    for DueTotal { currency, total, count: renewals, .. } in due {
        let so_far = sums.get(&currency.to_string()).map(|(sum, _)| *sum);
        match total.and_then(|total| Amount::total(so_far.into_iter().chain([total]))) {
            Some(sum) => {
                sums.insert(currency.to_string(), (sum, *currency));
                count += renewals;
            }
            None => without_amount += renewals,
        }
    }
    totals::in_words(sums.into_values(), count, without_amount)
}
