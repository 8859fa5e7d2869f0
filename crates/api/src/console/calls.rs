//! The list of calls to providers, and one call with its request and response.

use std::collections::BTreeMap;
use std::fmt::Write;

use askama::Template;
use subgate_domain::{CallRecord, CallResult, MaskedText, PaymentId, SubscriptionId};
use subgate_store::CallFilter;

use super::context::{Answer, PageContext};
use super::listing::{Choice, Dates, Pager, paging};
use crate::formatting::{HasTone, Moment, Text};
use crate::input::{query, segment};
use crate::problem::Problem;
use crate::state::ReadyWorker;

#[derive(Template)]
#[template(path = "calls.html")]
struct List<'a> {
    context: &'a PageContext,
    choices: [Choice; 2],
    subscription: Option<SubscriptionId>,
    payment: Option<PaymentId>,
    dates: Dates,
    pager: Pager,
    calls: Vec<CallRecord>,
}

pub async fn list(context: PageContext, worker: ReadyWorker) -> Answer {
    let (filter, dates, paging) = query(&context.request, |fields| {
        let account = fields.get("account").parse();
        let dates = Dates::read(fields, account.as_ref(), &worker);
        let filter = CallFilter {
            account,
            subscription: fields.get("subscription").parse(),
            payment: fields.get("payment").parse(),
            result: fields.get("result").parse(),
            period: dates.period,
        };
        Some((filter, dates, paging(fields)))
    })?;
    let page = worker.store().read().await?.calls(&filter, paging).await?;
    context.show(&List {
        context: &context,
        choices: [
            Choice::account(&worker, filter.account.as_ref()),
            Choice::new("result", CallResult::ALL, filter.result.as_ref()),
        ],
        subscription: filter.subscription,
        payment: filter.payment,
        dates,
        pager: Pager::new(&context.request, page.next.as_deref()),
        calls: page.data,
    })
}

#[derive(Template)]
#[template(path = "call.html")]
struct CallPage<'a> {
    context: &'a PageContext,
    call: &'a CallRecord,
    request: Option<String>,
    response: Option<String>,
}

pub async fn show(context: PageContext, worker: ReadyWorker) -> Answer {
    let id = segment(&context.request, "call")?;
    let call = worker.store().read().await?.call(id).await?;
    let call = &call.ok_or_else(|| Problem::not_found("call"))?;
    let (request, response) = (call.request.as_ref(), call.response.as_ref());
    context.show(&CallPage {
        context: &context,
        call,
        request: request
            .map(|it| message(format!("{} {}", it.method, it.url), &it.headers, &it.body)),
        response: response.map(|it| message(format!("HTTP {}", it.status), &it.headers, &it.body)),
    })
}

fn message(mut text: String, headers: &BTreeMap<String, MaskedText>, body: &str) -> String {
    for (name, value) in headers {
        let _ = write!(text, "\n{name}: {value}");
    }
    if body.is_empty() { text } else { format!("{text}\n\n{body}") }
}

/// Such as `Look up payment`.
pub fn title(operation: &str) -> String {
    let words = operation.replace('_', " ");
    let (first, rest) = words.split_at_checked(1).unwrap_or_default();
    first.to_ascii_uppercase() + rest
}

impl HasTone for CallResult {
    fn tone(&self) -> &'static str {
        match self {
            Self::Ok => "good",
            Self::Unknown => "warn",
            Self::Rejected | Self::Misconfigured | Self::NotSent => "bad",
        }
    }
}
