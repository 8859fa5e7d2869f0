//! Totals of payments in words, for the overview and the list of payments.

use subgate_domain::{Amount, Currency, Total, Totals};

use crate::formatting::{Count, money};

/// Each total with its class, its label and its words. Collected and declined are always there.
pub fn lines(totals: &Totals) -> Vec<(&'static str, &'static str, String)> {
    let line = |total: &Total| {
        let (label, is_usual) = match total {
            Total::Collected => ("Collected", true),
            Total::Refunded => ("Refunded", false),
            Total::ChargedBack => ("Charged back", false),
            Total::Declined => ("Declined", true),
            Total::NotCompleted => ("Not completed", false),
        };
        (is_usual || count(totals, *total) > 0)
            .then(|| (total.as_str(), label, words(totals, *total)))
    };
    Total::ALL.iter().filter_map(line).collect()
}

pub fn count(totals: &Totals, total: Total) -> u64 {
    let currencies = totals.currencies().into_iter().map(Some).chain([None]);
    currencies.map(|currency| totals.count(total, currency)).sum()
}

pub fn words(totals: &Totals, total: Total) -> String {
    let sums = totals.currencies().into_iter().map(|it| (totals.amount(total, it), it));
    let sums =
        sums.filter(|(sum, currency)| !sum.is_zero() || totals.count(total, Some(*currency)) > 0);
    let without_amount = totals.count(total, None);
    in_words(sums, count(totals, total) - without_amount, without_amount)
}

/// `59.80 PEN in 2 payments`.
pub fn in_words(
    sums: impl Iterator<Item = (Amount, Currency)>,
    count: u64,
    without_amount: u64,
) -> String {
    let sums: Vec<_> = sums.map(|(sum, currency)| money(sum, Some(currency))).collect();
    let known = sums.split_last().map(|(last, others)| match others {
        [] => last.clone(),
        _ => format!("{} and {last}", others.join(", ")),
    });
    let known = known.map(|sums| format!("{sums} in {}", count.of("payment", "payments")));
    let unknown = without_amount.of("payment", "payments") + " of an unknown amount";
    match (known, without_amount) {
        (None, 0) => "nothing".to_owned(),
        (None, _) => unknown,
        (Some(known), 0) => known,
        (Some(known), _) => format!("{known}, and {unknown}"),
    }
}
