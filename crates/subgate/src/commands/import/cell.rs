//! One value of a file.

use subgate_domain::input::Json;

/// A value that is not empty.
pub enum Cell {
    Text(String),
    /// A workbook's number or a value of a JSON file, as JSON.
    Json(String),
    /// A workbook's date, in ISO 8601.
    Date(String),
    /// A workbook's number whose format shows more than its digits.
    Formatted(Box<Formatted>),
}

pub struct Formatted {
    /// As JSON.
    pub number: String,
    /// The text that stands before and after it, such as a currency's sign.
    pub around: [String; 2],
    /// A whole number with its zeros in front. `None` for a format with decimals or thousands.
    pub padded: Option<String>,
}

impl Cell {
    /// Exports with fixed widths fill a cell up with NULs.
    pub fn trim(text: &str) -> &str {
        text.trim_matches(|c: char| {
            c.is_whitespace() || matches!(c, '\0' | '\u{200b}' | '\u{feff}')
        })
    }

    pub fn of_text(text: &str) -> Option<Self> {
        Some(Self::trim(text)).filter(|text| !text.is_empty()).map(|text| Self::Text(text.into()))
    }

    pub fn text(&self) -> &str {
        match self {
            Self::Text(text) | Self::Json(text) | Self::Date(text) => text,
            Self::Formatted(cell) => &cell.number,
        }
    }

    /// The text, also of a JSON string.
    pub fn value(&self) -> String {
        let inner = || Some(Json::parse(self.text()).ok()?.text()?.into_owned());
        matches!(self, Self::Json(_))
            .then(inner)
            .flatten()
            .unwrap_or_else(|| self.text().to_owned())
    }

    /// With its currency's sign, so that the API checks the sign as it does in any text.
    pub fn into_amount(self, decimal_mark: &str) -> Self {
        match self {
            Self::Formatted(cell) if cell.around.iter().any(|text| !text.is_empty()) => {
                let ([before, after], number) =
                    (cell.around, cell.number.replace('.', decimal_mark));
                Self::Text(format!("{before} {number} {after}").trim().to_owned())
            }
            other => other,
        }
    }

    /// As the sheet shows an id, without the separators between its digits.
    pub fn into_shown(self) -> Self {
        let Self::Formatted(cell) = self else { return self };
        let Formatted { number, around: [before, after], padded } = *cell;
        padded.map_or(Self::Json(number), |digits| Self::Text([before, digits, after].concat()))
    }

    pub fn into_json(self) -> String {
        match self {
            Self::Text(text) | Self::Date(text) => serde_json::Value::from(text).to_string(),
            Self::Json(json) => json,
            Self::Formatted(cell) => cell.number,
        }
    }
}
