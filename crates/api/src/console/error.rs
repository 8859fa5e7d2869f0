//! A problem shown as a page.

use actix_web::ResponseError;
use askama::Template;

use super::context::{Answer, PageContext, page};
use crate::formatting::Text;
use crate::problem::{Code, Problem};

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage<'a> {
    context: &'a PageContext,
    title: &'static str,
    detail: &'a str,
    provider_message: Option<&'a str>,
    back: &'a str,
}

/// With no `heading`, the problem's code gives one.
pub fn error_page(
    context: &PageContext,
    heading: Option<&'static str>,
    problem: &Problem,
    back: &str,
) -> Answer {
    let title = heading.unwrap_or(match problem.code {
        Code::NotFound => "Not found",
        Code::Forbidden => "Not allowed",
        Code::Unavailable | Code::Busy => "Try again in a moment",
        Code::Internal => "Something went wrong",
        Code::ProviderUnavailable => "No answer from the provider",
        Code::ProviderRejected | Code::ProviderMisconfigured => "The provider refused",
        Code::InvalidRequest => "That is not valid",
        _ => "Nothing was done",
    });
    let (detail, provider_message) = (&problem.detail, problem.provider_message());
    page(problem.status_code(), &ErrorPage { context, title, detail, provider_message, back })
}
