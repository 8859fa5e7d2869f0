//! The subscriptions, payments and schedules that need attention.

use subgate_domain::{AttentionCode, Payment, Schedule, ScheduleStatus, Status, Subscription};
use subgate_store::{Paging, PaymentFilter, StoreError, SubscriptionFilter};
use subgate_worker::Worker;

use super::section::{Item, MAX_ITEMS, Section, Target};
use crate::actions::endings::{CANCEL, STOP};
use crate::actions::subscriptions::{CORRECT, DISMISS, REFRESH, RELEASE};
use crate::actions::{Action, schedules, terms};
use crate::console::listing::Payers;
use crate::formatting::{Count, Masked, Moment, PaymentText, ScheduleText, day};

/// The actions that an entry's message asks for. Each is offered only where its rule allows.
fn remedies(code: AttentionCode) -> Vec<&'static Action> {
    use AttentionCode::*;
    let mut remedies: Vec<&'static Action> = match code {
        ConflictingReports | IdReused | LookupFailed | UnknownStatus => vec![&REFRESH, &CORRECT],
        Revived | CustomerMismatch => vec![&CANCEL, &STOP],
        ProviderDisagrees => vec![&REFRESH, &CORRECT, &CANCEL, &STOP],
        CancelMissed => vec![&REFRESH, &CORRECT, &CANCEL],
        OutcomeUnknown => vec![&REFRESH, &RELEASE, &CORRECT, &CANCEL],
        RenewalBlocked => vec![&schedules::RETRY, &terms::CHANGE, &schedules::END],
        PeriodSkipped => vec![&schedules::RETRY],
        SchedulePaused => vec![&schedules::RESUME, &terms::SET, &schedules::END],
        CancelFailed => vec![&REFRESH, &CANCEL],
        DuplicateSchedule => vec![&schedules::END],
        // Only a payment has these.
        _ => Vec::new(),
    };
    remedies.extend(code.can_be_dismissed().then_some(&DISMISS));
    remedies
}

pub async fn flagged_subscriptions(worker: &Worker) -> Result<Section, StoreError> {
    let filter = SubscriptionFilter { attention: true, ..SubscriptionFilter::default() };
    let mut reader = worker.store().read().await?;
    let page = reader.subscriptions(&filter, Paging::first(MAX_ITEMS)).await?;
    let item = |subscription @ Subscription { attention, .. }: &Subscription| Item {
        causes: attention.iter().map(|entry| entry.message.clone()).collect(),
        blocked: attention
            .iter()
            .any(|it| it.code == AttentionCode::RenewalBlocked)
            .then_some(subscription.id),
        ..subscription_item(subscription, attention.iter().flat_map(|it| remedies(it.code)))
    };
    let section = Section {
        title: "Subscriptions that need attention",
        advice: "Each could cause a wrong or a missed charge.",
        items: page.data.iter().map(item).collect(),
        is_cut: page.next.is_some(),
        all: Some("/subscriptions?attention=true".to_owned()),
        ..Section::default()
    };
    let total = Some(reader.attention_backlog().await?.size);
    Ok(section.counted(total, "subscription needs attention", "subscriptions need attention"))
}

pub async fn flagged_payments(worker: &Worker) -> Result<Section, StoreError> {
    let mut reader = worker.store().read().await?;
    let page = reader.flagged_payments(&PaymentFilter::default(), Paging::first(MAX_ITEMS)).await?;
    let payers = Payers::load(&page.data, &mut reader).await?;
    let item = |payment: &Payment| {
        let payer = payers.of(payment);
        let notes = [
            payer.and_then(Masked::distinction),
            Some(format!(
                "{} · {} · the provider's id is {}",
                payment.account, payment.status, payment.provider_id
            )),
        ];
        Item {
            name: payer.map_or(payment.title(), |payer| {
                format!("{}: {}", payer.masked_name(), payment.title())
            }),
            link: Some(format!("/payments/{}", payment.id)),
            note: notes.into_iter().flatten().collect::<Vec<_>>().join(" · "),
            at: Some(payment.updated_at),
            causes: payment.attention.iter().map(|entry| entry.message.clone()).collect(),
            target: Some(Target::Payment(payment.id.to_string())),
            ..Item::default()
        }
    };
    let section = Section {
        title: "Payments that need attention",
        advice: "Find each in the provider's records, then resolve or correct it.",
        items: page.data.iter().map(item).collect(),
        is_cut: page.next.is_some(),
        all: Some("/payments?attention=true".to_owned()),
        ..Section::default()
    };
    let total = Some(reader.flagged_payment_backlog().await?.size);
    Ok(section.counted(total, "payment needs attention", "payments need attention"))
}

pub async fn declined_schedules(
    worker: &Worker,
    status: ScheduleStatus,
) -> Result<Section, StoreError> {
    let mut reader = worker.store().read().await?;
    let page = reader.scheduled_subscriptions(None, &[status], Paging::first(MAX_ITEMS)).await?;
    let mut total = 0;
    for account in worker.accounts().iter().filter(|_| page.next.is_some()) {
        total += reader.count_schedules(account.name(), status).await?;
    }
    let remedies = [&schedules::RETRY, &schedules::RESUME, &schedules::WAIVE, &schedules::END];
    let item = |subscription: &Subscription| Item {
        causes: subscription.schedule.iter().map(explain_decline).collect(),
        ..subscription_item(subscription, remedies)
    };
    let (title, advice, one, many) = match status {
        ScheduleStatus::Unpaid => (
            "Unpaid schedules",
            "They have no retries left. Retry, resume or end each one.",
            "unpaid schedule",
            "unpaid schedules",
        ),
        _ => (
            "Past due schedules",
            "A charge was declined. subgate will try again by itself.",
            "past due schedule",
            "past due schedules",
        ),
    };
    let items = page.data.iter().map(item).collect();
    let section =
        Section { title, advice, items, is_cut: page.next.is_some(), ..Section::default() };
    Ok(section.counted(Some(total), one, many))
}

fn explain_decline(schedule: &Schedule) -> String {
    let next = match schedule.next_charge_at {
        _ if schedule.awaiting_payment => "A new attempt has not settled yet.".to_owned(),
        Some(at) => format!("Next attempt: {}.", at.relative()),
        None => "Nothing is charged until you retry or resume it.".to_owned(),
    };
    let declines = u64::from(schedule.failed_attempts).of("decline", "declines");
    let paid = schedule.paid_through.map(|last| format!("Paid through {}.", day(last)));
    let paid = paid.as_deref().unwrap_or("No period has been paid.");
    format!("{}, with {declines}. {paid} {next}", schedule.price())
}

/// Leaves out those that have an `attention` entry, which have their own section.
pub async fn unanswered_creates(worker: &Worker) -> Result<Section, StoreError> {
    let filter = SubscriptionFilter { status: Some(Status::Unknown), ..Default::default() };
    let page =
        worker.store().read().await?.subscriptions(&filter, Paging::first(MAX_ITEMS)).await?;
    let item = |subscription| Item {
        causes: vec!["No answer came to its create, so it may have gone through.".into()],
        ..subscription_item(subscription, [&REFRESH, &RELEASE, &CORRECT])
    };
    let section = Section {
        title: "Unanswered creates",
        advice: "These may still settle by themselves. Release one to let its customer try again.",
        items: page.data.iter().filter(|it| it.attention.is_empty()).map(item).collect(),
        is_cut: page.next.is_some(),
        all: Some("/subscriptions?status=unknown".to_owned()),
        ..Section::default()
    };
    Ok(section.counted(None, "unanswered create", "unanswered creates"))
}

fn subscription_item(
    subscription: &Subscription,
    remedies: impl IntoIterator<Item = &'static Action>,
) -> Item {
    let Subscription { id, account, status, .. } = subscription;
    let distinction = subscription.distinction().map(|it| it + " · ").unwrap_or_default();
    Item {
        name: subscription.masked_name(),
        link: Some(format!("/subscriptions/{id}")),
        note: format!("{distinction}{account} · {status}"),
        at: Some(subscription.updated_at),
        target: Some(Target::Subscription(id.to_string(), remedies.into_iter().collect())),
        ..Item::default()
    }
}
