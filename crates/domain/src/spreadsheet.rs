//! Text in a CSV cell, kept from being run as a formula or changed as a number.
//!
//! An apostrophe in front does both. The other known way, `="0123"`, is itself a formula.

/// A spreadsheet shows a longer number with an exponent, and saves what it shows.
const MAX_PLAIN_DIGITS: usize = 11;
const FORMULA_SIGNS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
/// A spreadsheet that expects another separator than the comma starts a new cell after these.
const SEPARATORS: [char; 4] = [';', '\t', '\r', '\n'];
/// A spreadsheet takes the first three or more letters of one of these, beside a number, as a date.
const MONTHS: &str = "january february march april may june july august september october november \
    december enero febrero marzo abril mayo junio julio agosto septiembre setiembre octubre \
    noviembre diciembre janeiro fevereiro março maio junho julho setembro outubro novembro \
    dezembro январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь \
    января февраля марта апреля мая июня июля августа сентября октября ноября декабря";
/// The other letters that a number, a date or a time may have.
const NUMBER_WORDS: [&str; 7] = ["e", "t", "z", "am", "pm", "de", "г"];
const TRUE: [&str; 4] = ["true", "verdadero", "verdadeiro", "истина"];

/// The text, with an apostrophe in front if a spreadsheet would not leave it as it is.
pub fn escape(text: &str) -> String {
    let text = &with_later_formulas(text, |formula| format!("'{formula}"));
    let is_kept_number = text.len() <= MAX_PLAIN_DIGITS
        && !text.starts_with('0')
        && text.bytes().all(|byte| byte.is_ascii_digit());
    if is_interpreted(text) && !is_kept_number { format!("'{text}") } else { text.to_owned() }
}

/// Undoes [`escape`], and the formula that other programs write for the same purpose.
pub fn unescape(cell: &str) -> String {
    let in_formula = || cell.strip_prefix("=\"")?.strip_suffix('"').filter(|it| !it.contains('"'));
    let escaped = cell.strip_prefix('\'').filter(|rest| is_interpreted(rest));
    let text = escaped.or_else(in_formula).unwrap_or(cell);
    with_later_formulas(text, |formula| formula.strip_prefix('\'').unwrap_or(formula).to_owned())
}

/// Whether a cell shows a formula's error, in any language: `#REF!`, `#¿NOMBRE?`, `#Н/Д`, `Err:502`.
pub(crate) fn is_error(cell: &str) -> bool {
    let Some(name) = cell.strip_prefix('#') else {
        let code = ["Err:5", "Erro:5", "Ошибка:5"].iter().find_map(|it| cell.strip_prefix(it));
        return code.is_some_and(|code| code.len() == 2 && code.parse::<u8>().is_ok());
    };
    let is_capitals = name.contains(char::is_uppercase)
        && name.chars().all(|c| c.is_uppercase() || "¡¿!?/0_.".contains(c));
    let is_not_available = name.chars().count() == 3 && name.chars().nth(1) == Some('/');
    let is_too_narrow = name.len() > 1 && name.bytes().all(|byte| byte == b'#');
    is_capitals && (name.ends_with(['!', '?']) || is_not_available) || is_too_narrow
}

/// Whether a cell says `false`, as a spreadsheet saves that in the providers' countries.
pub fn is_false(cell: &str) -> bool {
    matches!(&*cell.to_lowercase(), "false" | "falso" | "ложь" | "0")
}

/// Changes each part of the text that follows a separator and may be taken as a formula.
fn with_later_formulas(text: &str, change: impl Fn(&str) -> String) -> String {
    let mut parts = text.split_inclusive(SEPARATORS);
    let mut changed = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let bare = part.trim_start_matches('\'').trim_start_matches([' ', '"']);
        match bare.starts_with(FORMULA_SIGNS) {
            true => changed.push_str(&change(part)),
            false => changed.push_str(part),
        }
    }
    changed
}

/// Whether the text, without any apostrophes in front, may be taken as a formula, a number, a date
/// or a truth value.
fn is_interpreted(text: &str) -> bool {
    let bare = text.trim_start_matches('\'');
    let is_formula =
        bare.starts_with(['\t', '\r', '\n']) || bare.trim_start().starts_with(FORMULA_SIGNS);
    let lower = bare.trim().to_lowercase();
    let is_month = |word: &str| {
        word.chars().count() >= 3 && MONTHS.split(' ').any(|month| month.starts_with(word))
    };
    let mut words = lower.split(|c: char| c.is_ascii_digit() || " .,-+/:%$()".contains(c));
    let is_number = bare.contains(|c: char| c.is_ascii_digit())
        && words.all(|word| word.is_empty() || NUMBER_WORDS.contains(&word) || is_month(word));
    is_formula || is_number || is_false(&lower) || TRUE.contains(&&*lower)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_and_fragile_numbers_get_an_apostrophe() {
        for text in
            ["=1+1", " @SUM(A1)", "+51992212092", "-2", "0123", "519922120921", "1e5", "3/4"]
        {
            assert_eq!(escape(text), format!("'{text}"));
        }
        for text in ["1001", "Ana", "O'Neil", "'t Hooft", "order-7", ""] {
            assert_eq!(escape(text), text);
        }
    }

    #[test]
    fn text_that_would_turn_into_a_date_or_a_truth_value_gets_one_too() {
        for text in
            ["MAR-1", "1-ene", "SEPT2", "Dec 26", "3 марта", "9 PM", "2027-03-01T09:00", "true"]
        {
            assert_eq!(escape(text), format!("'{text}"));
            assert_eq!(unescape(&escape(text)), text);
        }
        for text in ["MAR", "Marta-B1", "Marketing 2", "MA-1", "trueque"] {
            assert_eq!(escape(text), text);
        }
    }

    #[test]
    fn a_formula_after_another_separator_gets_an_apostrophe_too() {
        assert_eq!(escape("Ana;=1+1; b\n@c"), "Ana;'=1+1; b\n'@c");
    }

    #[test]
    fn an_error_is_known_in_any_language() {
        for text in [
            "#REF!",
            "#¡REF!",
            "#VALOR!",
            "#ЗНАЧ!",
            "#¿NOMBRE?",
            "#¡DIV/0!",
            "#Н/Д",
            "###",
            "Err:502",
        ] {
            assert!(is_error(text), "{text}");
        }
        for text in ["#1001", "#A-7", "#PROMO", "#Hola!", "#", "Err:5"] {
            assert!(!is_error(text), "{text}");
        }
    }

    #[test]
    fn every_text_comes_back_as_it_was() {
        let (mut random, letters) = (fastrand::Rng::with_seed(3), b"'=\"+-0 1e.a\t;");
        for _ in 0..5000 {
            let letter = |_| char::from(letters[random.usize(..letters.len())]);
            let text: String = (0..5).map(letter).collect();
            let text = &text[..random.usize(..=5)];
            assert_eq!(unescape(&escape(text)), text);
        }
    }
}
