//! Finding subscriptions by their customer.
//!
//! A customer's email, document number and each word of their name are stored as *terms*, in one
//! spelling. A search is turned into the same spelling. A customer with none of these has no term.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::input::clip;
use subgate_domain::{Changes, Customer, Phone, Subscription, SubscriptionId, after, before};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::sql::{Delete, Insert, Row, Sql, Value, key, sql};
use crate::subscriptions::numbers;
use crate::{Reader, Result, Writer};

const MAX_NAME_TERMS: usize = 32;
const MAX_SEARCHED_WORDS: usize = 8;
const MAX_WORD_CHARS: usize = 64;
/// During an upgrade, workers of the earlier version still write subscriptions with no terms.
const UPGRADE_PERIOD: Duration = Duration::from_hours(24);
/// An id is made a little before its row is committed.
const COMMIT_DELAY: Duration = Duration::from_secs(10);

const INSERT: Insert<2> = Insert {
    table: "search_terms",
    columns: ["subscription_id", "term"],
    on_conflict: "(subscription_id, term) DO NOTHING",
};

const DELETE: Delete<1> = Delete { table: "search_terms", columns: ["subscription_id"] };

/// A subscription matches if its customer fits every field that is set.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct CustomerSearch {
    /// In any letter case.
    pub email: Option<String>,
    /// The merchant's id or the provider's, exactly.
    pub customer_id: Option<String>,
    /// Its number, with or without punctuation.
    pub document: Option<String>,
    /// The start of one or more words of the name, in any order, letter case and accents.
    pub name: Option<String>,
}

/// How far the subscriptions of an earlier version have been indexed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Backfill {
    /// Searches miss some.
    Behind,
    /// Every one is indexed, but a worker of that version may still add more.
    CaughtUp,
    Done,
}

impl CustomerSearch {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The terms that a customer must have, with those first that are likely to match the fewest.
    /// `None` for a name with no word, which matches nobody.
    pub(crate) fn terms(&self) -> Option<Vec<TermRange>> {
        let email = self.email.as_deref().map(email_term);
        let exact = email.into_iter().chain(self.document.as_deref().map(document_term));
        let mut terms: Vec<_> = exact.map(|term| TermRange(term.clone(), term)).collect();
        if let Some(name) = self.name.as_deref().map(fold) {
            let mut words: Vec<_> = words(&name).take(MAX_SEARCHED_WORDS).collect();
            words.first()?;
            words.sort_by_key(|word| Reverse(word.len()));
            let starts = words.into_iter().map(name_term);
            terms.extend(
                starts.map(|start| TermRange(start.clone(), format!("{start}{}", char::MAX))),
            );
        }
        Some(terms)
    }
}

/// The lowest and the highest term that match.
pub(crate) struct TermRange(String, String);

impl TermRange {
    pub fn bounds(&self) -> Sql {
        sql("BETWEEN ? AND ?").bind(self.0.as_str()).bind(self.1.as_str())
    }

    /// A condition on the subscription whose id is in `column`. Unlike `EXISTS`, the planner cannot
    /// turn it into a read of every match.
    pub fn held_by(&self, column: &'static str) -> Sql {
        let own = sql("AND (SELECT 1 FROM search_terms WHERE subscription_id =").then(column);
        own.then("AND term || ''").append(self.bounds()).then("LIMIT 1) IS NOT NULL")
    }
}

/// A provider's id for a customer has no index of its own where it is only their phone number.
pub(crate) fn has_customer_id(id: &str) -> Sql {
    let is_digits = id.bytes().all(|byte| byte.is_ascii_digit());
    let phones = if is_digits { Phone::readings_anywhere(id) } else { Vec::new() };
    sql("AND id IN (SELECT id FROM subscriptions WHERE customer_id = ?
        UNION ALL SELECT id FROM subscriptions WHERE provider_customer_id = ?
        UNION ALL SELECT id FROM subscriptions WHERE phone IN ? AND body LIKE ?)")
    .bind(key(id))
    .bind(key(id))
    .bind(numbers(&phones))
    .bind(format!(r#"%"customer":{{"id":"{}"%"#, if is_digits { id } else { "" }))
}

fn terms(customer: &Customer) -> BTreeSet<String> {
    let mut terms = BTreeSet::new();
    for name in [&customer.last_name, &customer.first_name].into_iter().flatten() {
        let name = fold(name);
        // `O'Brien` is also typed as `OBrien`.
        let joined =
            name.split_whitespace().map(|part| name_term(&words(part).collect::<String>()));
        terms.extend(words(&name).map(name_term).chain(joined).take(MAX_NAME_TERMS));
    }
    terms.extend(customer.email.as_deref().map(email_term));
    terms.extend(customer.document.as_ref().map(|document| document_term(&document.number)));
    terms
}

fn email_term(email: &str) -> String {
    format!("email:{}", key(&email.trim().to_lowercase().nfc().collect::<String>()))
}

fn document_term(number: &str) -> String {
    format!("document:{}", key(&words(&fold(number)).collect::<String>()))
}

fn name_term(word: &str) -> String {
    format!("name:{}", clip(word, MAX_WORD_CHARS))
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
}

/// In lower case, without accents.
fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for letter in text.nfkd().flat_map(char::to_lowercase).filter(|c| !is_combining_mark(*c)) {
        // Unicode does not split these into a letter and a mark.
        match letter {
            'ß' => folded.push_str("ss"),
            'æ' => folded.push_str("ae"),
            'œ' => folded.push_str("oe"),
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' => folded.push('d'),
            'ı' => folded.push('i'),
            'ς' => folded.push('σ'),
            _ => folded.push(letter),
        }
    }
    folded
}

fn rows(subscription: &Subscription) -> impl Iterator<Item = [Value; 2]> {
    terms(&subscription.customer).into_iter().map(|term| [subscription.id.into(), term.into()])
}

impl Reader {
    pub async fn search_backfill(&mut self) -> Result<Backfill> {
        let query = sql("SELECT ends_at FROM search_backfill");
        Ok(match self.link.first(query, Row::time_or_null).await? {
            Some(None) => Backfill::Behind,
            Some(Some(_)) => Backfill::CaughtUp,
            None => Backfill::Done,
        })
    }
}

impl Writer {
    pub(crate) fn save_search_terms(&mut self, changes: &Changes) {
        let Changes { added, updated, to_reindex, .. } = changes;
        self.link.stage([DELETE.rows(to_reindex.iter().map(|&id| [id.into()]))]);
        let changed = updated.iter().filter(|record| to_reindex.contains(&record.subscription.id));
        self.link.insert(&INSERT, changed.chain(added).flat_map(|it| rows(&it.subscription)));
    }

    /// Indexes the next `limit` subscriptions that an earlier version may have stored. False when
    /// there are no more for now.
    pub async fn backfill_search(&mut self, now: Timestamp, limit: usize) -> Result<bool> {
        let state = sql("SELECT after_id, ends_at FROM search_backfill");
        let read = |row: &mut Row| Ok((row.get::<String>()?, row.time_or_null()?));
        let Some((after_id, ends_at)) = self.link.first(state, read).await? else {
            return Ok(false);
        };
        let next = sql("SELECT body FROM subscriptions WHERE id > ? ORDER BY id LIMIT ?");
        let page: Vec<Subscription> =
            self.link.all(next.bind(after_id).bind(limit), Row::json).await?;
        self.link.insert(&INSERT, page.iter().flat_map(rows));
        let last = page.last().filter(|_| page.len() == limit);
        let update = match last {
            Some(last) => sql("UPDATE search_backfill SET after_id = ?").bind(last.id),
            None if ends_at.is_some_and(|at| at <= now) => sql("DELETE FROM search_backfill"),
            None => sql("UPDATE search_backfill SET after_id = ?, ends_at = ?")
                .bind(SubscriptionId::floor(before(now, COMMIT_DELAY)))
                .bind(ends_at.unwrap_or(after(now, UPGRADE_PERIOD))),
        };
        self.link.execute(update).await.map(|_| last.is_some())
    }
}
