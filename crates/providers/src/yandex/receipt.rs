//! An item's fiscal receipt. A required member is read last, so that it hides no other fault.

use data_encoding::BASE64;
use serde::Serialize;
use subgate_domain::Amount;
use subgate_domain::input::{Field, Fields};

use super::MAX_CHARS;
use super::cart::roubles;

const MEASURES: [u8; 24] = [
    0, 10, 11, 12, 20, 21, 22, 30, 31, 32, 40, 41, 42, 50, 51, 70, 71, 72, 73, 80, 81, 82, 83, 255,
];
const MAX_PRODUCT_CODE_BYTES: usize = 32;
/// Ours: the page states no limit.
const MAX_PHONES: usize = 100;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Receipt {
    tax: u8,
    title: Option<String>,
    agent: Option<Agent>,
    excise: Option<Amount>,
    mark_quantity: Option<MarkQuantity>,
    measure: Option<u8>,
    payment_method_type: Option<u8>,
    payment_subject_type: Option<u8>,
    product_code: Option<String>,
    supplier: Option<Company>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Agent {
    agent_type: u8,
    operation: Option<String>,
    phones: Option<Vec<String>>,
    payments_operator: Option<PaymentsOperator>,
    transfer_operator: Option<TransferOperator>,
}

#[derive(Serialize)]
struct MarkQuantity {
    numerator: i32,
    denominator: i32,
}

#[derive(Serialize)]
struct Company {
    inn: Option<String>,
    name: Option<String>,
    phones: Option<Vec<String>>,
}

#[derive(Serialize)]
struct PaymentsOperator {
    phones: Option<Vec<String>>,
}

#[derive(Serialize)]
struct TransferOperator {
    address: Option<String>,
    #[serde(flatten)]
    company: Company,
}

impl Receipt {
    pub fn read(receipt: &Fields<'_>) -> Option<Self> {
        Some(Self {
            title: receipt.get("title").text(MAX_CHARS),
            agent: receipt.get("agent").object(agent),
            excise: roubles(&receipt.get("excise")),
            mark_quantity: receipt.get("markQuantity").object(mark_quantity),
            measure: measure(&receipt.get("measure")),
            payment_method_type: receipt.get("paymentMethodType").integer(1..=7),
            payment_subject_type: receipt.get("paymentSubjectType").integer(1..=26),
            product_code: product_code(&receipt.get("productCode")),
            supplier: receipt.get("supplier").object(company),
            tax: receipt.get("tax").required().integer(1..=6)?,
        })
    }
}

fn agent(agent: &Fields<'_>) -> Option<Agent> {
    Some(Agent {
        operation: agent.get("operation").text(MAX_CHARS),
        phones: phones(agent),
        payments_operator: agent
            .get("paymentsOperator")
            .object(|operator| Some(PaymentsOperator { phones: phones(operator) })),
        transfer_operator: agent.get("transferOperator").object(|operator| {
            let address = operator.get("address").text(MAX_CHARS);
            Some(TransferOperator { address, company: company(operator)? })
        }),
        agent_type: agent.get("agentType").required().integer(1..=7)?,
    })
}

fn company(company: &Fields<'_>) -> Option<Company> {
    let [inn, name] = ["inn", "name"].map(|key| company.get(key).text(MAX_CHARS));
    Some(Company { inn, name, phones: phones(company) })
}

fn phones(owner: &Fields<'_>) -> Option<Vec<String>> {
    let list = owner.get("phones");
    let texts = list.list(MAX_PHONES).into_iter().filter_map(|phone| phone.text(MAX_CHARS));
    list.is_present().then(|| texts.collect())
}

fn mark_quantity(fraction: &Fields<'_>) -> Option<MarkQuantity> {
    let [numerator, denominator] =
        ["numerator", "denominator"].map(|key| fraction.get(key).required().integer(0..=i32::MAX));
    Some(MarkQuantity { numerator: numerator?, denominator: denominator? })
}

fn measure(field: &Field<'_>) -> Option<u8> {
    let code = field.json()?.integer();
    let known = MEASURES.into_iter().find(|&measure| Some(i64::from(measure)) == code);
    known.or_else(|| field.refuse(format_args!("must be one of {MEASURES:?}")))
}

fn product_code(field: &Field<'_>) -> Option<String> {
    field.with(|text| match BASE64.decode(text.as_bytes()).map(|bytes| bytes.len()) {
        Ok(1..=MAX_PRODUCT_CODE_BYTES) => Ok(text.to_owned()),
        _ => Err(format!("must be 1 to {MAX_PRODUCT_CODE_BYTES} bytes in base64")),
    })
}
