//! XLSX workbooks, with their own numbers and dates.

use std::io::{Cursor, Write};

use serde_json::json;
use subgate_testkit::{Deployment, Topology};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::{assert_says, import, imported};

const SCHEMAS: &str = "http://schemas.openxmlformats.org";
const STYLES: &str = r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="00000000"/>
    <numFmt numFmtId="165" formatCode="&quot;US$&quot; #,##0.00"/></numFmts>
    <cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="164"/><xf numFmtId="165"/></cellXfs></styleSheet>"#;

#[derive(Clone, Copy)]
enum Cell {
    Text(&'static str),
    Number(&'static str),
    Date(&'static str),
    /// Shown with zeros in front, up to eight digits.
    Padded(&'static str),
    Xml(&'static str),
    /// An empty cell within the given range of merged cells.
    Merged(&'static str),
}
use Cell::{Date, Merged, Number, Padded, Text, Xml};

fn sheet(rows: &[&[Cell]]) -> String {
    let cell = |cell: &Cell| match cell {
        Text(text) => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
        Number(value) => format!("<c><v>{value}</v></c>"),
        Date(value) => format!(r#"<c s="1"><v>{value}</v></c>"#),
        Padded(value) => format!(r#"<c s="2"><v>{value}</v></c>"#),
        Xml(cell) => (*cell).to_owned(),
        Merged(_) => "<c/>".to_owned(),
    };
    let range = |cell: &Cell| match cell {
        Merged(range) => Some(format!(r#"<mergeCell ref="{range}"/>"#)),
        _ => None,
    };
    let row =
        |cells: &&[Cell]| format!("<row>{}</row>", cells.iter().map(cell).collect::<String>());
    format!(
        "<worksheet><sheetData>{}</sheetData><mergeCells>{}</mergeCells></worksheet>",
        rows.iter().map(row).collect::<String>(),
        rows.concat().iter().filter_map(range).collect::<String>()
    )
}

fn workbook(sheets: &[(&str, &[&[Cell]])]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |path: &str, xml: &str| {
        zip.start_file(path, SimpleFileOptions::default()).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    };
    let kinds = format!("{SCHEMAS}/officeDocument/2006/relationships");
    let link = |id: &str, kind: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{kinds}/{kind}" Target="{target}"/>"#)
    };
    let (mut names, mut links) = (String::new(), link("styles", "styles", "styles.xml"));
    for (at, (name, rows)) in sheets.iter().enumerate() {
        names += &format!(r#"<sheet name="{name}" sheetId="{at}" r:id="s{at}"/>"#);
        links += &link(&format!("s{at}"), "worksheet", &format!("worksheets/{at}.xml"));
        add(&format!("xl/worksheets/{at}.xml"), &sheet(rows));
    }
    let root = link("book", "officeDocument", "xl/workbook.xml");
    add("_rels/.rels", &format!("<Relationships>{root}</Relationships>"));
    add(
        "xl/workbook.xml",
        &format!(r#"<workbook xmlns:r="{kinds}"><sheets>{names}</sheets></workbook>"#),
    );
    add("xl/_rels/workbook.xml.rels", &format!("<Relationships>{links}</Relationships>"));
    add("xl/styles.xml", STYLES);
    zip.finish().unwrap().into_inner()
}

const HEADER: &[Cell] = &[
    Text("Provider ID"),
    Text("Status"),
    Text("Phone"),
    Text("Customer ID"),
    Text("Amount"),
    Text("Created at"),
];

#[tokio::test]
async fn numbers_and_dates_are_read_as_the_sheet_shows_them() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let row = &[
        Number("123456789012345"),
        Text("active"),
        Number("5.1992212092E10"),
        Padded("4321"),
        Number("29.900000000000002"),
        Date("46178.5"),
    ];
    let file = workbook(&[
        ("Notes", &[&[Text("Read me")]]),
        ("Clientes", &[&[Text("Junio")], &[], HEADER, row]),
    ]);
    let said = import(&gateway, file, "--account monnet").await.expect(0).stderr;
    assert_says(
        &said,
        &["Reading the sheet \"Clientes\". Not read: \"Notes\"", "Row 3 is the header"],
    );
    let subscription = imported(&gateway, "123456789012345").await;
    assert_eq!(subscription["customer"], json!({"id": "00004321", "phone": "+51992212092"}));
    assert_eq!(subscription["plan"]["amount"], "29.90");
    assert_eq!(subscription["created_at"], "2026-06-05T17:00:00Z");
}

#[tokio::test]
async fn what_a_spreadsheet_has_ruined_is_refused() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let row = &[
        Number("1234567890123450000"),
        Text("active"),
        Text(""),
        Date("46024"),
        Number("1.125"),
        Number("46178"),
    ];
    let file = workbook(&[("May", &[HEADER]), ("June", &[HEADER, row])]);
    assert_says(&import(&gateway, &file, "--account monnet").await.expect(6).stderr, &["--sheet"]);
    let refused = import(&gateway, &file, "--account monnet --sheet june").await.expect(6);
    assert_says(
        &refused.stderr,
        &[
            "row 2, column A (Provider ID): provider_id \"1.23456789012345E+18\" was rounded",
            "was turned into a date",
            "row 2, column E (Amount): amount \"1.125\" has more than the 2 decimals",
            "row 2, column F (Created at): created_at \"46178\" is a plain number",
        ],
    );
}

#[tokio::test]
async fn a_formula_with_no_saved_value_gets_a_warning() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let gives_no_text = Xml(r#"<c t="str"><f>""</f><v></v></c>"#);
    let row = &[Text("1"), Text("active"), gives_no_text, Xml("<c><f>A2</f><v/></c>")];
    let file = workbook(&[("June", &[HEADER, row])]);
    let said = import(&gateway, file, "--account monnet").await.expect(0).stderr;
    assert_says(&said, &["formulas with no saved value, such as D2"]);
}

#[tokio::test]
async fn cells_that_are_merged_across_rows_get_a_warning() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let title = &[Text("June"), Merged("A1:B1")];
    let first = &[Text("1"), Text("active"), Text("992212092")];
    let second = &[Text("2"), Text("active"), Merged("C3:C4")];
    let file = workbook(&[("June", &[title, HEADER, first, second])]);
    let said = import(&gateway, file, "--account monnet").await.expect(0).stderr;
    assert_says(&said, &["merged cells, such as C3:C4"]);
}

#[tokio::test]
async fn a_currencys_sign_in_a_format_counts_as_it_does_in_text() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let row = &[Text("1"), Text("expired"), Text(""), Text(""), Xml(r#"<c s="3"><v>29.9</v></c>"#)];
    let file = workbook(&[("June", &[HEADER, row])]);
    let refused = import(&gateway, &file, "--account monnet").await.expect(6);
    assert_says(&refused.stderr, &["amount \"US$ 29.9\" must be an amount", "another currency"]);
    let options = "--account monnet --default currency=USD --decimal-mark comma";
    import(&gateway, &file, options).await.expect(0);
    assert_eq!(
        imported(&gateway, "1").await["plan"],
        json!({"amount": "29.90", "currency": "USD"})
    );
}

#[tokio::test]
async fn a_formula_that_was_never_worked_out_is_not_stored_as_0() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let row = &[Text("1"), Text("expired"), Text(""), Xml("<c><f>A2</f><v>0</v></c>")];
    let file = workbook(&[("June", &[HEADER, row])]);
    let said = import(&gateway, file, "--account monnet").await.expect(0).stderr;
    assert_says(&said, &["formulas with the saved value 0, such as D2"]);
    assert_eq!(imported(&gateway, "1").await["customer"], json!({}));
}

#[tokio::test]
async fn a_column_of_date_cells_and_dates_as_text_gets_a_warning() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let header = &[Text("provider_id"), Text("status"), Text("created_at")];
    let swapped = &[Text("1"), Text("expired"), Date("46148")];
    let left = &[Text("2"), Text("expired"), Text("25/06/2026")];
    let file = workbook(&[("June", &[header, swapped, left])]);
    let said = import(&gateway, file, "--account monnet").await.expect(0).stderr;
    assert_says(&said, &["both date cells (row 2) and dates as text (row 3)"]);
}
