//! Searches for names that many customers have.

use std::ops::Range;

use subgate_domain::{Status, SubscriptionId};

use super::fixture::{Fixture, at, delivery, report};
use super::plans::recorded_statements;
use super::work::work_of;
use crate::sql::sql;
use crate::{CustomerSearch, Paging, Period, SubscriptionFilter};

super::on_both!(a_page_of_a_common_name_costs_no_more_in_a_larger_store_and_misses_nobody);

/// `Vieja` is common only among the oldest, and few are both `Quispe` and `Rosa`.
fn name(number: usize) -> [&'static str; 4] {
    [
        ["Ana", "Andrea", "Luis"][number % 3],
        if number.is_multiple_of(2) || number.is_multiple_of(499) { "Quispe" } else { "Alva" },
        if number % 2 == 1 { "Rosa" } else { "Paz" },
        if number < 700 { "Vieja" } else { "Nueva" },
    ]
}

fn status(number: usize) -> Status {
    if number.is_multiple_of(100) { Status::Denied } else { Status::Active }
}

/// Each is created in the second of its number.
async fn add(fixture: &Fixture, numbers: Range<usize>, ids: &mut Vec<SubscriptionId>) {
    for numbers in numbers.collect::<Vec<_>>().chunks(100) {
        let deliveries = numbers.iter().map(|&number| {
            let mut report = report(&number.to_string(), status(number));
            report.customer.last_name = Some(name(number).join(" "));
            delivery("a", report, at(numbers[0] as i64))
        });
        let verdicts = fixture.apply(&deliveries.collect::<Vec<_>>()).await;
        ids.extend(verdicts.iter().map(|verdict| verdict.subscription.unwrap()));
    }
    if fixture.settings.is_remote() {
        fixture.store.read().await.unwrap().link.execute(sql("ANALYZE")).await.unwrap();
    }
}

fn named(name: &str, status: Option<Status>) -> SubscriptionFilter {
    let customer = CustomerSearch { name: Some(name.to_owned()), ..CustomerSearch::default() };
    SubscriptionFilter { customer, status, ..SubscriptionFilter::default() }
}

async fn work_of_first_pages(fixture: &Fixture) -> Vec<i64> {
    let mut work = Vec::new();
    for filter in [named("a", None), named("ana quispe", None), named("a", Some(Status::Active))] {
        let mut reader = fixture.store.read().await.unwrap();
        let page = async { reader.subscriptions(&filter, Paging::first(50)).await.map(drop) };
        work.push(work_of(recorded_statements(page).await, fixture).await);
    }
    work
}

async fn a_page_of_a_common_name_costs_no_more_in_a_larger_store_and_misses_nobody(
    fixture: Fixture,
) {
    let mut ids = Vec::new();
    add(&fixture, 0..1600, &mut ids).await;
    let small = work_of_first_pages(&fixture).await;
    add(&fixture, 1600..4800, &mut ids).await;
    let large = work_of_first_pages(&fixture).await;
    assert!(
        small.iter().zip(&large).all(|(small, large)| *large < small * 3 / 2),
        "{small:?} {large:?}"
    );

    let mut reader = fixture.store.read().await.unwrap();
    for (text, wanted, created) in [
        ("A", None, 0..4800),
        ("Vieja", None, 0..4800),
        ("Quispe Rosa", None, 0..4800),
        ("Rosa Paz", None, 0..4800),
        ("An", Some(Status::Denied), 0..4800),
        ("Luis Paz", Some(Status::Active), 300..4000),
        ("Vieja", None, 200..4000),
    ] {
        let period =
            Period { since: Some(at(created.start as i64)), until: Some(at(created.end as i64)) };
        let fits = |number: &usize| {
            let has = |start| name(*number).iter().any(|word| word.starts_with(start));
            text.split(' ').all(has) && wanted.is_none_or(|it| it == status(*number))
        };
        let mut expected: Vec<_> = created.filter(fits).map(|number| ids[number]).collect();
        expected.sort_by(|a, b| b.cmp(a));
        let (filter, mut found) =
            (SubscriptionFilter { period, ..named(text, wanted) }, Vec::new());
        loop {
            let paging = Paging { after: found.last().copied(), limit: 450 };
            let page = reader.subscriptions(&filter, paging).await.unwrap();
            found.extend(page.data.iter().map(|subscription| subscription.id));
            if page.next.is_none() {
                break;
            }
        }
        assert!(found == expected, "{text}: {} of {}", found.len(), expected.len());
    }
}
