//! One subscription: what is known of it, what happened to it, and what can be done.

use askama::Template;
use jiff::tz::TimeZone;
use subgate_domain::{Origin, PaymentStatus, Period, Status, Subscription};
use subgate_store::{Page, Paging, Reader, StoreError, SubscriptionFilter};

use super::billing::Billing;
use super::calls::title as call_title;
use super::context::{Answer, PageContext};
use super::reported::explain;
use super::schedules;
use super::summary::Summary;
use super::timeline::{EntryKind, Timeline};
use crate::actions::subjects::OnSubscription;
use crate::actions::{self, Offer};
use crate::formatting::{
    HasTone, Masked, Moment, PaymentText, PeriodText, Terms, Text, day, provider_word, zone_name,
};
use crate::input::segment;
use crate::state::ReadyWorker;

/// The newest subscriptions of a number that are searched for live ones.
const MAX_OF_A_NUMBER: usize = 100;
const MAX_PERIODS: usize = 14;

#[derive(Template)]
#[template(path = "subscription.html")]
struct SubscriptionPage<'a> {
    context: &'a PageContext,
    subscription: &'a Subscription,
    /// The other open or active subscriptions of its number.
    others: Vec<Subscription>,
    sentence: String,
    billing: Billing,
    actions: Vec<Offer>,
    panels: Vec<Panel>,
    periods: Page<Period>,
    timeline: Timeline,
    zone: &'a TimeZone,
}

struct Panel {
    title: &'static str,
    facts: Vec<(String, String)>,
}

impl Panel {
    /// Leaves out what is not known.
    fn new<'a>(
        title: &'static str,
        facts: impl IntoIterator<Item = (&'a str, Option<String>)>,
    ) -> Self {
        let known = facts.into_iter().filter_map(|(label, value)| Some((label.to_owned(), value?)));
        Self { title, facts: known.collect() }
    }
}

pub async fn show(context: PageContext, worker: ReadyWorker) -> Answer {
    let id = segment(&context.request, "subscription")?;
    let subject = OnSubscription::find(&worker, id).await?;
    let subscription = &subject.subscription;
    let zone = &context.zone(subscription.account.as_str());
    let panels =
        [schedule(subscription, zone), customer(subscription), summary(subscription, zone)];
    let panels =
        panels.into_iter().chain([plan, warnings, metadata, details].map(|it| it(subscription)));
    let actions = actions::offers(&subject);
    let mut reader = worker.store().read().await?;
    let timeline = Timeline::load(&worker, &mut reader, subscription).await?;
    let summary = Summary {
        record: &subject.record(),
        payments: &timeline.payments,
        reached_at: timeline.reached_at,
        done: &timeline.done,
        not_chargeable: subject.why_not_chargeable(),
        is_held_back: subject
            .dry_run
            .run(|book| book.charging(&subscription.account).holds_renewals()),
        zone,
        now: worker.now(),
    };
    let (sentence, billing) = (summary.sentence(), Billing::of(subscription, &timeline.payments));
    context.show(&SubscriptionPage {
        context: &context,
        subscription,
        others: others_of_the_number(subscription, &mut reader).await?,
        actions,
        zone,
        panels: panels.filter(|panel| !panel.facts.is_empty()).collect(),
        periods: reader
            .periods(id, Paging::first(MAX_PERIODS))
            .await?
            .unwrap_or(Page::whole(Vec::new())),
        timeline,
        sentence,
        billing,
    })
}

async fn others_of_the_number(
    subscription: &Subscription,
    reader: &mut Reader,
) -> Result<Vec<Subscription>, StoreError> {
    let Some(phone) = subscription.customer.phone.clone() else { return Ok(Vec::new()) };
    let filter = SubscriptionFilter { phones: Some(vec![phone]), ..SubscriptionFilter::default() };
    let mut others = reader.subscriptions(&filter, Paging::first(MAX_OF_A_NUMBER)).await?.data;
    others.retain(|other| other.id != subscription.id && other.status.is_live());
    Ok(others)
}

fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

fn summary(subscription: &Subscription, zone: &TimeZone) -> Panel {
    let origin = match subscription.origin {
        Origin::Api => "Created through subgate",
        Origin::Import => "Imported from a file",
        Origin::Provider => "Reported by the provider",
    };
    let said = subscription.provider_status.as_deref().filter(|_| !subscription.triggered);
    let error = subscription.error.as_ref().map(|error| {
        let (code, message) = (error.code.as_deref(), error.message.as_deref());
        let words = match subscription.status {
            Status::Unknown => message.or(code).unwrap_or_default().sentence(),
            _ => explain(&subscription.provider, code, message),
        };
        error.fields.iter().fold(words, |all, fault| format!("{all}\n{fault}"))
    });
    let facts = [
        ("Account", Some(subscription.account.to_string())),
        ("Provider", Some(subscription.provider.clone())),
        ("Reference", subscription.reference.clone()),
        ("Provider's id", text(subscription.provider_id.as_ref())),
        ("Provider says", said.map(|word| provider_word(word, subscription.status.as_str()))),
        (
            if subscription.status == Status::Unknown { "No answer" } else { "Provider's error" },
            error,
        ),
        ("Approval page", subscription.action_url.clone()),
        ("Origin", Some(origin.to_owned())),
        ("Created", Some(subscription.created_at.exact_in(zone))),
        ("Activated", subscription.activated_at.map(|at| at.exact_in(zone))),
        ("Updated", Some(subscription.updated_at.exact_in(zone))),
    ];
    Panel::new("Subscription", facts)
}

fn customer(subscription @ Subscription { customer, .. }: &Subscription) -> Panel {
    let document = customer.document.as_ref();
    let facts = [
        ("Name", subscription.full_name()),
        ("Phone", text(customer.phone.as_ref().map(|phone| phone.e164()))),
        ("Email", customer.email.clone()),
        ("Id", customer.id.clone()),
        ("Id at the provider", customer.provider_id.clone()),
        ("Document", document.map(|document| format!("{} {}", document.kind, document.number))),
        ("Country", text(customer.country)),
        ("IP address", text(customer.ip)),
    ];
    Panel::new("Customer", facts)
}

fn schedule(subscription: &Subscription, zone: &TimeZone) -> Panel {
    let facts = subscription.schedule.iter().flat_map(|it| schedules::facts(it, zone));
    let access = subscription.access.map(|access| match access.until {
        _ if !access.granted => "Not granted".to_owned(),
        Some(end) => format!("Until {}", end.exact_in(zone)),
        None => "Granted".to_owned(),
    });
    let title = if subscription.schedule.is_some() { "Schedule" } else { "Billing" };
    Panel::new(
        title,
        facts.chain([("Cancel from", subscription.cancel_on.map(day)), ("Access", access)]),
    )
}

fn plan(subscription: &Subscription) -> Panel {
    let name = subscription.plan.name.clone();
    Panel::new("Plan", [("Name", name), ("Terms", subscription.terms()), subscription.start()])
}

fn warnings(Subscription { warnings, .. }: &Subscription) -> Panel {
    let facts = warnings.iter().map(|warning| (&*warning.field, Some(warning.message.clone())));
    Panel::new("Warnings", facts)
}

fn metadata(subscription: &Subscription) -> Panel {
    Panel { title: "Metadata", facts: subscription.metadata.clone().into_iter().collect() }
}

fn details(subscription: &Subscription) -> Panel {
    let facts = subscription.details.iter().map(|(name, value)| {
        (name.as_str(), Some(value.as_str().map_or_else(|| value.to_string(), str::to_owned)))
    });
    Panel::new("Provider's details", facts)
}
