//! One subscription: what is known of it, what happened to it, and what can be done.

use askama::Template;
use subgate_domain::{Origin, Subscription};

use super::Answer;
use super::deed::Deed;
use super::timeline::{Happening, Timeline};
use super::visit::Visit;
use super::wording::{Masked, Moment, Terms, Text, Toned, joined};
use crate::input::segment;
use crate::problem::Problem;
use crate::state::Gateway;

#[derive(Template)]
#[template(path = "subscription.html")]
struct SubscriptionPage<'a> {
    visit: &'a Visit,
    subscription: &'a Subscription,
    deeds: Vec<Deed>,
    panels: Vec<Panel>,
    timeline: Timeline,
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

pub async fn show(visit: Visit, gateway: Gateway) -> Answer {
    let id = segment(&visit.request, "subscription")?;
    let subscription =
        &gateway.subscription(id).await?.ok_or_else(|| Problem::not_found("subscription"))?;
    let panels = [summary, customer, plan, metadata, details].map(|panel| panel(subscription));
    visit.show(&SubscriptionPage {
        visit: &visit,
        subscription,
        deeds: Deed::open_to(subscription, &gateway),
        panels: panels.into_iter().filter(|panel| !panel.facts.is_empty()).collect(),
        timeline: Timeline::load(&mut gateway.store().read().await?, id).await?,
    })
}

fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

fn summary(subscription: &Subscription) -> Panel {
    let origin = match subscription.origin {
        Origin::Api => "Created through subgate",
        Origin::Provider => "Reported by the provider",
    };
    let facts = [
        ("Account", Some(subscription.account.to_string())),
        ("Provider", Some(subscription.provider.clone())),
        ("Reference", subscription.reference.clone()),
        ("Provider's id", text(subscription.provider_id.as_ref())),
        ("Provider says", subscription.provider_status.clone()),
        ("Approval page", subscription.action_url.clone()),
        ("Origin", Some(origin.to_owned())),
        ("Created", Some(subscription.created_at.exact())),
        ("Activated", subscription.activated_at.map(|at| at.exact())),
        ("Updated", Some(subscription.updated_at.exact())),
    ];
    Panel::new("Subscription", facts)
}

fn customer(Subscription { customer, .. }: &Subscription) -> Panel {
    let document = customer.document.as_ref();
    let facts = [
        ("Name", joined([customer.first_name.clone(), customer.last_name.clone()])),
        ("Phone", text(customer.phone.as_ref().map(|phone| phone.e164()))),
        ("Email", customer.email.clone()),
        ("Id", customer.id.clone()),
        ("Document", document.map(|document| format!("{} {}", document.kind, document.number))),
        ("Country", text(customer.country)),
        ("IP address", text(customer.ip)),
    ];
    Panel::new("Customer", facts)
}

fn plan(Subscription { plan, .. }: &Subscription) -> Panel {
    let facts =
        [("Name", plan.name.clone()), ("Terms", plan.terms()), ("Starts", text(plan.start_date))];
    Panel::new("Plan", facts)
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
