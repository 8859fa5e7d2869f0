//! The plain words for statuses, intervals and dates in English, Spanish, Portuguese and Russian.
//!
//! A word that could mean two things, such as `vencido` or `quincenal`, is not here. The command's
//! `--map-value` reads any other word.

use unicode_normalization::UnicodeNormalization;

use crate::IntervalUnit::{Day, Month, Week, Year};
use crate::{Interval, IntervalUnit, PaymentStatus, Status};

const STATUSES: &[(Status, &str)] = &[
    (Status::Pending, "pendiente pendente ожидает ожидание"),
    (Status::Active, "activo activa ativo ativa активна активен активно активный активная"),
    (Status::Denied, "rechazado rechazada recusado recusada отклонена отклонен отклонено"),
    (Status::Failed, "fallido fallida falhou"),
    (Status::Expired, "expirado expirada caducado caducada истекла истек истекло"),
    (Status::Cancelled, "cancelado cancelada отменена отменен отменено"),
];

/// Not `cancelado`, which in Peru means paid, nor `reembolsado`, which at Monnet means never paid.
const PAYMENT_STATUSES: &[(PaymentStatus, &str)] = &[
    (PaymentStatus::Pending, "pendiente pendente ожидает"),
    (
        PaymentStatus::Failed,
        "declined denied rejected rechazado denegado recusado fallido отклонен",
    ),
    (PaymentStatus::Succeeded, "paid pagado pago оплачен оплачено"),
    (PaymentStatus::ChargedBack, "chargeback contracargo"),
];

const INTERVALS: &[(IntervalUnit, u32, &str)] = &[
    (Day, 1, "days daily día días dia dias diario diaria diário diária день ежедневно"),
    (Week, 1, "weeks weekly semana semanas semanal неделя еженедельно"),
    (Month, 1, "months monthly mes mês meses mensual mensal месяц ежемесячно"),
    (Month, 2, "bimestre bimestral"),
    (Month, 3, "quarter quarterly trimestre trimestral квартал ежеквартально"),
    (Month, 6, "semiannual semiannually semestre semestral полгода полугодие"),
    (Year, 1, "years yearly annual annually año años ano anos anual год ежегодно"),
];

/// The first three letters of each month.
const MONTHS: [&str; 12] = [
    "jan ene янв",
    "feb fev фев",
    "mar мар",
    "apr abr апр",
    "may mai мая май",
    "jun июн",
    "jul июл",
    "aug ago авг",
    "sep set сен",
    "oct out окт",
    "nov ноя",
    "dec dic dez дек",
];

/// What stands between the parts of a date, or before its time.
const DATE_FILLERS: &str = "de del of at a la las às as г год года в";
/// What may follow the digits of a day or a year.
const DATE_SUFFIXES: [&str; 7] = ["st", "nd", "rd", "th", "º", "°", "г"];

fn has(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

fn folded(text: &str) -> String {
    text.nfc().collect::<String>().to_lowercase().replace('ё', "е")
}

pub(super) fn status(text: &str) -> Option<Status> {
    let word = folded(text);
    STATUSES.iter().find(|(_, words)| has(words, &word)).map(|(status, _)| *status)
}

pub(super) fn payment_status(text: &str) -> Option<PaymentStatus> {
    let word = folded(text);
    PAYMENT_STATUSES.iter().find(|(_, words)| has(words, &word)).map(|(status, _)| *status)
}

pub(super) fn interval(text: &str) -> Option<Interval> {
    let word = folded(text);
    // Spanish and Portuguese make `mensualmente` of `mensual`.
    let word = word.strip_suffix("mente").unwrap_or(&word);
    let (unit, count, _) = *INTERVALS.iter().find(|(.., words)| has(words, word))?;
    Some(Interval { unit, count })
}

/// `name` is in lower case.
pub(super) fn month(name: &str) -> Option<i8> {
    let is_named = |starts: &str| starts.split(' ').any(|start| name.starts_with(start));
    (1..).zip(MONTHS).find(|(_, starts)| is_named(starts)).map(|(month, _)| month)
}

/// What a word of a date says, in lower case. `None` if it says nothing.
pub(super) fn date_part(word: &str) -> Option<&str> {
    let digits = DATE_SUFFIXES.iter().find_map(|suffix| word.strip_suffix(suffix));
    let digits = digits.filter(|rest| rest.ends_with(|c: char| c.is_ascii_digit()));
    digits.or(Some(word).filter(|word| !word.is_empty() && !has(DATE_FILLERS, word)))
}
