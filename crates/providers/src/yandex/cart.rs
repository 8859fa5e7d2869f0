//! The cart: what the customer pays for now. `options.cart` has Yandex Pay's own field names.

use std::collections::HashSet;

use rust_decimal::Decimal;
use serde::Serialize;
use subgate_domain::Amount;
use subgate_domain::input::{Field, Fields};

use super::receipt::Receipt;
use super::unlisted::{Unlisted, unlisted};
use super::values::{MAX_CHARS, roubles};

/// Ours: the page states no limit.
const MAX_ITEMS: usize = 1000;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Cart {
    external_id: Option<String>,
    items: Vec<Item>,
    total: Total,
    #[serde(flatten)]
    unlisted: Unlisted,
}

#[derive(Serialize)]
struct Total {
    amount: Amount,
    label: Option<String>,
    #[serde(flatten)]
    unlisted: Unlisted,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Item {
    product_id: String,
    title: String,
    quantity: Quantity,
    total: Amount,
    #[serde(flatten)]
    extras: Extras,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Extras {
    description: Option<String>,
    unit_price: Option<Amount>,
    discounted_unit_price: Option<Amount>,
    subtotal: Option<Amount>,
    receipt: Option<Receipt>,
    sku_id: Option<String>,
    #[serde(flatten)]
    unlisted: Unlisted,
}

#[derive(Serialize)]
struct Quantity {
    count: Amount,
    available: Option<Amount>,
    label: Option<String>,
    #[serde(flatten)]
    unlisted: Unlisted,
}

impl Cart {
    pub fn of_one(title: &str, amount: Amount) -> Option<Self> {
        let item = Item {
            product_id: "subscription".to_owned(),
            title: title.to_owned(),
            quantity: Quantity {
                count: "1".parse().ok()?,
                available: None,
                label: None,
                unlisted: Unlisted::new(),
            },
            total: amount,
            extras: Extras::default(),
        };
        let total = Total { amount, label: None, unlisted: Unlisted::new() };
        Some(Self { external_id: None, items: vec![item], total, unlisted: Unlisted::new() })
    }

    pub fn total(&self) -> Amount {
        self.total.amount
    }

    pub fn has_receipt(&self) -> bool {
        self.items.iter().any(|item| item.extras.receipt.is_some())
    }

    pub fn read(cart: &Fields<'_>) -> Option<Self> {
        let external_id = cart.get("externalId").text(MAX_CHARS);
        let items = items(&cart.get("items").required());
        let sum = items.as_ref().map(|items| items.iter().map(|item| item.total.decimal()).sum());
        let total = cart.get("total").required().object(|total| Total::read(total, sum));
        Some(Self { external_id, unlisted: unlisted(cart), items: items?, total: total? })
    }
}

impl Total {
    fn read(total: &Fields<'_>, sum_of_items: Option<Decimal>) -> Option<Self> {
        ignore_points(total);
        let label = total.get("label").text(MAX_CHARS);
        let field = total.get("amount").required();
        let unlisted = unlisted(total);
        let amount = roubles(&field)?;
        match sum_of_items {
            Some(sum) if sum != amount.decimal() => {
                field.refuse(format_args!("must be the sum of the items' totals, {sum}"))
            }
            _ => Some(Self { amount, label, unlisted }),
        }
    }
}

fn items(list: &Field<'_>) -> Option<Vec<Item>> {
    let mut product_ids = HashSet::new();
    let read =
        |field: Field<'_>| field.required().object(|item| Item::read(item, &mut product_ids));
    // Every item is read before any is given up on, so that all their faults are reported.
    let items: Vec<_> = list.list(MAX_ITEMS).into_iter().map(read).collect();
    if items.is_empty() && !list.faults().concern(list.path()) {
        return list.refuse("must have at least one item");
    }
    items.into_iter().collect::<Option<Vec<_>>>().filter(|items| !items.is_empty())
}

impl Item {
    fn read(item: &Fields<'_>, product_ids: &mut HashSet<String>) -> Option<Self> {
        ignore_points(item);
        let product_id = item.get("productId").required().text(MAX_CHARS);
        if product_id.clone().is_some_and(|id| !product_ids.insert(id)) {
            item.get("productId").refuse::<()>("must differ from every other item's");
        }
        let title = item.get("title").required().text(MAX_CHARS);
        let quantity = item.get("quantity").required().object(Quantity::read);
        let total = roubles(&item.get("total").required());
        let extras = Extras {
            description: item.get("description").text(MAX_CHARS),
            unit_price: roubles(&item.get("unitPrice")),
            discounted_unit_price: roubles(&item.get("discountedUnitPrice")),
            subtotal: roubles(&item.get("subtotal")),
            receipt: item.get("receipt").object(Receipt::read),
            sku_id: item.get("skuId").text(MAX_CHARS),
            unlisted: unlisted(item),
        };
        let read = Self {
            product_id: product_id?,
            title: title?,
            quantity: quantity?,
            total: total?,
            extras,
        };
        if let Some((name, rule)) = read.mismatch() {
            item.get(name).refuse::<()>(rule);
        }
        Some(read)
    }

    /// The member that does not add up, and its rule.
    fn mismatch(&self) -> Option<(&'static str, &'static str)> {
        let Extras { unit_price, discounted_unit_price, subtotal, .. } = self.extras;
        let (count, total) = (self.quantity.count.decimal(), self.total.decimal());
        let cost = |price: Amount| price.decimal().saturating_mul(count);
        // A fractional count gives parts of a kopeck, which may be rounded either way.
        let exceeds = |more: Decimal, less: Decimal| more - less >= Decimal::new(1, 2);
        let differ = |a, b| exceeds(a, b) || exceeds(b, a);
        let (subtotal, full_cost) = (subtotal.map(Amount::decimal), unit_price.map(cost));
        let is_divisible = || match (total * Decimal::ONE_HUNDRED).checked_rem(count) {
            Some(remainder) => remainder.is_zero(),
            None => total.is_zero(),
        };
        if discounted_unit_price.is_some_and(|price| differ(cost(price), total)) {
            Some(("total", "must be quantity.count times discountedUnitPrice"))
        } else if subtotal.zip(full_cost).is_some_and(|(given, cost)| differ(given, cost)) {
            Some(("subtotal", "must be quantity.count times unitPrice"))
        } else if subtotal.or(full_cost).is_some_and(|full| exceeds(total, full)) {
            Some(("total", "must be at most subtotal, which is quantity.count times unitPrice"))
        } else if count.is_integer() && !is_divisible() {
            Some(("total", "must divide by quantity.count into whole kopecks"))
        } else {
            None
        }
    }
}

impl Quantity {
    fn read(quantity: &Fields<'_>) -> Option<Self> {
        let count = quantity.get("count").required().decimal();
        Some(Self {
            available: quantity.get("available").decimal(),
            label: quantity.get("label").text(MAX_CHARS),
            unlisted: unlisted(quantity),
            count: count?,
        })
    }
}

/// The page lists `pointsAmount` as read-only and ignored, so it is allowed and not sent.
fn ignore_points(fields: &Fields<'_>) {
    let points = fields.get("pointsAmount");
    if points.is_present() {
        points.warn("is not sent to Yandex Pay, which ignores it; leave it out");
    }
}
