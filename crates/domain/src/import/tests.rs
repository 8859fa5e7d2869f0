use jiff::tz::TimeZone;
use serde_json::{Value, json};

use super::amounts::{BadAmount, plain};
use super::dates::{self, BadDate};
use super::{DateOrder, DecimalMark, ImportFormat, ImportRow};
use crate::input::{Faults, Field, Json};
use crate::{Amount, Currency, Rules, Status};

fn amount(text: &str, mark: Option<DecimalMark>) -> Result<String, BadAmount> {
    let amount: Amount = plain(text, Currency::PEN, mark)?.parse().unwrap();
    Ok(amount.in_currency(Currency::PEN).unwrap().to_string())
}

fn in_lima(text: &str, order: Option<DateOrder>) -> Result<String, BadDate> {
    Ok(dates::read(text, order)?.in_zone(&TimeZone::get("America/Lima").unwrap())?.to_string())
}

#[test]
fn an_amount_with_one_reading_needs_no_option() {
    for text in ["1234.5", "1234,50", "1,234.50", "1.234,5", "1 234,50", "1\u{a0}234.5", "1.2345e3"]
    {
        assert_eq!(amount(text, None).as_deref(), Ok("1234.50"), "{text}");
    }
    assert_eq!(amount("1.500.000", None).as_deref(), Ok("1500000.00"));
    assert_eq!(amount("0,500", None).as_deref(), Ok("0.50"));
    for text in ["1,23,4", "12.34.56", "-1", "1.234,567.8", "1 23", "", "n/a", "29.90 USD"] {
        assert_eq!(amount(text, None), Err(BadAmount::Malformed), "{text}");
    }
}

#[test]
fn an_amount_with_two_readings_needs_the_decimal_mark() {
    assert_eq!(amount("1.500", None), Err(BadAmount::Ambiguous));
    assert_eq!(amount("29,900", None), Err(BadAmount::Ambiguous));
    assert_eq!(amount("1.500", Some(DecimalMark::Comma)).as_deref(), Ok("1500.00"));
    assert_eq!(amount("1.500", Some(DecimalMark::Point)).as_deref(), Ok("1.50"));
    let comma = DecimalMark::Comma;
    assert_eq!(amount("29.90", Some(comma)), Err(BadAmount::OtherMark(comma)));
}

#[test]
fn an_accepted_amount_means_what_was_written() {
    let mut random = fastrand::Rng::with_seed(16);
    for _ in 0..2000 {
        let (whole, cents) = (random.u64(1..100_000_000) >> random.u32(0..24), random.u8(0..100));
        let (mark, decimal, groups) = match random.bool() {
            true => (DecimalMark::Point, '.', [",", " ", ""]),
            false => (DecimalMark::Comma, ',', [".", " ", ""]),
        };
        let digits = whole.to_string();
        let parts: Vec<_> = digits.as_bytes().rchunks(3).rev().flat_map(str::from_utf8).collect();
        let grouped = parts.join(groups[random.usize(..3)]);
        let (text, meant) = match random.bool() {
            true => (format!("{grouped}{decimal}{cents:02}"), format!("{whole}.{cents:02}")),
            false => (grouped, format!("{whole}.00")),
        };
        assert_eq!(amount(&text, Some(mark)).as_ref(), Ok(&meant), "{text}");
        assert!([Ok(meant), Err(BadAmount::Ambiguous)].contains(&amount(&text, None)), "{text}");
    }
}

#[test]
fn a_time_is_read_in_its_own_offset_or_else_in_the_accounts_zone() {
    for text in [
        "2026-06-25T19:30:00Z",
        "2026-06-25 19:30:00 UTC",
        "2026-06-25 22:30:00 +0300",
        "2026-06-25T14:30",
        "2026/6/25 14:30:00.000",
        "25/06/2026 2:30 p. m.",
        "6/25/2026 2:30:00 PM",
        "25.06.2026, 14:30",
        "Jun 25, 2026 14:30",
        "Thursday, June 25th, 2026 at 2:30 PM",
        "25 de junio de 2026 14:30",
        "jueves, 25 de Junio del 2026 a las 14:30",
        "quinta-feira, 25 de junho de 2026 às 14:30",
        "25 июня 2026 г., 14:30",
        "25.06.2026г. 14:30",
    ] {
        assert_eq!(in_lima(text, None).as_deref(), Ok("2026-06-25T19:30:00Z"), "{text}");
    }
    assert_eq!(in_lima("5-ago-2026", None).as_deref(), Ok("2026-08-05T05:00:00Z"));
    assert_eq!(in_lima("5/5/2026 12:00 AM", None).as_deref(), Ok("2026-05-05T05:00:00Z"));
}

#[test]
fn a_date_is_refused_rather_than_guessed() {
    for text in ["05/06/2027", "25/06/27", "05-Jun-27"] {
        assert_eq!(in_lima(text, None), Err(BadDate::Ambiguous), "{text}");
    }
    for text in ["31/02/2026", "June 2026", "25/06/2026 14:30+03:00", "25/06/2026 13:00 PM", "é:"]
    {
        assert_eq!(in_lima(text, None), Err(BadDate::Malformed), "{text}");
    }
    assert_eq!(in_lima("46198.5", None), Err(BadDate::Number));
    assert_eq!(in_lima("5-Jun-27", None).as_deref(), Ok("2027-06-05T05:00:00Z"), "5 is no year");
    let (dmy, mdy) = (Some(DateOrder::Dmy), Some(DateOrder::Mdy));
    assert_eq!(in_lima("05/06/2027", dmy).as_deref(), Ok("2027-06-05T05:00:00Z"));
    assert_eq!(in_lima("05/06/27", mdy).as_deref(), Ok("2027-05-06T05:00:00Z"));
    assert_eq!(in_lima("2027-06-05", mdy).as_deref(), Ok("2027-06-05T05:00:00Z"));
    assert_eq!(in_lima("25/06/2027", mdy), Err(BadDate::OtherOrder(DateOrder::Mdy)));
}

#[test]
fn an_identifier_that_a_spreadsheet_took_for_a_number_is_refused() {
    let is_kept = |text: &str| {
        let (json, faults) = (format!("\"{text}\""), Faults::default());
        let field = Field::new("id", Json::parse(&json).ok(), &faults);
        ImportRow::identifier(&field, 64).is_some_and(|kept| kept == text)
    };
    for text in ["5.19922E+10", "5,19922E+10", "5E+10", "5.2e10", "1001.0", "1001,00"] {
        assert!(!is_kept(text), "{text}");
    }
    for text in ["006123061", "12e45", "79.000", "1.0e", "e+1", "v1.0", "+51 992 212 092"] {
        assert!(is_kept(text), "{text}");
    }
}

/// Reads an active row with these members in Lima, on 1 January 2027. Gives the faulty fields.
fn row_in(written_in: Option<&TimeZone>, mut members: Value) -> Result<ImportRow, Vec<String>> {
    members["provider_id"] = json!("1");
    members.as_object_mut().unwrap().entry("status").or_insert(json!("active"));
    let format = ImportFormat {
        rules: &Rules::RECEIVE_ONLY,
        statuses: &[],
        timezone: &TimeZone::get("America/Lima").unwrap(),
        written_in,
        date_order: None,
        decimal_mark: None,
        now: "2027-01-01T12:00:00Z".parse().unwrap(),
    };
    let (json, faults) = (members.to_string(), Faults::default());
    let row =
        Field::new("", Json::parse(&json).ok(), &faults).section(|it| ImportRow::read(it, &format));
    faults.verdict(row).map_err(|faults| faults.into_iter().map(|fault| fault.field).collect())
}

fn row(members: Value) -> ImportRow {
    row_in(None, members).unwrap()
}

#[test]
fn an_amount_may_have_its_own_signs_and_a_binary_fractions_noise() {
    for (written, currency, meant) in [
        (json!("$199.00 MXN"), "", "199.00"),
        (json!("MXN $1,990.50"), "MXN", "1990.50"),
        (json!("s/ 29.90"), "PEN", "29.90"),
        (json!("1 500,00 Руб."), "RUB", "1500.00"),
        (json!("29.899999999999999"), "PEN", "29.90"),
        (json!("29,900000000000002"), "PEN", "29.90"),
        (json!(0.1 + 0.2), "PEN", "0.30"),
    ] {
        let plan = row(json!({"amount": written, "currency": currency})).plan;
        assert_eq!(plan.amount.unwrap().to_string(), meant);
    }
    for written in ["US$ 29.90", "$29.90 MXN", "29.8999", "99999999999999.991", "9e28"] {
        let read = row_in(None, json!({"amount": written, "currency": "PEN"}));
        assert_eq!(read.unwrap_err(), ["amount"], "{written}");
    }
}

#[test]
fn plain_words_are_read_in_four_languages() {
    for word in ["Activo", "ATIVA", "Активна"] {
        assert_eq!(row(json!({"status": word})).status, Status::Active);
    }
    assert_eq!(row(json!({"status": "Отменён"})).status, Status::Cancelled);
    for (word, meant) in [
        ("Mensal", "every month"),
        ("Ежемесячно", "every month"),
        ("mensualmente", "every month"),
        ("Semestral", "every 6 months"),
        ("An\u{303}o", "every year"),
    ] {
        assert_eq!(row(json!({"interval": word})).plan.interval.unwrap().to_string(), meant);
    }
    let unclear = row_in(None, json!({"status": "vencido", "interval": "quincenal"}));
    assert_eq!(unclear.unwrap_err(), ["status", "interval"]);
}

#[test]
fn a_zero_is_no_date() {
    let read =
        row(json!({"created_at": 0, "stopped_at": "0000-00-00 00:00:00", "next_charge_on": "0"}));
    assert_eq!((read.created_at, read.stopped_at, read.next_charge_on), (None, None, None));
    assert!(read.schedule.is_emptied && !row(json!({})).schedule.is_emptied);
}

#[test]
fn the_files_zone_moves_a_time_and_never_a_plain_date() {
    for (written, meant) in
        [("2027-02-01 03:00", "2027-01-31"), ("2027-02-01 00:00:00", "2027-02-01")]
    {
        let members = json!({"created_at": "2026-06-25 03:00", "next_charge_on": written});
        let read = row_in(Some(&TimeZone::UTC), members).unwrap();
        assert_eq!(read.created_at.unwrap().to_string(), "2026-06-25T03:00:00Z");
        assert_eq!(read.next_charge_on.unwrap().to_string(), meant);
    }
}

#[test]
fn an_email_is_cleaned_or_refused() {
    for written in ["ana@example.com;", "<ana@example.com>,", "mailto:ana@example.com"] {
        assert_eq!(row(json!({"email": written})).customer.email.unwrap(), "ana@example.com");
    }
    for written in ["ana@example.com;eva@example.com", "ana@example.com)", "ana@example,com", ";"] {
        assert_eq!(row_in(None, json!({"email": written})).unwrap_err(), ["email"], "{written}");
    }
}

#[test]
fn a_phone_may_have_invisible_characters() {
    let read = row(json!({"phone": "+51 9\u{fe0f}92\u{34f} 212\u{3164} 092\u{e0001}"}));
    assert_eq!(read.customer.phone.unwrap().e164(), "+51992212092");
}

#[test]
fn a_billing_day_must_fit_the_first_date() {
    let read = |date: &str| {
        let members = json!({"interval": "month", "next_charge_on": date, "billing_day": 31});
        row_in(None, members).map(|row| row.schedule.billing_day)
    };
    assert_eq!(read("2027-02-28"), Ok(Some(31)));
    assert_eq!(read("2027-03-28").unwrap_err(), ["billing_day"]);
}
