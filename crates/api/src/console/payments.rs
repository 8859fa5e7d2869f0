//! The list of payments with each account's charging, and one payment's page.

use askama::Template;
use jiff::tz::TimeZone;
use subgate_domain::input::Fields;
use subgate_domain::{
    DecimalMark, Payment, PaymentRefund, PaymentStatus, RefundOrigin, Subscription, SubscriptionId,
};
use subgate_store::PaymentFilter;
use subgate_worker::{ChargingStatus, Worker, error_meaning};

use super::charging::Wait;
use super::context::{Answer, PageContext};
use super::listing::{Choice, Dates, Pager, Payers, paging};
use super::{notes, totals};
use crate::actions::button::Subject;
use crate::actions::subjects::{OnAccount, OnPayment};
use crate::actions::{self, Offer};
use crate::export::Format;
use crate::export::payments::{download_payments, download_refunds};
use crate::formatting::{
    Count, HasTone, Masked, Moment, PaymentText, Text, link, money, provider_word,
};
use crate::input::{query, segment};
use crate::problem::Problem;
use crate::state::ReadyWorker;
use crate::v1::payments::Selection;

#[derive(Template)]
#[template(path = "payments.html")]
struct List<'a> {
    context: &'a PageContext,
    choices: [Choice; 2],
    subscription: Option<SubscriptionId>,
    only_flagged: bool,
    accounts: Vec<AccountRow>,
    dates: Dates,
    /// Each with its class, its label and its words. Empty where they would not match the list.
    totals: Vec<(&'static str, &'static str, String)>,
    payments: Vec<Payment>,
    payers: Payers,
    pager: Pager,
}

impl List<'_> {
    /// Of the list's filters, only the account and the dates apply to refunds.
    fn refunds_link(&self) -> String {
        let pairs: Vec<_> =
            url::form_urlencoded::parse(self.context.request.query_string().as_bytes())
                .filter(|(name, _)| ["account", "since", "until"].contains(&&**name))
                .collect();
        link("/exports/refunds", pairs.iter().map(|(name, value)| (&**name, &**value)))
    }

    /// For a payment that failed or is unknown.
    fn why(&self, payment: &Payment) -> String {
        let provider = self.payers.of(payment).map_or("", |payer| &payer.provider);
        let code = payment.error.as_ref().and_then(|error| error.code.as_deref());
        let code = code.filter(|code| error_meaning(provider, code).is_some());
        match (payment.cause(provider), code) {
            _ if payment.status == PaymentStatus::Unknown => "No answer; it may be paid".to_owned(),
            (Some(cause), Some(code)) => format!("{cause} ({code})"),
            (cause, _) => cause.unwrap_or_default(),
        }
    }
}

/// An account that has charges switched on, or a pause.
struct AccountRow {
    charging: ChargingStatus,
    started: u64,
    limit: u64,
    wait: Option<Wait>,
    actions: Vec<Offer>,
}

fn selection(fields: &Fields<'_>, worker: &Worker) -> (Selection, Dates) {
    let account = fields.get("account").parse();
    let dates = Dates::read(fields, account.as_ref(), worker);
    let filter = PaymentFilter {
        account,
        subscription: fields.get("subscription").parse(),
        status: fields.get("status").parse(),
        period: dates.period,
        ..PaymentFilter::default()
    };
    (Selection { filter, flagged: fields.get("attention").boolean().unwrap_or(false) }, dates)
}

pub async fn export(context: PageContext, worker: ReadyWorker) -> Answer {
    let selection = query(&context.request, |fields| Some(selection(fields, &worker).0))?;
    download_payments(Format::Csv(DecimalMark::Point), selection, worker.clone()).await
}

pub async fn export_refunds(context: PageContext, worker: ReadyWorker) -> Answer {
    let (period, account) = query(&context.request, |fields| {
        let account = fields.get("account").parse();
        Some((Dates::read(fields, account.as_ref(), &worker).period, account))
    })?;
    download_refunds(Format::Csv(DecimalMark::Point), account, period, worker.clone()).await
}

pub async fn list(context: PageContext, worker: ReadyWorker) -> Answer {
    let ((selection, dates), paging) =
        query(&context.request, |fields| Some((selection(fields, &worker), paging(fields))))?;
    let page = selection.page(&worker, paging).await?;
    let Selection { filter, flagged: only_flagged } = selection;
    let accounts = account_rows(&worker).await?;
    let payers = Payers::load(&page.data, &mut worker.store().read().await?).await?;
    let is_whole = filter.subscription.is_none() && filter.status.is_none() && !only_flagged;
    let mut totals = Vec::new();
    if is_whole && !page.data.is_empty() {
        let mut reader = worker.store().read().await?;
        totals = totals::lines(&reader.totals(filter.account.as_ref(), filter.period).await?);
    }
    context.show(&List {
        totals,
        context: &context,
        choices: [
            Choice::account(&worker, filter.account.as_ref()),
            Choice::new("status", PaymentStatus::ALL, filter.status.as_ref()),
        ],
        subscription: filter.subscription,
        only_flagged,
        accounts,
        pager: Pager::new(&context.request, page.next.as_deref()),
        dates,
        payments: page.data,
        payers,
    })
}

async fn account_rows(worker: &Worker) -> Result<Vec<AccountRow>, Problem> {
    let mut accounts = worker.charging_of_all(&mut worker.store().read().await?).await?;
    accounts.retain(|charging| charging.enabled || charging.pause.is_some());
    let mut rows = Vec::new();
    for charging in accounts {
        let actions = actions::offers(&OnAccount::load(worker, charging.account.as_str()).await?);
        let wait = Wait::of(&charging, worker).await?;
        let (started, limit) =
            (charging.started_in_last_day.into(), charging.max_per_day.unwrap_or(0).into());
        rows.push(AccountRow { charging, started, limit, wait, actions });
    }
    Ok(rows)
}

#[derive(Template)]
#[template(path = "payment.html")]
struct PaymentPage<'a> {
    context: &'a PageContext,
    payment: &'a Payment,
    payer: Option<&'a Subscription>,
    error: Option<String>,
    /// Who wrote each, and what.
    notes: Vec<(String, String)>,
    facts: Vec<(&'a str, String)>,
    actions: Vec<Offer>,
}

impl PaymentPage<'_> {
    fn refund_sum(&self, refund: &PaymentRefund) -> String {
        refund.amount.map_or("Amount not known".to_owned(), |sum| money(sum, self.payment.currency))
    }

    fn refund_words(&self, refund: &PaymentRefund) -> String {
        let origin = match refund.origin {
            RefundOrigin::Api => "Made through subgate",
            RefundOrigin::Provider => "Reported by the provider",
            RefundOrigin::Import => "From an imported report",
            RefundOrigin::Correction => "Recorded by a person",
        };
        let time = refund.at.exact_in(self.context.zone(self.payment.account.as_str()));
        let cause =
            refund.error.as_ref().and_then(|error| error.message.as_ref().or(error.code.as_ref()));
        format!(
            "{time}. {origin}.{}",
            cause.map(|cause| format!(" {}", cause.sentence())).unwrap_or_default()
        )
    }
}

pub async fn show(context: PageContext, worker: ReadyWorker) -> Answer {
    let id = segment(&context.request, "payment")?;
    let payment = &worker.payment(id).await?.ok_or_else(|| Problem::not_found("payment"))?;
    let account = worker.accounts().get(payment.account.as_str());
    let subject = OnPayment::new(&worker, payment.clone()).await?;
    let notes = notes::about(id, &mut worker.store().read().await?).await?.into_iter();
    let notes = notes
        .map(|it| (notes::by(it.actor, it.actor_name.as_deref()), it.note.unwrap_or_default()));
    context.show(&PaymentPage {
        payer: subject.payer(),
        notes: notes.collect(),
        context: &context,
        payment,
        error: payment.error_text(account.map_or("", |account| account.provider())),
        facts: facts(payment, &context.zone(payment.account.as_str())),
        actions: actions::offers(&subject),
    })
}

fn facts<'a>(payment: &'a Payment, zone: &TimeZone) -> Vec<(&'a str, String)> {
    let own = [
        ("Account", Some(payment.account.to_string())),
        ("Kind", Some(payment.kind().to_owned())),
        ("Reference", payment.reference.clone()),
        ("Provider's id", Some(payment.provider_id.to_string())),
        (
            "Provider says",
            payment
                .provider_status
                .as_ref()
                .map(|word| provider_word(word, payment.status.as_str())),
        ),
        ("Refunded", payment.refunded_sum()),
        ("Created", Some(payment.created_at.exact_in(zone))),
        ("Paid", payment.paid_at.map(|time| time.exact_in(zone))),
        ("Updated", Some(payment.updated_at.exact_in(zone))),
    ];
    let own = own.into_iter().filter_map(|(label, value)| Some((label, value?)));
    let metadata = payment.metadata.iter().map(|(key, value)| (key.as_str(), value.clone()));
    // The refunds have a list of their own.
    let details =
        payment.details.iter().filter(|(name, _)| *name != "refunds").map(|(name, value)| {
            (name.as_str(), value.as_str().map_or_else(|| value.to_string(), str::to_owned))
        });
    own.chain(metadata).chain(details).collect()
}
