//! The search box, which takes anything that can name a customer, a payment or an event.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use subgate_domain::{
    CallId, DeliveryId, EventId, PaymentId, Phone, ProviderId, Subscription, SubscriptionId,
};
use subgate_store::{CustomerSearch, Page, Paging, Reader, StoreError, SubscriptionFilter, Wanted};

/// The page that shows what `text` is our id of.
pub async fn page_named(reader: &mut Reader, text: &str) -> Result<Option<String>, StoreError> {
    // The address of one of our pages ends with its id.
    let text = unwrapped(text).rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
    let Ok(id) = text.parse::<EventId>() else { return page_of(reader, &text).await };
    let Some(event) = reader.event(id).await? else { return Ok(None) };
    Ok(page_of(reader, &event.subject).await?.map(|page| format!("{page}#{id}")))
}

async fn page_of(reader: &mut Reader, id: &str) -> Result<Option<String>, StoreError> {
    if let Ok(id) = id.parse::<SubscriptionId>() {
        return Ok(reader.record(id).await?.map(|_| format!("/subscriptions/{id}")));
    }
    if let Ok(id) = id.parse::<PaymentId>() {
        return Ok(reader.payment(id).await?.map(|_| format!("/payments/{id}")));
    }
    if let Ok(id) = id.parse::<CallId>() {
        return Ok(reader.call(id).await?.map(|_| format!("/calls/{id}")));
    }
    let Ok(id) = id.parse::<DeliveryId>() else { return Ok(None) };
    Ok(reader.delivery(id).await?.map(|_| format!("/deliveries/{id}")))
}

/// One indexed query for each thing that `text` can be, merged into one page.
pub async fn find(
    reader: &mut Reader,
    text: &str,
    within: &SubscriptionFilter,
    paging: Paging<SubscriptionId>,
) -> Result<Page<Subscription>, StoreError> {
    let (mut data, mut more, mut filters) = (Vec::new(), false, Vec::new());
    for text in BTreeSet::from([text, unwrapped(text)]).into_iter().filter(|it| !it.is_empty()) {
        data.extend(payers(reader, text, within).await?);
        filters.extend(readings(text, reader.reference_spellings(text).await?, within));
    }
    data.retain(|payer| paging.after.is_none_or(|after| payer.id < after));
    for filter in filters {
        let page = reader.subscriptions(&filter, paging).await?;
        more |= page.next.is_some();
        data.extend(page.data);
    }
    data.sort_by_key(|subscription| Reverse(subscription.id));
    data.dedup_by_key(|subscription| subscription.id);
    more |= data.len() > paging.limit;
    data.truncate(paging.limit);
    Ok(Page { next: data.last().filter(|_| more).map(|last| last.id.to_string()), data })
}

/// Without what a mail program or a sentence puts around it, as in `Ana <ana@example.com>,`.
fn unwrapped(text: &str) -> &str {
    let inner = text.split_once('<').and_then(|(_, rest)| Some(rest.split_once('>')?.0));
    let is_wrapping = |c: char| c.is_whitespace() || "\"'“”‘’«»<>()[]#,;.".contains(c);
    let bare = inner.unwrap_or(text).trim_matches(is_wrapping);
    bare.strip_prefix("mailto:").or(bare.strip_prefix("tel:")).unwrap_or(bare)
}

/// A provider writes an id such as a UUID in one letter case.
fn in_each_case(text: &str) -> BTreeSet<String> {
    BTreeSet::from([text.to_owned(), text.to_lowercase(), text.to_uppercase()])
}

fn readings(
    text: &str,
    references: Vec<String>,
    within: &SubscriptionFilter,
) -> Vec<SubscriptionFilter> {
    let (given, any) = (|| Some(text.to_owned()), CustomerSearch::default);
    let by_id = |id| CustomerSearch { customer_id: Some(id), ..any() };
    let mut customers: Vec<_> = in_each_case(text).into_iter().map(by_id).collect();
    if text.contains('@') {
        customers.push(CustomerSearch { email: given(), ..any() });
    } else if text.contains(char::is_alphanumeric) {
        customers.push(CustomerSearch { name: given(), ..any() });
        customers.push(CustomerSearch { document: given(), ..any() });
        // A page prints a document with its type first, as in `DNI 04000010`.
        let number = text.split_once([' ', ':']).map(|(_, number)| number.trim().to_owned());
        let number = number.filter(|number| number.contains(char::is_numeric));
        customers.extend(number.map(|it| CustomerSearch { document: Some(it), ..any() }));
    }
    let by_provider_id = |id| SubscriptionFilter { provider_id: Some(id), ..within.clone() };
    let by_reference = |text| SubscriptionFilter { reference: Some(text), ..within.clone() };
    let mut readings: Vec<_> = in_each_case(text).into_iter().map(by_provider_id).collect();
    readings.extend(references.into_iter().map(by_reference));
    readings.extend(
        customers.into_iter().map(|it| SubscriptionFilter { customer: it, ..within.clone() }),
    );
    let phones = Phone::readings_anywhere(text);
    if !phones.is_empty() {
        readings.push(SubscriptionFilter { phones: Some(phones), ..within.clone() });
    }
    readings
}

/// The subscriptions that have a payment with this id at the provider.
async fn payers(
    reader: &mut Reader,
    text: &str,
    within: &SubscriptionFilter,
) -> Result<Vec<Subscription>, StoreError> {
    let ids: Vec<ProviderId> = in_each_case(text).iter().filter_map(|id| id.parse().ok()).collect();
    let payments = reader.payments_named(&ids.iter().collect::<Vec<_>>()).await?;
    let ids = payments.iter().filter_map(|payment| payment.subscription_id).collect();
    let records = reader.records(&Wanted { ids, ..Wanted::default() }).await?;
    let fits = |payer: &Subscription| {
        within.account.as_ref().is_none_or(|account| *account == payer.account)
            && within.status.is_none_or(|status| status == payer.status)
            && within.period.since.is_none_or(|since| since <= payer.created_at)
            && within.period.until.is_none_or(|until| payer.created_at < until)
            && !(within.attention && payer.attention.is_empty())
    };
    Ok(records.into_iter().map(|record| record.subscription).filter(fits).collect())
}
