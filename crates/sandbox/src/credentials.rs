//! The only credentials that the stand-ins accept. They are public and open nothing else.

pub const MONNET_MERCHANT_ID: u64 = 674;
pub const MONNET_KEY_PAYIN: &str = "sandbox-monnet-key";
pub const MONNET_PROCESSOR_CODE: &str = "Yape_on_file";

pub const ONEKEY_LOGIN: &str = "sandbox-onekey-login";
pub const ONEKEY_SECRET: &str = "sandbox-onekey-secret";

pub const TUMIPAY_MERCHANT_ID: &str = "00000000-0000-4000-8000-000000000057";
/// A merchant that exists and is answered `ACCESS_DENIED`.
pub const TUMIPAY_INACTIVE_MERCHANT_ID: &str = "00000000-0000-4000-8000-000000000403";
pub const TUMIPAY_TOKEN: &str = "sandbox-tumipay-token";
pub const TUMIPAY_USERNAME: &str = "sandbox-tumipay-user";
pub const TUMIPAY_PASSWORD: &str = "sandbox-tumipay-password";
pub const TUMIPAY_WEBHOOK_SECRET: &str = "sandbox-tumipay-webhook-secret";
/// The card token that is refused inside a 200. Every other token is a good card.
pub const TUMIPAY_DECLINED_CARD: &str = "card_declined";

pub const YANDEX_MERCHANT_ID: &str = "00000000-0000-4000-8000-000000000007";
pub const YANDEX_API_KEY: &str = "sandbox-yandex-key";
