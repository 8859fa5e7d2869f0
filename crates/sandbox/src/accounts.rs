//! Gateway configuration that points at a sandbox.

use crate::{Provider, credentials::*, tumipay::SIGNATURE_HEADER};

pub(crate) fn accounts_toml(sandbox_url: &str) -> String {
    Provider::ALL.map(|provider| account_toml(provider, provider.name(), sandbox_url)).join("\n")
}

pub(crate) fn account_toml(provider: Provider, account: &str, sandbox_url: &str) -> String {
    let credentials = match provider {
        Provider::Monnet => format!(
            r#"merchant_id = {MONNET_MERCHANT_ID}
key_payin = "{MONNET_KEY_PAYIN}""#
        ),
        Provider::OneKey => format!(
            r#"login = "{ONEKEY_LOGIN}"
secret = "{ONEKEY_SECRET}""#
        ),
        Provider::TumiPay => format!(
            r#"merchant_id = "{TUMIPAY_MERCHANT_ID}"
token = "{TUMIPAY_TOKEN}"
username = "{TUMIPAY_USERNAME}"
password = "{TUMIPAY_PASSWORD}"

# The sandbox's own webhook format, not TumiPay's.
[accounts.{account}.webhook]
secret = "{TUMIPAY_WEBHOOK_SECRET}"
signature_header = "{SIGNATURE_HEADER}"
signature_encoding = "hex"
id_pointer = "/data/subscription_id"
event_pointer = "/event"

[accounts.{account}.webhook.statuses]
subscription_created = "active"
subscription_cancelled = "cancelled"
subscription_expired = "expired""#
        ),
        Provider::Yandex => format!(
            r#"merchant_id = "{YANDEX_MERCHANT_ID}"
api_key = "{YANDEX_API_KEY}""#
        ),
    };
    format!(
        r#"[accounts.{account}]
provider = "{provider}"
base_url = "{sandbox_url}/{provider}"
allow = ["127.0.0.0/8", "::1"]
{credentials}
"#
    )
}
