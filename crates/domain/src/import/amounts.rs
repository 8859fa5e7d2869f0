//! Amounts as spreadsheets write them: `1.234,50`, `1 234.50`, `S/ 29.90`.

use crate::input::{Field, Json};
use crate::string_enum::string_enum;
use crate::{Amount, Currency};

string_enum! {
    /// What stands before the decimals of an amount.
    DecimalMark {
        Point = "point",
        Comma = "comma",
    }
}

/// Each sign in capitals, with the currencies that it may stand for. A longer one comes before its
/// own start or end.
const SIGNS: &[(&str, &[&str])] = &[
    ("S/.", &["PEN"]),
    ("S/", &["PEN"]),
    ("R$", &["BRL"]),
    ("US$", &["USD"]),
    ("U$S", &["USD"]),
    ("MX$", &["MXN"]),
    ("COL$", &["COP"]),
    ("$", &["ARS", "CLP", "COP", "MXN", "USD", "UYU"]),
    ("€", &["EUR"]),
    ("₽", &["RUB"]),
    ("РУБ.", &["RUB"]),
    ("РУБ", &["RUB"]),
    ("Р.", &["RUB"]),
    ("Р", &["RUB"]),
];
/// A binary fraction has this many true digits. Those after them are noise.
const FLOAT_DIGITS: u32 = 15;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum BadAmount {
    #[error("must be an amount such as 29.90 or 1.234,50, with no sign of another currency")]
    Malformed,
    #[error(
        "has one separator before exactly three digits, which may be thousands or decimals; \
         give --decimal-mark (decimal_mark) as point or comma"
    )]
    Ambiguous,
    #[error("does not have a {0} as its decimal mark, as --decimal-mark (decimal_mark) says")]
    OtherMark(DecimalMark),
}

/// A JSON number is read as it is in any request.
pub(super) fn amount(
    field: &Field<'_>,
    currency: Currency,
    mark: Option<DecimalMark>,
) -> Option<Amount> {
    let written = match field.json()?.is_string() {
        true => {
            let digits =
                field.with(|text| plain(&without_signs(text, currency), currency, mark))?;
            digits.parse().map_or_else(|error| field.refuse(error), Some)?
        }
        false => field.decimal()?,
    };
    let exact = written
        .in_currency(currency)
        .or_else(|error| without_noise(written, currency).ok_or(error)?.in_currency(currency));
    exact.map_or_else(|error| field.refuse(error), Some)
}

/// `29.899999999999999` is how a program prints the binary fraction that stands for 29.90.
fn without_noise(amount: Amount, currency: Currency) -> Option<Amount> {
    let rounded = amount.decimal().round_sf(FLOAT_DIGITS)?;
    rounded.to_string().parse().ok().filter(|_| rounded.scale() > currency.decimals() + 2)
}

/// The currency whose code stands before or after the digits.
pub(super) fn currency_in(text: &str) -> Option<Currency> {
    text.split(|c: char| !c.is_ascii_alphabetic()).find_map(|word| word.parse().ok())
}

/// Without the currency's code and its sign, in any letter case.
fn without_signs(text: &str, currency: Currency) -> String {
    fn without<'t>(text: &'t str, sign: &str) -> Option<&'t str> {
        text.strip_prefix(sign).or_else(|| text.strip_suffix(sign)).map(str::trim)
    }
    let (text, code) = (text.to_uppercase(), currency.to_string());
    let text = without(&text, &code).unwrap_or(&text);
    let mut own = SIGNS.iter().filter(|(_, codes)| codes.contains(&&*code));
    own.find_map(|(sign, _)| without(text, sign)).unwrap_or(text).to_owned()
}

/// The digits, with a decimal point and nothing between thousands.
pub(super) fn plain(
    text: &str,
    currency: Currency,
    mark: Option<DecimalMark>,
) -> Result<String, BadAmount> {
    if text.contains(['e', 'E']) {
        let number = Json::parse(text).ok().filter(|json| !json.is_string());
        return number.and_then(Json::digits).map(Into::into).ok_or(BadAmount::Malformed);
    }
    let with_point = read_with(text, '.');
    let with_comma = read_with(text, ',');
    match (mark, with_point, with_comma) {
        (_, None, None) => Err(BadAmount::Malformed),
        (Some(mark @ DecimalMark::Point), read, _) | (Some(mark), _, read) => {
            read.ok_or(BadAmount::OtherMark(mark))
        }
        (None, Some(point), Some(comma)) if point != comma => {
            let is_exact = currency.decimals() == 3 && text.contains('.');
            is_exact.then_some(point).ok_or(BadAmount::Ambiguous)
        }
        (None, Some(read), _) | (None, _, Some(read)) => Ok(read),
    }
}

/// `None` if the text is no number with this decimal mark.
fn read_with(text: &str, mark: char) -> Option<String> {
    let are_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
    let (whole, fraction) = text.split_once(mark).unwrap_or((text, "0"));
    let separator = whole.chars().find(|c| c.is_whitespace() || ".,'’".contains(*c));
    let groups: Vec<_> = whole.split(|c| Some(c) == separator).collect();
    let is_grouped = |first: &str, rest: &[&str]| {
        first.len() <= 3 && !first.starts_with('0') && rest.iter().all(|group| group.len() == 3)
    };
    let fits = groups.iter().all(|group| are_digits(group))
        && are_digits(fraction)
        && (groups.len() == 1 || is_grouped(groups[0], &groups[1..]));
    fits.then(|| format!("{}.{fraction}", groups.concat()))
}
