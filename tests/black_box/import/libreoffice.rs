//! Files that LibreOffice saved in Spanish, Portuguese and Russian settings.

use std::fs;

use serde_json::json;
use subgate_testkit::{Deployment, Topology};

use super::{import, imported};

/// `make.py` in this folder writes them.
const FILES: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/black_box/import/libreoffice");

#[tokio::test]
async fn each_format_gives_the_values_that_were_typed() {
    let settings = [
        ("es-CO", "Núñez Peña", "COP"),
        ("pt-BR", "Conceição", "BRL"),
        ("ru-RU", "Иванова", "RUB"),
    ];
    let gateway = Deployment::start(Topology::Sqlite).await;
    let mut id = 0;
    for (locale, name, currency) in settings {
        for ending in ["csv", "xlsx", "xls", "ods"] {
            id += 1;
            let file = fs::read(format!("{FILES}/{locale}.{ending}")).unwrap();
            let options =
                format!("--account onekey --timezone UTC --map-value provider_id:1001={id}");
            let said = import(&gateway, file, &options).await.expect(0).stderr;
            let has_formats = matches!(ending, "csv" | "xlsx");
            assert_eq!(said.contains("warning"), !has_formats, "{locale}.{ending}: {said}");
            assert_eq!(said.contains("zeros in front"), !has_formats);
            let customer_id = if has_formats { "00004321" } else { "4321" };
            let expected = json!({
                "status": "active",
                "customer": {"id": customer_id, "last_name": name, "phone": "+51992212092"},
                "plan": {"amount": "1529.90", "currency": currency, "interval": {"unit": "month", "count": 1}},
                "created_at": "2026-06-25T14:30:00Z", "stopped_at": "2026-07-02T00:00:00Z",
            });
            let subscription = imported(&gateway, &id.to_string()).await;
            for (field, value) in expected.as_object().unwrap() {
                assert_eq!(&subscription[field], value, "{locale}.{ending}: {field}");
            }
        }
    }
}
