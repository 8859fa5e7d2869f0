//! A request for a charge, with the fields that all providers share.

use crate::input::{Field, Fields};
use crate::request::{MAX_TEXT_CHARS, customer};
use crate::{
    Amount, Currency, Customer, Metadata, Rules, ScheduleStatus, Subscription, read_metadata,
};

/// A parsed request for a charge. A field that is not valid is absent here, and has a fault.
#[derive(Debug)]
pub struct ChargeRequest<'a> {
    /// The plan's, unless the request names one.
    pub amount: Option<Amount>,
    pub currency: Option<Currency>,
    pub description: Option<String>,
    pub reference: Option<String>,
    /// The subscription's customer, with its blanks filled from the request.
    pub customer: Customer,
    pub metadata: Metadata,
    /// Left for the provider to read.
    pub options: Field<'a>,
}

impl<'a> ChargeRequest<'a> {
    pub fn read(body: &Fields<'a>, subscription: &Subscription, rules: &Rules) -> Self {
        let shared = Self::read_for_schedule(body, subscription, rules);
        let running =
            subscription.schedule.as_ref().filter(|it| it.status != ScheduleStatus::Ended);
        if let Some((planned, schedule)) = shared.amount.zip(running)
            && planned != schedule.amount
            && !body.get("amount").is_present()
        {
            body.get("amount").warn(format_args!(
                "was left out, so it is the plan's, {planned}; the schedule charges {}",
                schedule.amount
            ));
        }
        Self {
            description: body.get("description").text(MAX_TEXT_CHARS),
            reference: body.get("reference").exact().text(MAX_TEXT_CHARS),
            metadata: read_metadata(&body.get("metadata")),
            ..shared
        }
    }

    /// Reads only the fields that a schedule has too.
    pub(crate) fn read_for_schedule(
        body: &Fields<'a>,
        subscription: &Subscription,
        rules: &Rules,
    ) -> Self {
        let (amount, currency) = price(body, subscription, rules);
        let named = body.get("customer");
        let given = named.section(|fields| customer(fields, rules));
        Self {
            amount,
            currency,
            description: None,
            reference: None,
            customer: filled(subscription.customer.clone(), given, &named),
            metadata: Metadata::new(),
            options: body.get("options"),
        }
    }
}

fn price(
    body: &Fields<'_>,
    subscription: &Subscription,
    rules: &Rules,
) -> (Option<Amount>, Option<Currency>) {
    let (amount, named, plan) = (body.get("amount"), body.get("currency"), &subscription.plan);
    let currency = match (named.parse(), plan.currency) {
        (Some(given), Some(planned)) if given != planned => {
            named.refuse(format_args!("must be {planned}, the currency of the plan"))
        }
        (None, _) if named.is_present() => None,
        (given, planned) => {
            named.faults().require(named.path(), given.or(planned).or(rules.currency))
        }
    };
    let exact = match (amount.is_present(), plan.amount, currency) {
        (true, ..) => amount.amount(currency),
        // An unset variable in a script must not turn into the plan's amount.
        _ if amount.is_empty_string() => {
            amount.refuse("must not be empty; leave it out to charge the plan's amount")
        }
        (false, None, _) => amount.refuse("is required, since the plan has no amount"),
        (false, Some(planned), Some(currency)) => {
            planned.in_currency(currency).map_or_else(|error| amount.refuse(error), Some)
        }
        (false, Some(_), None) => None,
    };
    let exact = exact.and_then(|exact| match &rules.charges {
        _ if exact.decimal().is_zero() => amount.refuse("must be more than zero"),
        Some(limits) if exact > limits.max_amount => amount.refuse(format_args!(
            "must be at most {}, the account's charges.max_amount",
            limits.max_amount
        )),
        _ => Some(exact),
    });
    (exact, currency)
}

/// A provider may find the payer by these details, so a request cannot replace one.
fn filled(known: Customer, given: Customer, field: &Field<'_>) -> Customer {
    fn fill<T: PartialEq>(
        field: &Field<'_>,
        name: &str,
        known: Option<T>,
        given: Option<T>,
    ) -> Option<T> {
        if known.is_some() && given.is_some() && known != given {
            let path = format!("{}.{name}", field.path());
            field.faults().add(&path, "differs from the subscription's; leave it out");
        }
        known.or(given)
    }
    Customer {
        id: fill(field, "id", known.id, given.id),
        provider_id: known.provider_id,
        phone: fill(field, "phone", known.phone, given.phone),
        email: fill(field, "email", known.email, given.email),
        first_name: fill(field, "first_name", known.first_name, given.first_name),
        last_name: fill(field, "last_name", known.last_name, given.last_name),
        document: fill(field, "document", known.document, given.document),
        country: fill(field, "country", known.country, given.country),
        // An address changes from one visit to the next.
        ip: given.ip.or(known.ip),
    }
}
