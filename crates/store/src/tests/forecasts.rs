use super::fixture::{Fixture, account, at};
use super::plans::recorded_statements;
use super::work::work_of;
use crate::sql::sql;

super::on_both!(
    schedules_with_one_forecast_are_read_as_one_row_and_each_is_counted_once,
    a_page_of_forecasts_reads_only_its_own_schedules
);

const FORECAST: &str = r#"{"calendar":{"first":"2027-01-15","day":15,"interval":{"unit":"month","count":1}},
    "ends_on":null,"price":["PRICE","PEN"]}"#;

/// Seven schedules share each time, so a page ends among them.
async fn add_schedules(fixture: &Fixture) {
    let fill = sql("WITH RECURSIVE numbers (n) AS (SELECT 1000 UNION ALL SELECT n + 1 FROM numbers WHERE n < 3999)
        INSERT INTO schedules (id, account, status, imported, next_charge_at, forecast)
        SELECT 'sub_000000000000000000000' || n || '0', 'a', 'active', 0, ? + (n - 1000) / 7 * 1000,
            REPLACE(?, 'PRICE', (10 + n % 2) || '.00') FROM numbers");
    let mut writer = fixture.store.write().await.unwrap();
    writer.link.execute(fill.bind(at(0)).bind(FORECAST)).await.unwrap();
    writer.commit().await.unwrap();
}

async fn schedules_with_one_forecast_are_read_as_one_row_and_each_is_counted_once(
    fixture: Fixture,
) {
    add_schedules(&fixture).await;
    let mut reader = fixture.store.read().await.unwrap();
    let (mut pages, mut after) = (Vec::new(), None);
    while pages.is_empty() || after.is_some() {
        let page = reader.forecasts_due_before(&account("a"), at(300), after, 1000).await.unwrap();
        pages.push(page.counts.iter().map(|(_, schedules)| *schedules).collect::<Vec<_>>());
        after = page.next;
    }
    assert_eq!(pages, [[500, 500], [500, 500], [50, 50]]);
}

async fn a_page_of_forecasts_reads_only_its_own_schedules(fixture: Fixture) {
    add_schedules(&fixture).await;
    if fixture.settings.is_remote() {
        fixture.store.read().await.unwrap().link.execute(sql("ANALYZE schedules")).await.unwrap();
    }
    let mut work = Vec::new();
    for limit in [50, 2000] {
        let (mut reader, name) = (fixture.store.read().await.unwrap(), account("a"));
        let page =
            async { reader.forecasts_due_before(&name, at(300), None, limit).await.map(drop) };
        work.push(work_of(recorded_statements(page).await, &fixture).await);
    }
    assert!(work[0] * 10 < work[1], "{work:?} for 50 schedules and for 2,000");
}
