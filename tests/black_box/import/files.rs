//! Text files, as people save them.

use encoding_rs::{WINDOWS_1251, WINDOWS_1252};
use serde_json::json;
use subgate_testkit::{Deployment, Topology};

use super::{assert_says, import, imported};

const CLEAN: &str = "provider_id,status,last_name,amount,created_at\n\
    01,active,Núñez Peña,1529.90,2026-06-25\n";

fn utf_16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[tokio::test]
async fn every_way_to_save_a_row_gives_the_same_subscription() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    import(&gateway, CLEAN, "--account monnet").await.expect(0);
    let tabs = CLEAN.replace(',', "\t").replace('\n', "\r\n");
    let files: Vec<Vec<u8>> = vec![
        format!("\u{feff}{CLEAN}").into(),
        CLEAN.replace('\n', "\r").into(),
        WINDOWS_1252.encode(CLEAN).0.into(),
        utf_16(&format!("\u{feff}{tabs}"), u16::to_le_bytes),
        utf_16(&tabs, u16::to_be_bytes),
        CLEAN.replace("ú", "u\u{301}").replace(' ', "\u{a0}").into(),
        "sep=;\nClientes, junio\n;;\n Provider ID ;STATUS;lastName;Amount;Created At;\n\n\
         01;Authorized;Núñez Peña;S/ 1.529,90;25/06/2026;\n;;;;;\n"
            .into(),
        "status, provider_id, amount, last_name\n active, =\"01\", \"1 529.9\", NULL".into(),
        json!({"provider_id": "01", "status": "active", "plan": {"amount": 1529.9}, "customer": {"last_name": "Núñez Peña"}})
            .to_string()
            .into(),
    ];
    for file in files {
        let read = import(&gateway, &file, "--account monnet").await;
        let shown = String::from_utf8_lossy(&file);
        assert_eq!(
            read.stdout, "0 new, 0 changed, 1 unchanged, 0 conflicting.\n",
            "{shown}{read:?}"
        );
        assert!(!read.stderr.contains("warning"), "{shown}{read:?}");
    }
}

#[tokio::test]
async fn russian_columns_and_values_are_read_from_a_windows_code_page() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let file = "Подписка;Фамилия;Сумма;Дата\r\ny-1;Иванова;1.500;05.06.2026 14:30\r\n";
    let options = "--account yandex --map подписка=provider_id --map Фамилия=last_name \
        --map Сумма=amount --map Дата=created_at --default status=ACTIVE --decimal-mark comma \
        --date-order dmy";
    import(&gateway, WINDOWS_1251.encode(file).0, options).await.expect(0);
    let subscription = imported(&gateway, "y-1").await;
    assert_eq!(subscription["customer"]["last_name"], "Иванова");
    assert_eq!(subscription["plan"], json!({"amount": "1500.00", "currency": "RUB"}));
    assert_eq!(subscription["created_at"], "2026-06-05T11:30:00Z");
}

#[tokio::test]
async fn a_column_is_found_however_its_accents_are_encoded() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let file = "provider_id,status,Tele\u{301}fono\n1,active,992212092\n";
    import(&gateway, file, "--account monnet --map Teléfono=phone").await.expect(0);
    assert_eq!(imported(&gateway, "1").await["customer"]["phone"], "+51992212092");
}

#[tokio::test]
async fn a_file_that_cannot_be_read_says_why() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let cases: [(&[u8], &str, &str); 12] = [
        (
            b"# June\n{\"provider_id\":1,\"status\":\"active\"}",
            "",
            "row 1: it is not one whole JSON",
        ),
        (b"provider_id,status,amount\n1,active,\"29", "", "row 2: it has a quotation mark"),
        (b"provider_id,phone\n1,\nPage 1", "--default status=active", "row 3: it has no ','"),
        (b"", "", "it is empty"),
        (
            b"Id;Estado\n1;active",
            "",
            "no column provider_id; name it with --map COLUMN=provider_id. Its columns are \"Id\", \"Estado\"",
        ),
        (CLEAN.as_bytes(), "--map Movil=phone", "no column \"Movil\""),
        (
            b"provider_id,status,phone,Phone\n1,active,,",
            "",
            "column C (phone) and column D (Phone) are both",
        ),
        (
            b"provider_id,status,note\n1,active,\"a\n2,active,b\n",
            "",
            "row 2: it has a quotation mark that is not closed",
        ),
        (b"provider_id,status,last_name\n1,active,\xc9\xd7\xc1\xce\xcf\xd7", "", "--charset"),
        (b"[{\"provider_id\": 1}]", "", "one JSON array"),
        (
            b"{\"provider_id\":1,\"status\":\"active\"}\n{\"provider_id\":2,",
            "",
            "row 2: it is not one whole JSON object",
        ),
        (b"PK\x03\x04broken", "", "not a readable XLSX workbook"),
    ];
    for (file, options, cause) in cases {
        let refused = import(&gateway, file, &format!("--account monnet {options}")).await;
        assert_says(&refused.expect(6).stderr, &[cause]);
    }
    let wrong_account = import(&gateway, CLEAN, "--account monet").await.expect(6);
    assert_says(&wrong_account.stderr, &["account must be one of monnet"]);
    assert!(gateway.api().list("/v1/subscriptions").await.is_empty());
}

#[tokio::test]
async fn a_file_that_is_not_unicode_shows_one_value_as_it_was_read() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let file = |name: &[u8]| [b"provider_id,status,last_name\r1,expired,", name].concat();
    let dos = import(&gateway, file(b"MU\xa5OZ"), "--account monnet --dry-run").await.expect(0);
    assert_says(&dos.stderr, &["In windows-1252, line 2 has \"MU¥OZ\"", "--charset", "cp850"]);
    let mac = import(&gateway, file(b"P\x8erez"), "--account monnet").await.expect(6);
    assert_says(&mac.stderr, &["line 2 has \"PŽrez\"", "--charset", "macintosh"]);
    for (name, charset) in [(b"MU\xa5OZ", "cp850"), (b"MU\x84OZ", "macintosh")] {
        let read =
            import(&gateway, file(name), &format!("--account monnet --charset {charset}")).await;
        assert_says(&read.expect(0).stderr, &["line 2 has \"MUÑOZ\""]);
    }
    assert_eq!(imported(&gateway, "1").await["customer"]["last_name"], "MUÑOZ");
}

#[tokio::test]
async fn a_cell_may_have_two_lines_but_not_another_row() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let header = "provider_id,status,metadata.address,last_name\n";
    let address = "Av. Arequipa 123\nDpto. 4, Miraflores, Lima, Perú";
    for address in [address.to_owned(), address.replace(", ", ",")] {
        let file =
            format!("provider_id,status,last_name,metadata.address\n1,expired,Paz,\"{address}\"");
        import(&gateway, file, "--account monnet").await.expect(0);
    }
    assert_eq!(imported(&gateway, "1").await["metadata"]["address"], address);
    let runs_on = format!("{header}2,active,\"Av. Sol,Paz\n3,active,\"Av. Luna\",Ruiz\n");
    let refused = import(&gateway, runs_on, "--account monnet").await.expect(6);
    assert_says(&refused.stderr, &["row 2: it has a quotation mark that is not closed"]);
}

#[tokio::test]
async fn the_faults_of_several_pages_are_listed_in_the_order_of_their_rows() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let status = |row| if row % 100 == 0 { "odd" } else { "expired" };
    let rows = (2..700).map(|row| format!("{row},{},2025-01-{}\n", status(row), 28 - row / 40));
    let file = format!("provider_id,status,created_at\n{}", rows.collect::<String>());
    let said = import(&gateway, file, "--account tumipay").await.expect(6).stderr;
    let listed: Vec<_> = said.lines().filter_map(|it| it.strip_prefix("row ")?.get(..3)).collect();
    assert_eq!(listed, ["100", "200", "300", "400", "500", "600"]);
}
