//! The results of a run, for the terminal, for scripts and for the provider's support.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;
use subgate_domain::{AccountName, CallRecord, MaskedText, SubscriptionId};

use super::findings::{Finding, Verdict};
use super::webhooks::{Webhook, sender};
use crate::client::View;
use crate::escape::Escaped;
use crate::stdout::{Unwritable, print_line};

#[derive(Serialize)]
pub struct Outcome {
    pub account: AccountName,
    pub provider: &'static str,
    pub hosts: Vec<String>,
    pub subscription_id: SubscriptionId,
    pub started_at: Timestamp,
    pub findings: Vec<Finding>,
    #[serde(skip)]
    pub calls: Vec<CallRecord>,
    #[serde(skip)]
    pub webhooks: Vec<Webhook>,
}

impl Outcome {
    pub fn print(&self, view: View) -> Result<(), Unwritable> {
        if view == View::Json {
            return print_line!("{}", json!(self));
        }
        for Finding { name, assumption, result, seen, fix } in &self.findings {
            if *result != Verdict::Contradicted {
                print_line!("{result:13} {name:18} {}", Escaped(seen))?;
                continue;
            }
            print_line!("{result:13} {name:18} Assumed: {assumption}.")?;
            print_line!("{:32} Seen: {}", "", Escaped(seen))?;
            fix.iter().try_for_each(|fix| print_line!("{:32} Set {fix}.", ""))?;
        }
        Ok(())
    }

    pub fn markdown(&self) -> String {
        let Self { account, provider, hosts, subscription_id, started_at, .. } = self;
        let (version, hosts) = (env!("CARGO_PKG_VERSION"), plain(hosts.join(", ")));
        let mut page = format!(
            "# Certification of `{account}` at {provider}\n\n\
             subgate {version} took the subscription `{subscription_id}` through its life at {hosts}, \
             from {started_at:.0}. Credentials, card tokens and hashes are shown as `***`.\n\n\
             ## Results\n\n| Name | subgate assumes | Result | Seen | To correct it, set |\n\
             | --- | --- | --- | --- | --- |\n"
        );
        for Finding { name, assumption, result, seen, fix } in &self.findings {
            let (seen, fix) = (plain(seen), fix.unwrap_or_default());
            page += &format!("| `{name}` | {assumption} | `{result}` | {seen} | {fix} |\n");
        }
        page += "\n## Calls\n";
        page.extend(self.calls.iter().map(call_section));
        page += "\n## Webhooks\n";
        page.extend(self.webhooks.iter().map(webhook_section));
        if self.webhooks.is_empty() {
            page += "\nNone came.\n";
        }
        page
    }
}

fn call_section(call: &CallRecord) -> String {
    let CallRecord { operation, started_at, result, duration_ms, .. } = call;
    let mut section =
        format!("\n### `{operation}` at {started_at:.3}: `{result}`, in {duration_ms} ms\n");
    if let Some(request) = &call.request {
        let line = format!("{} {}", request.method, &*request.url);
        section += &fenced(&message(line, &request.headers, &request.body));
    }
    if let Some(response) = &call.response {
        let line = format!("HTTP {}", response.status);
        section += &fenced(&message(line, &response.headers, &response.body));
    }
    section.extend(call.error.iter().map(|error| format!("\n{}\n", plain(&**error))));
    section
}

fn message(mut text: String, headers: &BTreeMap<String, MaskedText>, body: &str) -> String {
    for (name, value) in headers {
        let _ = write!(text, "\n{name}: {}", &**value);
    }
    format!("{text}\n\n{body}")
}

fn webhook_section(webhook: &Webhook) -> String {
    let Webhook { received_at, outcome, reason, body, .. } = webhook;
    let from = sender(webhook.sender);
    let mut section = format!("\n### From {from} at {received_at:.3}: `{outcome}`\n");
    section.extend(body.as_deref().map(fenced));
    section.extend(reason.iter().map(|reason| format!("\n{}\n", plain(reason))));
    section
}

/// Outside text, on one line, with nothing that Markdown would act on.
fn plain(text: impl Display) -> String {
    let text = Escaped(text).to_string();
    let escape = |c: char| "\\`*_[]<>|&~#!".contains(c).then_some('\\').into_iter().chain([c]);
    text.chars().flat_map(escape).collect()
}

/// Outside text, in a block that it cannot close.
fn fenced(text: &str) -> String {
    let longest = text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest.max(2) + 1);
    let lines: Vec<_> = text.trim_end().lines().map(|line| Escaped(line).to_string()).collect();
    format!("\n{fence}\n{}\n{fence}\n", lines.join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_providers_text_stays_text() {
        assert_eq!(plain("a|b\n<img> [x](y)"), r"a\|b\\n\<img\> \[x\](y)");
        assert_eq!(fenced("```\n# x\u{1b}"), "\n````\n```\n# x\\u{1b}\n````\n");
    }
}
