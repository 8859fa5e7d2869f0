//! What the lists share: their drop-down filters, their links to other pages, and their customers.

use std::fmt::Display;
use std::str::FromStr;

use actix_web::HttpRequest;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use subgate_domain::input::Fields;
use subgate_domain::{AccountName, Payment, Record, Subscription};
use subgate_store::{Paging, Period, Reader, StoreError, Wanted};
use subgate_worker::Worker;

use crate::formatting::{link, zone_name};

const PAGE_ROWS: usize = 50;

pub fn paging<Id: FromStr<Err: Display>>(fields: &Fields<'_>) -> Paging<Id> {
    Paging { after: fields.get("after").parse(), limit: PAGE_ROWS }
}

/// A drop-down.
pub struct Choice {
    pub name: &'static str,
    pub words: Vec<String>,
    /// A chosen word that is not among `words`, such as an account that has left the configuration.
    pub unlisted: Option<String>,
    chosen: Option<String>,
}

impl Choice {
    pub fn new<'a, T: Display + 'a>(
        name: &'static str,
        words: impl IntoIterator<Item = &'a T>,
        chosen: Option<&T>,
    ) -> Self {
        let words: Vec<_> = words.into_iter().map(T::to_string).collect();
        let chosen = chosen.map(T::to_string);
        let unlisted = chosen.clone().filter(|word| !words.contains(word));
        Self { name, words, unlisted, chosen }
    }

    pub fn account(worker: &Worker, chosen: Option<&AccountName>) -> Self {
        Self::new("account", worker.accounts().iter().map(|account| account.name()), chosen)
    }

    pub fn is(&self, word: &str) -> bool {
        self.chosen.as_deref() == Some(word)
    }
}

/// The filters `since` and `until`, which is not included.
pub struct Dates {
    pub period: Period,
    /// For the date inputs.
    pub since: String,
    pub until: String,
    /// The zone that they are in: the chosen account's, or the one that all accounts share, or UTC.
    pub zone: String,
}

impl Dates {
    pub fn read(fields: &Fields<'_>, account: Option<&AccountName>, worker: &Worker) -> Self {
        let accounts =
            worker.accounts().iter().filter(|it| account.is_none_or(|name| name == it.name()));
        let mut zones = accounts.map(|account| account.timezone());
        let shared = zones.next().filter(|first| zones.all(|other| other == *first));
        Self::read_in(fields, shared.unwrap_or(&TimeZone::UTC), worker)
    }

    fn read_in(fields: &Fields<'_>, zone: &TimeZone, worker: &Worker) -> Self {
        let [since, until] =
            ["since", "until"].map(|name| fields.get(name).moment(worker.now(), zone));
        if since.zip(until).is_some_and(|(since, until)| until <= since) {
            let message = "must be later than since: to list one day, end before the next day";
            fields.get("until").refuse::<()>(message);
        }
        Self::of(Period { since, until }, zone)
    }

    pub fn of(period: Period, zone: &TimeZone) -> Self {
        let date =
            |time: Option<Timestamp>| time.map(|time| zone.to_datetime(time).date().to_string());
        let [since, until] =
            [period.since, period.until].map(|time| date(time).unwrap_or_default());
        Self { period, since, until, zone: zone_name(zone).to_owned() }
    }
}

pub struct Pager {
    /// Absent on the first page.
    pub newest: Option<String>,
    pub older: Option<String>,
    pub is_filtered: bool,
    /// Its filters apart from a search, in words, such as `status active`.
    pub filters: Option<String>,
    /// The whole list as a file, where the list has an export.
    pub download: String,
}

impl Pager {
    pub fn new(request: &HttpRequest, next: Option<&str>) -> Self {
        let pairs: Vec<_> = url::form_urlencoded::parse(request.query_string().as_bytes())
            .filter(|(_, value)| !value.is_empty())
            .collect();
        let pairs = pairs.iter().map(|(key, value)| (key.as_ref(), value.as_ref()));
        let (cursor, filters): (Vec<_>, Vec<_>) = pairs.partition(|(key, _)| *key == "after");
        let from = |after| link(request.path(), filters.iter().copied().chain([("after", after)]));
        Self {
            newest: (!cursor.is_empty()).then(|| from("")),
            older: next.map(from),
            is_filtered: !filters.is_empty(),
            filters: filters
                .iter()
                .filter_map(in_words)
                .reduce(|all, next| format!("{all} and {next}")),
            download: link(&format!("/exports{}", request.path()), filters.iter().copied()),
        }
    }
}

fn in_words(&(name, value): &(&str, &str)) -> Option<String> {
    match name {
        "q" => None,
        "attention" => Some("needs attention".to_owned()),
        "actor_name" => Some(format!("user {value}")),
        "until" => Some(format!("before {value}")),
        _ => Some(format!("{name} {value}")),
    }
}

/// The subscriptions of a page of payments.
pub struct Payers(Vec<Record>);

impl Payers {
    pub async fn load(payments: &[Payment], reader: &mut Reader) -> Result<Self, StoreError> {
        let ids = payments.iter().filter_map(|payment| payment.subscription_id).collect();
        Ok(Self(reader.records(&Wanted { ids, ..Wanted::default() }).await?))
    }

    pub fn of(&self, payment: &Payment) -> Option<&Subscription> {
        let mut all = self.0.iter().map(|record| &record.subscription);
        all.find(|payer| Some(payer.id) == payment.subscription_id)
    }
}
