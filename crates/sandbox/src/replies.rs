//! The less usual replies that the providers' pages allow, and those of what stands in front of them.

use actix_web::http::StatusCode;
use serde_json::{Value, json};

use crate::{Operation, Provider, monnet::payin, stand_in::Reply};

/// An error's code, HTTP status and message.
type Listed = (&'static str, u16, &'static str);

const MONNET: &[Listed] = &[
    ("B400", 400, "Invalid request"),
    ("B422", 422, "Subscription already exist"),
    ("E401", 401, "Unauthorized request"),
    ("B401", 400, "The merchant does not exists"),
    ("B402", 400, "The merchant does not contain the correct country settings"),
    ("B404", 400, "The merchant does not contain the correct processor settings"),
    ("B405", 400, "The subscription is not active"),
    ("B409", 409, "Conflict"),
    ("B500", 500, "Internal error"),
    ("9025", 404, "Unable to locate record on file"),
    ("9099", 200, "error"),
];

const ONEKEY: &[Listed] = &[
    ("100", 400, "Invalid credentials"),
    ("101", 400, "Missing or invalid header"),
    ("102", 400, "Invalid signature"),
    ("103", 400, "The date is out of range"),
    ("400", 400, "Invalid input data"),
    ("422", 422, "Validation error"),
    ("503", 503, "Error creating subscription"),
    ("800", 400, "Refunds are not enabled"),
    ("801", 400, "The deposit is not completed"),
    ("802", 400, "The amount is not valid"),
    ("803", 400, "The merchant's balance is too low"),
    ("804", 400, "A bank account is needed"),
    ("805", 400, "The refund was not processed"),
];

const TUMIPAY: &[Listed] = &[
    ("SUBSCRIPTION_CREATION_FAILED", 200, "Token de tarjeta inválido"),
    ("UNAUTHORIZED", 401, "Unauthorized."),
    ("ACCESS_DENIED", 403, "El comerciante está inactivo"),
    ("NOT_FOUND", 404, "Comerciante no encontrado"),
    ("VALIDATION_ERROR", 422, "Los datos proporcionados no son válidos."),
    ("INVALID_STATE", 422, "La suscripción no está activa"),
    ("PAYMENT_AUTHORIZATION_FAILED", 422, "La autorización fue rechazada"),
    ("PAYMENT_RENEWAL_FAILED", 422, "La renovación fue rechazada"),
    ("PAYMENT_CAPTURE_FAILED", 422, "La captura falló"),
    ("SERVICE_ERROR", 500, "Ocurrió un error inesperado"),
];

fn listed(provider: Provider) -> &'static [Listed] {
    match provider {
        Provider::Monnet => MONNET,
        Provider::OneKey => ONEKEY,
        Provider::TumiPay => TUMIPAY,
        // Its page lists no errors.
        Provider::Yandex => &[],
    }
}

/// Monnet's charge has an error format and codes of its own.
fn is_payin(provider: Provider, operation: Operation) -> bool {
    (provider, operation) == (Provider::Monnet, Operation::Charge)
}

pub(crate) fn error_codes(provider: Provider, operation: Operation) -> Vec<&'static str> {
    if is_payin(provider, operation) {
        return payin::ERRORS.iter().flat_map(|(codes, _)| codes.split(' ')).collect();
    }
    listed(provider).iter().map(|(code, ..)| *code).collect()
}

/// `None` for a code that the provider does not list.
pub(crate) fn listed_error(provider: Provider, operation: Operation, code: &str) -> Option<Reply> {
    if is_payin(provider, operation) {
        return Some(payin::error(Some(code), payin::wording(code)?));
    }
    let &(code, status, message) = listed(provider).iter().find(|(known, ..)| *known == code)?;
    let mut body = error_body(provider, message);
    match provider {
        Provider::Monnet => body["errorCode"] = code.into(),
        Provider::OneKey => {
            let kind = match code {
                "400" | "422" => "VALIDATION_ERROR",
                "503" => "SERVICE_ERROR",
                _ if code.starts_with('8') => "REFUND_ERROR",
                _ => "AUTHENTICATION_ERROR",
            };
            (body["code"], body["type"]) = (code.parse::<u16>().ok().into(), kind.into());
        }
        Provider::TumiPay | Provider::Yandex => body["code"] = code.into(),
    }
    Some(Reply::new(StatusCode::from_u16(status).ok()?, body))
}

pub(crate) fn error_without_code(provider: Provider, operation: Operation, message: &str) -> Reply {
    if is_payin(provider, operation) {
        return payin::error(None, message);
    }
    let status = match provider {
        // Its 400 means a missing header.
        Provider::TumiPay => StatusCode::UNPROCESSABLE_ENTITY,
        _ => StatusCode::BAD_REQUEST,
    };
    Reply::new(status, error_body(provider, message))
}

fn error_body(provider: Provider, message: &str) -> Value {
    match provider {
        Provider::Monnet => json!({"errorMessage": message}),
        Provider::OneKey => json!({"description": message}),
        Provider::TumiPay => json!({"status": false, "message": message}),
        Provider::Yandex => json!({"status": "fail", "reason": message}),
    }
}

pub(crate) fn firewall() -> Reply {
    Reply::new(StatusCode::FORBIDDEN, json!({"message": "Forbidden"}))
}

pub(crate) fn proxy_page(status: StatusCode) -> Reply {
    let page = format!(
        "<html>\r\n<head><title>{status}</title></head>\r\n\
         <body><h1>{status}</h1><hr>sandbox proxy</body>\r\n</html>\r\n"
    );
    Reply::new(status, page)
}

/// Leaves out every member that the provider's page does not promise.
pub(crate) fn minimal(provider: Provider, reply: Reply) -> Reply {
    let optional: &[&str] = match provider {
        Provider::Monnet => &["deepLink", "errorCode", "errorFieldDetails", "url"],
        Provider::OneKey => {
            &["expiration_date", "payment_amount", "redirect", "end_date", "local_amount"]
        }
        Provider::TumiPay => &["details"],
        Provider::Yandex if reply.status.is_success() => &["code", "status"],
        Provider::Yandex => &["details"],
    };
    let Ok(Value::Object(mut members)) = reply.body.parse() else { return reply };
    members.retain(|name, _| !optional.contains(&name.as_str()));
    Reply { body: Value::Object(members).to_string(), ..reply }
}
