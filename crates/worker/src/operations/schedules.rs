//! Setting and changing schedules.

use std::sync::Arc;

use jiff::Timestamp;
use subgate_domain::input::{Faults, Field, Fields, Json};
use subgate_domain::{
    Actor, Book, ChargeRequest, Charging, Checkout, FirstDates, ImportRow, NotChargeable, Order,
    ProviderId, Record, ScheduleAction, ScheduleChange, ScheduleRefusal, ScheduleStatus,
    ScheduleTerms, Subscription, SubscriptionId, Warning, Workings,
};
use subgate_providers::Account;
use subgate_store::StoreError;

use crate::{NotSupported, Worker};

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
            let options = row.schedule.options_json().unwrap_or_else(|| "null".to_owned());
            reader.check_imported("for a charge", &format!(r#"{{"options":{options}}}"#))?;
            let Some(change) = row.schedule.change.flatten() else { return Ok(()) };
            let (amount, interval) = (change.amount, serde_json::json!(change.interval));
            let options = row.schedule.change_options_json().unwrap_or_else(|| "null".to_owned());
            let terms =
                format!(r#"{{"options":{options},"amount":{amount},"interval":{interval}}}"#);
            reader.check_imported("from change_on", &terms)
        };
        if let Some(Err(why)) = row.next_charge_on.map(|_| check()) {
            field.refuse::<()>(format_args!("cannot make a schedule: {why}"));
        }
    }

    fn check_imported(&self, when: &str, terms: &str) -> Result<(), String> {
        let faults = Faults::default();
        let terms = Field::new("", Json::parse(terms).ok(), &faults).section(|it| self.read(it));
        faults.verdict(terms).map(drop).map_err(|faults| {
            let faults: Vec<_> = faults.iter().map(ToString::to_string).collect();
            format!("{when}, {}", faults.join(", and "))
        })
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
}
