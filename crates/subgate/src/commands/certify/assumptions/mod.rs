//! What subgate assumes of each provider, and has never seen.
//!
//! `certify` tests these rows, and the "Not verified" list on each provider's page is written from
//! them.

mod monnet;
mod onekey;
mod tumipay;
mod yandex;

const PROVIDERS: &[Provider] =
    &[monnet::PROVIDER, onekey::PROVIDER, tumipay::PROVIDER, yandex::PROVIDER];

pub struct Provider {
    pub name: &'static str,
    pub test_hosts: &'static [&'static str],
    pub production_hosts: &'static [&'static str],
    /// A payment's number that the provider cannot have.
    pub unknown_number: &'static str,
    /// The field of a webhook that names a payment which the provider made.
    pub payment_field: Option<&'static str>,
    pub assumptions: &'static [Assumption],
}

pub struct Assumption {
    pub name: &'static str,
    pub text: &'static str,
    /// Where it comes from, as Markdown for the provider's page.
    #[cfg_attr(not(test), expect(dead_code, reason = "a test writes the page"))]
    pub source: &'static str,
    /// `None` if no run can show it.
    pub check: Option<Check>,
    /// The setting that corrects it, if there is one.
    pub fix: Option<&'static str>,
}

/// Something that a run can observe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Check {
    Create,
    ApprovalWebhook,
    StatusLookUp,
    Checkout,
    Charge,
    SecondCharge,
    RepeatedCharge,
    Capture,
    PaymentWebhook,
    OperationWebhook,
    PaymentLookUp,
    LookUpLag,
    UnknownNumber,
    DeclineCause,
    Refund,
    RefundWebhook,
    RefundLookUp,
    Cancel,
    CancelWebhook,
    WebhookSenders,
    WebhookShapes,
    WebhookDelay,
}

impl Provider {
    pub fn named(name: &str) -> Option<&'static Self> {
        PROVIDERS.iter().find(|provider| provider.name == name)
    }

    pub fn has(&self, check: Check) -> bool {
        self.assumptions.iter().any(|assumption| assumption.check == Some(check))
    }
}

impl Assumption {
    const fn tested(check: Check, name: &'static str, text: &'static str) -> Self {
        Self { check: Some(check), ..Self::untested(name, text) }
    }

    const fn untested(name: &'static str, text: &'static str) -> Self {
        Self { name, text, source: "Not found", check: None, fix: None }
    }

    const fn source(self, source: &'static str) -> Self {
        Self { source, ..self }
    }

    const fn fix(self, fix: &'static str) -> Self {
        Self { fix: Some(fix), ..self }
    }
}

const WEBHOOK_SENDERS: Assumption = Assumption::tested(
    Check::WebhookSenders,
    "webhook_senders",
    "Webhooks come from addresses that the account admits",
)
.fix("`allow`, or `ingress.trusted_proxies` behind a proxy");

const WEBHOOK_SHAPES: Assumption =
    Assumption::tested(Check::WebhookShapes, "webhook_shapes", "subgate can read every webhook");

const WEBHOOK_DELAY: Assumption =
    Assumption::tested(Check::WebhookDelay, "webhook_delay", "A webhook comes within 5 s");

const LOOK_UP_LAG: Assumption =
    Assumption::tested(Check::LookUpLag, "look_up_lag", "A look-up lists a new payment at once");

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::path::Path;
    use std::{env, fs};

    use super::*;

    const HEADING: &str = "| Name | subgate assumes | Source | Tested | If it is wrong, set |\n";

    fn table(provider: &Provider) -> String {
        let row = |Assumption { name, text, source, check, fix }: &Assumption| {
            let tested = if check.is_some() { "yes" } else { "no" };
            format!("| `{name}` | {text} | {source} | {tested} | {} |\n", fix.unwrap_or("–"))
        };
        let rows: String = provider.assumptions.iter().map(row).collect();
        format!("{HEADING}| --- | --- | --- | --- | --- |\n{rows}")
    }

    #[test]
    fn each_providers_page_lists_its_assumptions() {
        for name in subgate_providers::provider_names() {
            let path = format!("../../docs/providers/{name}.md");
            let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
            let page = fs::read_to_string(&path).unwrap();
            let (before, rest) = page.split_once(HEADING).unwrap();
            let after = rest.split_once("\n\n").unwrap().1;
            let written = format!("{before}{}\n{after}", table(Provider::named(name).unwrap()));
            if env::var_os("SUBGATE_UPDATE_SNAPSHOTS").is_some() {
                fs::write(&path, &written).unwrap();
            } else {
                assert!(
                    page == written,
                    "{name}.md is out of date: set SUBGATE_UPDATE_SNAPSHOTS=1"
                );
            }
        }
    }

    #[test]
    fn no_two_assumptions_of_a_provider_share_a_name() {
        for Provider { name, assumptions, .. } in PROVIDERS {
            let names: BTreeSet<_> = assumptions.iter().map(|it| it.name).collect();
            assert_eq!(names.len(), assumptions.len(), "{name}");
        }
    }
}
