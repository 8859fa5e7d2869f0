//! Previewing what schedules will charge.

use std::collections::BTreeMap;
use std::iter::repeat_n;

use jiff::civil::Date;
use jiff::{Span, Timestamp};
use serde::Serialize;
use subgate_domain::{AccountName, Amount, Currency, Forecast, ScheduleStatus, Warning};
use subgate_providers::Account;
use subgate_store::{Paging, StoreError};

use crate::Worker;

/// Schedules that are read at once. Few of their forecasts differ.
const FORECAST_PAGE: usize = 20_000;
/// Whole records in memory at once.
const RECORD_PAGE: usize = 500;

/// The charges that one account's schedules will make in one currency.
#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct DueTotal {
    pub account: AccountName,
    pub currency: Currency,
    /// How many charges. A schedule with a short interval may make several.
    pub count: u64,
    /// Null if the sum has more than 15 digits before the point.
    #[schema(required)]
    pub total: Option<Amount>,
    /// The last day that was counted, in the account's time zone.
    #[schema(value_type = String, format = Date)]
    pub through: Date,
}

/// The coming charges of one account.
struct Preview<'a> {
    account: &'a Account,
    today: Date,
    through: Date,
    totals: BTreeMap<String, DueTotal>,
    by_day: BTreeMap<Date, u64>,
    /// The schedules that have a period which it is too late to charge.
    late: u64,
}

impl Preview<'_> {
    fn add(&mut self, forecast: &Forecast, schedules: usize) {
        let (account, through) = (self.account.name(), self.through);
        for (day, amount, currency) in forecast.dated_charges(self.today, through) {
            let (count, sum) = (schedules as u64, Amount::total(repeat_n(amount, schedules)));
            *self.by_day.entry(day).or_default() += count;
            let add = |due: &mut DueTotal| {
                due.count += count;
                due.total = due.total.zip(sum).and_then(|(total, sum)| Amount::total([total, sum]));
            };
            self.totals.entry(currency.to_string()).and_modify(add).or_insert_with(|| DueTotal {
                account: account.clone(),
                currency,
                count,
                total: sum,
                through,
            });
        }
    }

    fn warnings(&self) -> impl Iterator<Item = Warning> {
        let (name, late) = (self.account.name(), self.late);
        let limit = self.account.rules().charges.as_ref().map_or(0, |it| it.max_per_day);
        let too_many = self.by_day.iter().filter(move |(_, count)| **count > limit.into());
        let too_many = too_many.map(move |(day, count)| {
            format!(
                "{name} would make {count} charges on {day}, and its charges.max_per_day is {limit}"
            )
        });
        let skips = (late > 0).then(|| {
            format!("{name} would skip a period that is too late to charge, in {late} of its imported schedules")
        });
        too_many.chain(skips).map(|message| Warning::new("account", message))
    }
}

impl Worker {
    /// What schedules will charge in the next `days` days, of which today is the first, if nothing
    /// is declined. Charges that are late, and will still be made, count too.
    pub async fn schedules_due(
        &self,
        only: Option<&AccountName>,
        days: u16,
    ) -> Result<Vec<DueTotal>, StoreError> {
        Ok(self.preview_schedules(only, days, false).await?.0)
    }

    /// As [`Self::schedules_due`], with a warning for each day that has too many charges. With
    /// `imported`, the totals are those of the imported schedules, as if they were resumed now.
    pub async fn preview_schedules(
        &self,
        only: Option<&AccountName>,
        days: u16,
        imported: bool,
    ) -> Result<(Vec<DueTotal>, Vec<Warning>), StoreError> {
        let (mut all_totals, mut warnings) = (Vec::new(), Vec::new());
        for account in self.charging_accounts().filter(|it| only.is_none_or(|a| a == it.name())) {
            let today = account.date_at(self.now());
            let through = today.saturating_add(Span::new().days(i32::from(days) - 1));
            let (totals, by_day) = Default::default();
            let mut preview = Preview { account, today, through, totals, by_day, late: 0 };
            self.add_running(&mut preview).await?;
            if imported {
                // The running ones count only towards each day's limit.
                preview.totals.clear();
                self.add_imported(&mut preview).await?;
            }
            warnings.extend(preview.warnings());
            all_totals.extend(preview.totals.into_values());
        }
        Ok((all_totals, warnings))
    }

    async fn add_running(&self, preview: &mut Preview<'_>) -> Result<(), StoreError> {
        let (account, mut after) = (preview.account, None);
        let midnight = preview.through.saturating_add(Span::new().days(1)).at(0, 0, 0, 0);
        let end = account.timezone().to_timestamp(midnight).unwrap_or(Timestamp::MAX);
        loop {
            let mut reader = self.store().read().await?;
            let page =
                reader.forecasts_due_before(account.name(), end, after, FORECAST_PAGE).await?;
            page.counts.iter().for_each(|(forecast, schedules)| preview.add(forecast, *schedules));
            after = page.next;
            if after.is_none() {
                return Ok(());
            }
        }
    }

    async fn add_imported(&self, preview: &mut Preview<'_>) -> Result<(), StoreError> {
        let (account, mut after) = (Some(preview.account.name()), None);
        loop {
            let (mut reader, paging) =
                (self.store().read().await?, Paging { after, limit: RECORD_PAGE });
            let page = reader.scheduled_records(account, &[ScheduleStatus::Paused], paging).await?;
            let states = page.data.iter().filter_map(|record| record.workings.schedule.as_ref());
            for forecast in states.filter_map(|state| state.forecast_after_import()) {
                preview.late += u64::from(forecast.missed_days(preview.today).is_some());
                preview.add(&forecast, 1);
            }
            after = page.data.last().map(|record| record.subscription.id);
            if page.next.is_none() {
                return Ok(());
            }
        }
    }
}
