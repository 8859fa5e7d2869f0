//! The context of a page request, and the functions that build its response.

use std::future::{Ready, ready};

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::http::header::{ContentType, LOCATION};
use actix_web::{FromRequest, HttpMessage, HttpRequest, HttpResponse};
use askama::Template;
use data_encoding::BASE64URL_NOPAD;
use jiff::tz::TimeZone;
use subgate_domain::Warning;
use subgate_domain::input::clip;

use super::buttons::Buttons;
use super::{cookies, forms};
use crate::actions::Offer;
use crate::formatting::zone_of;
use crate::problem::{Code, Problem};
use crate::state::State;
use crate::users::Caller;

pub type Answer = Result<HttpResponse, Problem>;

/// Keeps the cookie under the 4 KiB that browsers take.
const MAX_RESULT_CHARS: usize = 600;

/// The signed-in user and what every page shows. As a handler's argument, it redirects anyone else
/// to the sign-in page.
pub(crate) struct PageContext {
    pub request: HttpRequest,
    pub user: Option<Caller>,
    /// What the search box holds.
    pub search: String,
}

impl PageContext {
    pub fn of(request: &HttpRequest) -> Self {
        let user = request.extensions().get::<Caller>().cloned();
        Self { request: request.clone(), user, search: String::new() }
    }

    pub fn may_read(&self) -> bool {
        self.user.is_some()
    }

    pub fn buttons<'a>(&self, offers: impl Iterator<Item = &'a Offer>) -> Buttons<'a> {
        Buttons::new(offers, self.user.as_ref())
    }

    pub fn needs_key(&self) -> bool {
        !State::of(&self.request).settings.get().is_open()
    }

    pub fn zone(&self, account: &str) -> TimeZone {
        let worker = State::of(&self.request).worker.get();
        worker.map_or(TimeZone::UTC, |worker| zone_of(worker, account))
    }

    pub fn warnings(&self) -> Vec<Warning> {
        State::of(&self.request).probes.warnings()
    }

    pub fn token(&self) -> String {
        forms::token(&self.request)
    }

    /// Whether the page is under this first segment of the path.
    pub fn is_in(&self, section: &str) -> bool {
        self.request.path().split('/').nth(1) == Some(section)
    }

    /// What the action that led here did.
    pub fn result(&self) -> Option<String> {
        let encoded = cookies::RESULT.read(&self.request)?;
        String::from_utf8(BASE64URL_NOPAD.decode(encoded.as_bytes()).ok()?).ok()
    }

    pub fn show(&self, template: &impl Template) -> Answer {
        let mut response = page(StatusCode::OK, template)?;
        if cookies::RESULT.read(&self.request).is_some() {
            cookies::RESULT.remove(&self.request, &mut response);
        }
        Ok(response)
    }

    /// Redirects, so that a reload repeats nothing, and has the next page show `result`.
    pub fn report(&self, result: &str, path: &str) -> HttpResponse {
        let mut response = see_other(path);
        let encoded = BASE64URL_NOPAD.encode(clip(result, MAX_RESULT_CHARS).as_bytes());
        cookies::RESULT.set(&self.request, &mut response, &encoded);
        response
    }
}

impl FromRequest for PageContext {
    type Error = Problem;
    type Future = Ready<Result<Self, Problem>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let context = Some(Self::of(request)).filter(Self::may_read);
        ready(context.ok_or_else(|| Problem::new(Code::Unauthorized, "sign in first")))
    }
}

pub fn page(status: StatusCode, template: &impl Template) -> Answer {
    let html = template.render().map_err(|error| Problem::new(Code::Internal, error))?;
    Ok(HttpResponse::build(status).content_type(ContentType::html()).body(html))
}

pub fn see_other(path: &str) -> HttpResponse {
    HttpResponse::SeeOther().insert_header((LOCATION, path)).finish()
}
