//! Values in words, for pages and buttons. Most are trait methods so that templates can call them.

mod money;
mod periods;

use std::borrow::Borrow;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use subgate_domain::{
    Outcome, PaymentId, PaymentStatus, RefundStatus, ScheduleStatus, Status, Subscription,
    SubscriptionId, elapsed,
};
use subgate_worker::{Worker, unsent_terms};
use url::Url;

pub use self::money::{
    PaymentText, ScheduleText, cause, money, status_words, with_grouped_amounts,
};
pub use self::periods::{PeriodText, next_charge, recent_periods};

/// The fewest digits that a subscriber's number has.
const PHONE_DIGITS: usize = 6;
const SHOWN_DIGITS: usize = 3;

pub trait Moment {
    /// `5 min`.
    fn age(&self) -> String;
    /// `5 min ago`, or `in 5 min`.
    fn relative(&self) -> String;
    /// In UTC, for what belongs to no account.
    fn exact(&self) -> String;
    /// `1 Mar 2027, 09:30:00 America/Lima`.
    fn exact_in(&self, zone: impl Borrow<TimeZone>) -> String;
    /// For a list whose heading names the zone.
    fn local(&self, zone: impl Borrow<TimeZone>) -> String;
    /// `1 Mar 2027`.
    fn day_in(&self, zone: impl Borrow<TimeZone>) -> String;
}

impl Moment for Timestamp {
    fn age(&self) -> String {
        span(elapsed(*self, subgate_clock::now()).as_secs())
    }

    fn relative(&self) -> String {
        match self.duration_since(subgate_clock::now()).as_secs() {
            -4..=0 => "just now".to_owned(),
            ahead @ 1.. => format!("in {}", span(ahead.unsigned_abs())),
            behind => format!("{} ago", span(behind.unsigned_abs())),
        }
    }

    fn exact(&self) -> String {
        self.exact_in(TimeZone::UTC)
    }

    fn exact_in(&self, zone: impl Borrow<TimeZone>) -> String {
        format!("{} {}", self.local(zone.borrow()), zone_name(zone.borrow()))
    }

    fn local(&self, zone: impl Borrow<TimeZone>) -> String {
        zone.borrow().to_datetime(*self).strftime("%-d %b %Y, %H:%M:%S").to_string()
    }

    fn day_in(&self, zone: impl Borrow<TimeZone>) -> String {
        day(zone.borrow().to_datetime(*self).date())
    }
}

pub fn day(date: Date) -> String {
    date.strftime("%-d %b %Y").to_string()
}

/// UTC for an account that has left the configuration.
pub fn zone_of(worker: &Worker, account: &str) -> TimeZone {
    worker.accounts().get(account).map_or(TimeZone::UTC, |account| account.timezone().clone())
}

pub fn zone_name(zone: &TimeZone) -> &str {
    zone.iana_name().unwrap_or("UTC")
}

fn span(seconds: u64) -> String {
    match seconds {
        ..60 => format!("{seconds} s"),
        60..3600 => format!("{} min", seconds / 60),
        3600..172_800 => format!("{} h", seconds / 3600),
        _ => format!("{} days", seconds / 86_400),
    }
}

pub trait Count {
    /// `1,204`.
    fn grouped(&self) -> String;
    /// `1 webhook`, `1,204 webhooks`.
    fn of(&self, one: &str, many: &str) -> String;
}

impl Count for u64 {
    fn grouped(&self) -> String {
        match self / 1000 {
            0 => self.to_string(),
            thousands => format!("{},{:03}", thousands.grouped(), self % 1000),
        }
    }

    fn of(&self, one: &str, many: &str) -> String {
        format!("{} {}", self.grouped(), if *self == 1 { one } else { many })
    }
}

pub trait Text {
    /// With a capital and a full stop, since errors are written without them.
    fn sentence(&self) -> String;
    /// Only an http or https address may become a link.
    fn web_link(&self) -> Option<Url>;
    /// Its pieces, each with its page if it is the id of a subscription or a payment.
    fn pieces(&self) -> Vec<(&str, Option<String>)>;
}

impl Text for str {
    fn sentence(&self) -> String {
        let mut rest = self.trim_end_matches('.').chars();
        let first = rest.next().into_iter().flat_map(char::to_uppercase);
        first.chain(rest).chain(['.']).collect()
    }

    fn web_link(&self) -> Option<Url> {
        let url = Url::parse(self).ok().filter(|_| !self.contains(char::is_whitespace))?;
        matches!(url.scheme(), "http" | "https").then_some(url)
    }

    fn pieces(&self) -> Vec<(&str, Option<String>)> {
        let ends_a_word = |c: char| !c.is_ascii_alphanumeric() && c != '_';
        let (mut pieces, mut plain_from, mut at) = (Vec::new(), 0, 0);
        for part in self.split_inclusive(ends_a_word) {
            let word = part.trim_end_matches(ends_a_word);
            let subscription =
                word.parse::<SubscriptionId>().map(|id| format!("/subscriptions/{id}"));
            let page = subscription
                .or_else(|_| word.parse::<PaymentId>().map(|id| format!("/payments/{id}")));
            if let Ok(page) = page {
                pieces.extend([(&self[plain_from..at], None), (word, Some(page))]);
                plain_from = at + word.len();
            }
            at += part.len();
        }
        pieces.push((&self[plain_from..], None));
        pieces
    }
}

/// `path` with those of the parameters that have a value.
pub fn link<'a>(path: &str, parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let given = parameters.into_iter().filter(|(_, value)| !value.is_empty());
    match url::form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish() {
        query if query.is_empty() => path.to_owned(),
        query => format!("{path}?{query}"),
    }
}

/// The provider's word for a status. A number means nothing to a reader, so it follows our word.
pub fn provider_word(theirs: &str, ours: &str) -> String {
    match theirs.contains(char::is_alphabetic) {
        true => theirs.to_owned(),
        false => format!("{ours} (status code {theirs})"),
    }
}

/// The facts that have a value, each with its label.
pub fn known<Label>(
    facts: impl IntoIterator<Item = (Label, Option<String>)>,
) -> Vec<(Label, String)> {
    facts.into_iter().filter_map(|(label, value)| Some((label, value?))).collect()
}

/// The class that colours a word.
pub trait HasTone {
    fn tone(&self) -> &'static str;
}

impl HasTone for Status {
    fn tone(&self) -> &'static str {
        match self {
            Self::Active => "good",
            Self::Creating | Self::Pending => "waiting",
            Self::Unknown => "warn",
            Self::Failed | Self::Denied => "bad",
            Self::Abandoned | Self::Expired | Self::Cancelled => "quiet",
        }
    }
}

impl HasTone for Outcome {
    fn tone(&self) -> &'static str {
        match self {
            Self::Applied => "good",
            Self::Duplicate | Self::Stale | Self::Ignored => "quiet",
            Self::Parked => "waiting",
            Self::Unrecognised => "warn",
            Self::Unreadable => "bad",
        }
    }
}

impl HasTone for PaymentStatus {
    fn tone(&self) -> &'static str {
        match self {
            Self::Succeeded => "good",
            Self::Unknown => "warn",
            Self::Pending => "waiting",
            Self::Failed | Self::ChargedBack => "bad",
            Self::Refunded => "quiet",
        }
    }
}

impl HasTone for RefundStatus {
    fn tone(&self) -> &'static str {
        match self {
            Self::Succeeded => "good",
            Self::Unknown => "warn",
            Self::Pending => "waiting",
            Self::Failed => "bad",
        }
    }
}

impl HasTone for ScheduleStatus {
    fn tone(&self) -> &'static str {
        match self {
            Self::Active => "good",
            Self::Paused => "waiting",
            Self::PastDue => "warn",
            Self::Unpaid => "bad",
            Self::Ended => "quiet",
        }
    }
}

pub trait Terms {
    /// What its schedule charges, or else its plan's terms.
    fn price(&self) -> Option<String>;
    /// `150.00 PEN every 3 months`, with a mark on each part that the provider was not sent.
    fn terms(&self) -> Option<String>;
    /// The label and the value of its start date.
    fn start(&self) -> (&'static str, Option<String>);
}

const NOT_SENT: &str = "(not sent to the provider)";

fn is_unsent(subscription: &Subscription, field: &str) -> bool {
    unsent_terms(subscription).iter().any(|term| term.field == field)
}

impl Terms for Subscription {
    fn price(&self) -> Option<String> {
        self.schedule.as_ref().map(ScheduleText::price).or_else(|| self.terms())
    }

    fn terms(&self) -> Option<String> {
        let plan = &self.plan;
        let mark = |field| is_unsent(self, field).then(|| NOT_SENT.to_owned());
        let interval = plan.interval.map(|interval| interval.to_string());
        let amount = plan.amount.map(|amount| money(amount, plan.currency));
        joined([amount, mark("plan.amount"), interval, mark("plan.interval")])
    }

    fn start(&self) -> (&'static str, Option<String>) {
        match self.plan.start_date {
            Some(date) if is_unsent(self, "plan.start_date") => {
                ("Requested start", Some(format!("{date} {NOT_SENT}")))
            }
            date => ("Starts", date.map(|date| date.to_string())),
        }
    }
}

/// The parts that there are, with spaces between.
pub fn joined(parts: impl IntoIterator<Item = Option<String>>) -> Option<String> {
    parts.into_iter().flatten().reduce(|all, part| format!("{all} {part}"))
}

/// What a list may show of a subscription.
pub trait Masked {
    /// The phone, or else the customer's id, which is often a phone that could not be read.
    fn masked_customer(&self) -> Option<String>;
    /// Merchants build references from the number too.
    fn masked_reference(&self) -> Option<String>;
    fn full_name(&self) -> Option<String>;
    /// The best name that it has.
    fn masked_name(&self) -> String;
    /// What tells it from others with the same name: its phone and its reference.
    fn distinction(&self) -> Option<String>;
}

impl Masked for Subscription {
    fn masked_customer(&self) -> Option<String> {
        let phone = self.customer.phone.as_ref().map(|phone| phone.masked());
        let id = self.customer.id.as_ref().or(self.customer.provider_id.as_ref());
        phone.or_else(|| id.map(|id| mask_digits(id)))
    }

    fn masked_reference(&self) -> Option<String> {
        // A create with no reference may have been given its own id as one.
        let reference = self.reference.as_ref().filter(|it| **it != self.id.to_string())?;
        Some(match &self.customer.phone {
            Some(phone) => reference.replace(phone.national(), &mask_digits(phone.national())),
            None => reference.clone(),
        })
    }

    fn full_name(&self) -> Option<String> {
        joined([self.customer.first_name.clone(), self.customer.last_name.clone()])
    }

    fn masked_name(&self) -> String {
        let known =
            self.full_name().or_else(|| self.masked_customer()).or_else(|| self.masked_reference());
        known.unwrap_or_else(|| self.id.to_string())
    }

    fn distinction(&self) -> Option<String> {
        // The first of these is its name.
        let known = [self.full_name(), self.masked_customer(), self.masked_reference()];
        known.into_iter().flatten().skip(1).reduce(|all, next| format!("{all} · {next}"))
    }
}

/// Hides all but the last digits of a text that has enough of them to hold a phone.
fn mask_digits(text: &str) -> String {
    let digits = text.chars().filter(|c| c.is_numeric()).count();
    let mut to_hide = if digits < PHONE_DIGITS { 0 } else { digits - SHOWN_DIGITS };
    let mask = |c: char| {
        let hidden = c.is_numeric() && to_hide > 0;
        to_hide -= usize::from(hidden);
        if hidden { '•' } else { c }
    };
    text.chars().map(mask).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_that_may_be_a_phone_is_masked_in_any_spelling() {
        assert_eq!(mask_digits("006123061"), "••••••061");
        assert_eq!(mask_digits("tel:992 212-092"), "tel:••• •••-092");
        assert_eq!(mask_digits("c-1042"), "c-1042");
    }

    #[test]
    fn only_web_addresses_become_links() {
        assert!("HTTPS://shop.example/a?b=1".web_link().is_some());
        for text in ["javascript:alert(1)", "data:text/html,x", "//shop.example", "http://a b"] {
            assert_eq!(text.web_link(), None, "{text}");
        }
    }

    #[test]
    fn our_ids_in_a_text_become_links() {
        let id = SubscriptionId::new(Timestamp::UNIX_EPOCH).to_string();
        let (text, page) = (format!("ñ “{id}”, not sub_1."), format!("/subscriptions/{id}"));
        assert_eq!(text.pieces(), [("ñ “", None), (&id, Some(page)), ("”, not sub_1.", None)]);
    }

    #[test]
    fn counts_are_grouped_in_thousands() {
        assert_eq!(1_002_030.of("task", "tasks"), "1,002,030 tasks");
        assert_eq!(1.of("task", "tasks"), "1 task");
    }
}
