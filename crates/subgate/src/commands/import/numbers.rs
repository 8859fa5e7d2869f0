//! A workbook's numbers, as their formats show them.

use super::cell::{Cell, Formatted};

/// A spreadsheet keeps 15 digits of a number, and turns the rest into zeros.
const DIGITS_KEPT: usize = 15;
const FIRST_ROUNDED: f64 = 1e15;

/// The number as a spreadsheet shows it, without the noise of binary fractions.
pub fn cell(value: f64, format: &str) -> Cell {
    if !value.is_finite() {
        return Cell::Text("#NUM!".to_owned());
    }
    if value >= FIRST_ROUNDED {
        // With its exponent, it is refused wherever every digit counts.
        return Cell::Text(format!("{value:E}").replace('E', "E+"));
    }
    let shown: f64 = format!("{value:.*e}", DIGITS_KEPT - 1).parse().unwrap_or(value);
    let (around, mask) = parts(format);
    let (number, width) = (shown.to_string(), mask.matches('0').count());
    // Two points or more stand between groups of digits, as in 000.000.000-00.
    let is_whole = mask.matches('.').count() != 1 && !mask.contains([',', '%', 'E']);
    let is_padded = is_whole && shown.fract() == 0.0 && shown >= 0.0;
    if around.iter().all(String::is_empty) && !(is_padded && width > 1) {
        return Cell::Json(number);
    }
    let padded = is_padded.then(|| format!("{number:0>width$}"));
    Cell::Formatted(Formatted { number, around, padded }.into())
}

/// Of the format for positive numbers: the text before and after the digits, and their own signs.
fn parts(format: &str) -> ([String; 2], String) {
    let (mut around, mut mask) = (<[String; 2]>::default(), String::new());
    let format = format.replace("General", "#").replace("GENERAL", "#");
    let mut signs = format.chars();
    while let Some(sign) = signs.next().filter(|sign| *sign != ';') {
        let text = &mut around[usize::from(!mask.is_empty())];
        let mut until = |end| signs.by_ref().take_while(|c| *c != end).collect::<String>();
        match sign {
            '"' => text.push_str(&until('"')),
            // A colour, a condition, or a currency with its locale: [$S/-280A].
            '[' => text.extend(until(']').strip_prefix('$').and_then(|it| it.split('-').next())),
            '\\' => text.extend(signs.next()),
            // These only make room.
            '_' | '*' => _ = signs.next(),
            '0' | '#' | '?' | '@' => {
                around[1].clear();
                mask.push(sign);
            }
            '.' | ',' | '%' | 'E' if !mask.is_empty() && text.is_empty() => mask.push(sign),
            _ => text.push(sign),
        }
    }
    let is_layout = |c: char| c.is_whitespace() || "()".contains(c);
    (around.map(|text| text.trim_matches(is_layout).to_owned()), mask)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_what_its_cell_shows() {
        for format in [
            "00000000",
            "00000000;@",
            "[$-280A]00000000",
            "00000000_)",
            r"0000\-0000",
            "[Blue]00.000.000",
        ] {
            assert_eq!(cell(4321.0, format).into_shown().into_json(), r#""00004321""#, "{format}");
        }
        assert_eq!(cell(7.0, r#""C-"0000"#).into_shown().into_json(), r#""C-0007""#);
        for format in ["General", "0", "@", "00.00", "#,##0", "0.00E+00", r##""S/" #,##0"##] {
            assert_eq!(cell(7.0, format).into_shown().into_json(), "7", "{format}");
        }
    }

    #[test]
    fn an_amount_keeps_its_currencys_sign() {
        for (format, shown) in [
            (r##""US$" #,##0.00"##, r#""US$ 29,9""#),
            (r"[$S/.-280A]\ #,##0.00;[Red]\-[$S/.-280A]\ #,##0.00", r#""S/. 29,9""#),
            (r##"_-* #,##0.00\ "₽"_-;\-* #,##0.00"##, r#""29,9 ₽""#),
            ("#,##0.00_);(#,##0.00)", "29.9"),
            ("0.00E+00", "29.9"),
        ] {
            assert_eq!(cell(29.9, format).into_amount(",").into_json(), shown, "{format}");
        }
    }
}
