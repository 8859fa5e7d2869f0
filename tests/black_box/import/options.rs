//! Another system's words, zones and ways to write a date.

use subgate_testkit::{Deployment, Topology};

use super::{assert_says, import, imported};

#[tokio::test]
async fn a_refused_word_is_read_with_the_option_that_the_refusal_names() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let file = "provider_id,status,interval,stopped_at\n1,wc-active,Quincenal,-\n";
    let refused = import(&gateway, file, "--account onekey").await.expect(6).stderr;
    assert_says(&refused, &["--map-value status:FROM=TO", "--map-value interval:FROM=TO"]);
    let options = "--account onekey --map-value Status:WC-Active=active --map-value stopped_at:-= \
        --map-value interval:quincenal=week --default interval_count=2 --map-value status:hold=active";
    let said = import(&gateway, file, options).await.expect(0).stderr;
    assert_says(&said, &["--map-value is not used: no row has \"hold\""]);
    let subscription = imported(&gateway, "1").await;
    assert_eq!(
        [&subscription["status"], &subscription["plan"]["interval"]["unit"]],
        ["active", "week"]
    );
    assert!(subscription["stopped_at"].is_null());
}

#[tokio::test]
async fn a_time_is_in_the_zone_that_the_option_or_its_column_names() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let cases = [
        ("Created(UTC)", "", "14:30", "Times are read in UTC"),
        ("Created(UTC)", "--timezone Europe/Moscow", "11:30", ""),
        ("Created(GMT+3)", "", "19:30", "give --timezone"),
    ];
    for (id, (column, option, time, note)) in cases.into_iter().enumerate() {
        let file = format!("provider_id,status,{column}\n{id},expired,2026-06-25 14:30");
        let options = format!("--account monnet --map {column}=created_at {option}");
        assert_says(&import(&gateway, file, &options).await.expect(0).stderr, &[note]);
        let created_at = format!("2026-06-25T{time}:00Z");
        assert_eq!(imported(&gateway, &id.to_string()).await["created_at"], created_at);
    }
    let file = "provider_id,status\n9,expired";
    let refused = import(&gateway, file, "--account monnet --timezone Lima").await.expect(6);
    assert_says(&refused.stderr, &["timezone must be the name of an IANA time zone"]);
}

#[tokio::test]
async fn dates_in_both_orders_get_a_warning() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let file = "provider_id,status,created_at\n1,expired,25/06/2026\n2,expired,06/26/2026\n";
    let said = import(&gateway, file, "--account monnet").await.expect(0).stderr;
    assert_says(&said, &["the day is first in row 2, and the month in row 3"]);
}

#[tokio::test]
async fn a_triggers_row_is_skipped_in_any_language() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let id = "sub_0pfdsmh7u0b3o0000003lq9d1k";
    let file =
        format!("id,provider_id,status,triggered\n{id},1,active,VERDADERO\n{id},2,active,FALSO");
    let counts = import(&gateway, file, "--account onekey").await.expect(0).stdout;
    assert_says(&counts, &["1 new", "1 skipped"]);
    assert_eq!(imported(&gateway, "2").await["status"], "active");
}
