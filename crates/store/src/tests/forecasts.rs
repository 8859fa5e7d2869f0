use super::fixture::{Fixture, account, at};
use crate::sql::sql;

super::on_both!(schedules_with_one_forecast_are_read_as_one_row_and_each_is_counted_once);

const FORECAST: &str = r#"{"calendar":{"first":"2027-01-15","day":15,"interval":{"unit":"month","count":1}},
    "ends_on":null,"price":["PRICE","PEN"]}"#;

async fn schedules_with_one_forecast_are_read_as_one_row_and_each_is_counted_once(
    fixture: Fixture,
) {
    // Seven schedules share each time, so a page ends among them.
    let fill = sql("WITH RECURSIVE numbers (n) AS (SELECT 1000 UNION ALL SELECT n + 1 FROM numbers WHERE n < 3999)
        INSERT INTO schedules (id, account, status, imported, next_charge_at, forecast)
        SELECT 'sub_000000000000000000000' || n || '0', 'a', 'active', 0, ? + (n - 1000) / 7 * 1000,
            REPLACE(?, 'PRICE', (10 + n % 2) || '.00') FROM numbers");
    let mut writer = fixture.store.write().await.unwrap();
    writer.link.execute(fill.bind(at(0)).bind(FORECAST)).await.unwrap();

    let (mut pages, mut after) = (Vec::new(), None);
    while pages.is_empty() || after.is_some() {
        let page = writer.forecasts_due_before(&account("a"), at(300), after, 1000).await.unwrap();
        pages.push(page.counts.iter().map(|(_, schedules)| *schedules).collect::<Vec<_>>());
        after = page.next;
    }
    assert_eq!(pages, [[500, 500], [500, 500], [50, 50]]);
}
