//! Setting and changing schedules, and previewing what they will charge.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::{Span, Timestamp};
use serde::Serialize;
use subgate_domain::input::{Faults, Field, Fields};
use subgate_domain::{
    AccountName, Actor, Amount, Book, ChargeRequest, Charging, Checkout, Currency, FirstDates,
    ImportRow, NotChargeable, Order, ProviderId, Record, ScheduleAction, ScheduleChange,
    ScheduleRefusal, ScheduleStatus, ScheduleTerms, Subscription, SubscriptionId, Warning,
    Workings,
};
use subgate_providers::Account;
use subgate_store::{Keys, StoreError};

use crate::write::{Transaction, WriteOp};
use crate::{NotSupported, Worker};

/// The most imported schedules that one call resumes.
const RESUME_BATCH: usize = 250;
/// Forecasts in memory at once.
const FORECAST_PAGE: usize = 2000;

/// Why a schedule could not be set or changed.
#[derive(Debug, thiserror::Error)]
pub enum ScheduleError {
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error("{0}")]
    Refused(ScheduleRefusal, Box<Subscription>),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Reads a request for a schedule, for one subscription that subgate can charge.
pub struct TermsReader {
    account: Arc<Account>,
    record: Record,
    now: Timestamp,
    dates: FirstDates,
}

impl TermsReader {
    fn new(
        account: &Arc<Account>,
        mut record: Record,
        charging: &Charging,
        now: Timestamp,
    ) -> Result<Self, NotChargeable> {
        account.can_charge(&record)?;
        // The provider gives the real id before anything is charged.
        record.subscription.provider_id.get_or_insert_with(stand_in_id);
        let dates =
            FirstDates::new(&record, charging, account.rules(), account.schedule_rules(), now);
        Ok(Self { account: Arc::clone(account), record, now, dates })
    }

    /// For the `schedule` of a create. `None` only after a fault, such as one that left no `order`.
    pub(super) fn for_create(
        account: &Arc<Account>,
        subscription: &Subscription,
        order: Option<&Order>,
        now: Timestamp,
        terms: &Fields<'_>,
    ) -> Option<Self> {
        let reader = order.and_then(|order| {
            let mut record = stand_in_record(subscription, order);
            record.cover_checkout(account.schedule_rules(), now);
            let refuse = |why| terms.whole().refuse(format_args!("is not possible: {why}"));
            Self::new(account, record, &Charging::default(), now).map_or_else(refuse, Some)
        });
        terms.whole().refuse_empty_members();
        let first = terms.get("first_charge_on");
        if order.is_some_and(|order| order.checkout == Checkout::Trial) && !first.is_present() {
            first.refuse::<()>("is required with a trial: give the first day after it");
        }
        if reader.is_none() {
            terms.excuse_the_rest();
        }
        reader
    }

    /// Checks the schedule that an imported row asks for. `field` is its `next_charge_on`.
    pub fn check_import(
        account: &Arc<Account>,
        row: &ImportRow,
        now: Timestamp,
        field: &Field<'_>,
    ) {
        let check = || -> Result<(), String> {
            let record = row.to_record(account.name(), account.provider(), now);
            let reader = Self::new(account, record, &Charging::default(), now)
                .map_err(|why| why.to_string())?;
            ScheduleTerms::of_plan(&row.plan, account.rules()).map_err(|why| why.to_string())?;
            let faults = Faults::default();
            let terms = Field::new("", None, &faults).section(|none| reader.read(none));
            faults.verdict(terms).map(drop).map_err(|faults| {
                let faults: Vec<_> = faults.iter().map(ToString::to_string).collect();
                format!("for a charge, {}", faults.join(", and "))
            })
        };
        if let Some(Err(why)) = row.next_charge_on.map(|_| check()) {
            field.refuse::<()>(format_args!("cannot make a schedule: {why}"));
        }
    }

    /// Checks the terms as their first charge would be checked. The caller must look at the faults.
    pub fn read(&self, fields: &Fields<'_>) -> Option<ScheduleTerms> {
        let Self { account, record, dates, .. } = self;
        self.check(fields, ScheduleTerms::read_for(fields, record, account.rules(), *dates))
    }

    /// As [`Self::read`], with the warnings for a `PUT`, such as for a term that it drops.
    pub fn read_replacement(&self, fields: &Fields<'_>) -> Option<(ScheduleTerms, Vec<Warning>)> {
        let terms = self.read(fields)?;
        let warnings = terms.warnings(fields, &self.record, self.dates);
        Some((terms, warnings))
    }

    /// Reads a change of some terms, and checks the terms that result. Call
    /// [`Self::require_schedule`] first.
    pub fn read_change(&self, fields: &Fields<'_>) -> Option<ScheduleChange> {
        let Self { account, record, now, .. } = self;
        let (state, today) = (record.workings.schedule.as_deref()?, account.date_at(*now));
        ScheduleChange::read(fields, state, today, |whole| {
            self.check(
                whole,
                ScheduleTerms::read(whole, &record.subscription, account.rules(), today),
            )
        })
    }

    /// Fails unless the subscription has a schedule that has not ended.
    pub fn require_schedule(&self) -> Result<(), ScheduleError> {
        let subscription = &self.record.subscription;
        let refusal = match subscription.schedule.as_ref().map(|schedule| schedule.status) {
            None => ScheduleRefusal::NoSchedule,
            Some(ScheduleStatus::Ended) => ScheduleRefusal::Ended,
            Some(_) => return Ok(()),
        };
        Err(ScheduleError::Refused(refusal, subscription.clone().into()))
    }

    fn check(
        &self,
        fields: &Fields<'_>,
        (terms, charge): (Option<ScheduleTerms>, ChargeRequest<'_>),
    ) -> Option<ScheduleTerms> {
        let Self { account, record, now, .. } = self;
        let (today, faults) = (account.date_at(*now), fields.whole().faults());
        account.prepare_charge(&charge, record, &stand_in_id(), today, faults)?;
        terms
    }
}

/// The record that a create would make, for checks that need one.
pub(super) fn stand_in_record(subscription: &Subscription, order: &Order) -> Record {
    Record {
        subscription: Subscription { details: order.details.clone(), ..subscription.clone() },
        workings: Workings::of_order(order),
    }
}

/// A placeholder id, for a charge that is checked and never sent.
fn stand_in_id() -> ProviderId {
    "1".parse().expect("a digit is an id")
}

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

struct ResumeImported(Vec<SubscriptionId>, Actor);

impl WriteOp for ResumeImported {
    type Output = usize;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.extend(&self.0);
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> usize {
        let mut resume = |id: SubscriptionId| {
            // A person may have paused it since it was listed.
            tx.book.get(id)?.subscription.schedule.as_ref().filter(|it| it.imported)?;
            tx.book.act_on_schedule(id, ScheduleAction::Resume, self.1).ok()
        };
        self.0.iter().filter_map(|id| resume(*id)).count()
    }

    fn size(&self) -> usize {
        self.0.len()
    }
}

impl Worker {
    pub async fn terms_reader(
        &self,
        id: SubscriptionId,
    ) -> Result<Option<TermsReader>, ScheduleError> {
        let mut reader = self.store().read().await?;
        let Some(record) = reader.record(id).await? else { return Ok(None) };
        let subscription = Box::new(record.subscription.clone());
        let account = self.account(&subscription.account)?;
        let stored = reader.charging().await?.into_iter().find(|(name, _)| name == account.name());
        let charging = stored.map(|(_, charging)| charging).unwrap_or_default();
        let reader = TermsReader::new(account, record, &charging, self.now());
        reader.map(Some).map_err(|why| ScheduleError::Refused(why.into(), subscription))
    }

    /// Starts a schedule, or changes it from its next period. `terms` come from a [`TermsReader`].
    pub async fn set_schedule(
        &self,
        id: SubscriptionId,
        terms: ScheduleTerms,
        actor: Actor,
    ) -> Result<Option<Subscription>, ScheduleError> {
        self.update_schedule(id, move |book| {
            book.set_schedule(id, &terms, actor).map(|()| Vec::new())
        })
        .await
    }

    /// Changes some of a schedule's terms. The answer's `warnings` end with this request's own.
    pub async fn patch_schedule(
        &self,
        id: SubscriptionId,
        change: ScheduleChange,
        actor: Actor,
    ) -> Result<Option<Subscription>, ScheduleError> {
        self.update_schedule(id, move |book| book.patch_schedule(id, &change, actor)).await
    }

    /// Makes `count` periods free: the one that is owed, if there is one, and then the next.
    pub async fn waive_periods(
        &self,
        id: SubscriptionId,
        count: u32,
        actor: Actor,
    ) -> Result<Option<Subscription>, ScheduleError> {
        self.update_schedule(id, move |book| book.waive_periods(id, count, actor)).await
    }

    pub async fn act_on_schedule(
        &self,
        id: SubscriptionId,
        action: ScheduleAction,
        actor: Actor,
    ) -> Result<Option<Subscription>, ScheduleError> {
        self.update_schedule(id, move |book| {
            book.act_on_schedule(id, action, actor).map(|()| Vec::new())
        })
        .await
    }

    async fn update_schedule(
        &self,
        id: SubscriptionId,
        rule: impl Fn(&mut Book<'_>) -> Result<Vec<Warning>, ScheduleRefusal> + Send + Sync + 'static,
    ) -> Result<Option<Subscription>, ScheduleError> {
        match self.update(id, rule).await? {
            Some((Err(why), subscription)) => Err(ScheduleError::Refused(why, subscription.into())),
            Some((Ok(warnings), mut subscription)) => {
                subscription.warnings.extend(warnings);
                Ok(Some(subscription))
            }
            None => Ok(None),
        }
    }

    /// Resumes one batch of the schedules that are paused since their import. Returns how many it
    /// resumed, and whether more are left.
    pub async fn resume_imported_schedules(
        &self,
        account: &AccountName,
        actor: Actor,
    ) -> Result<(usize, bool), StoreError> {
        let mut ids =
            self.store().read().await?.imported_schedules(account, RESUME_BATCH + 1).await?;
        let has_more = ids.len() > RESUME_BATCH;
        ids.truncate(RESUME_BATCH);
        Ok((self.write(ResumeImported(ids, actor)).await?, has_more))
    }

    /// What schedules will charge in the next `days` days, of which today is the first, if nothing
    /// is declined. Charges that are late, and will still be made, count too.
    pub async fn schedules_due(
        &self,
        only: Option<&AccountName>,
        days: u16,
    ) -> Result<Vec<DueTotal>, StoreError> {
        let mut totals = Vec::new();
        for account in self.charging_accounts().filter(|it| only.is_none_or(|a| a == it.name())) {
            totals.extend(self.due_on_account(account, days).await?);
        }
        Ok(totals)
    }

    async fn due_on_account(
        &self,
        account: &Account,
        days: u16,
    ) -> Result<Vec<DueTotal>, StoreError> {
        let today = account.date_at(self.now());
        let through = today.saturating_add(Span::new().days(i32::from(days) - 1));
        let midnight = through.saturating_add(Span::new().days(1)).at(0, 0, 0, 0);
        let end = account.timezone().to_timestamp(midnight).unwrap_or(Timestamp::MAX);
        let (mut totals, mut after) = (BTreeMap::new(), None);
        loop {
            let mut reader = self.store().read().await?;
            let page =
                reader.schedules_due_before(account.name(), end, after, FORECAST_PAGE).await?;
            for (amount, currency) in
                page.iter().flat_map(|due| due.forecast.charges(today, through))
            {
                let add = |due: &mut DueTotal| {
                    due.count += 1;
                    due.total = due.total.and_then(|total| Amount::total([total, amount]));
                };
                totals.entry(currency.to_string()).and_modify(add).or_insert_with(|| {
                    let account = account.name().clone();
                    DueTotal { account, currency, count: 1, total: Some(amount), through }
                });
            }
            after = page.last().map(|due| due.position);
            if page.len() < FORECAST_PAGE {
                return Ok(totals.into_values().collect());
            }
        }
    }
}
