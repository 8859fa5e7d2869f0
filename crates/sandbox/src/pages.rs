//! The pages: a checkout for each subscription, and an index of them all.

use actix_web::{
    HttpResponse, ResponseError,
    http::{
        StatusCode,
        header::{CONTENT_SECURITY_POLICY, ContentType, LOCATION},
    },
    web::{self, Data, Form, Path, ServiceConfig},
};
use askama::Template;
use serde::Deserialize;

use crate::{
    Action, ControlError, SentWebhook, Status, Subscription, state::Shared, webhooks::web_url,
};

const LISTED_SUBSCRIPTIONS: usize = 100;
const LISTED_WEBHOOKS: usize = 20;

pub(crate) fn routes(config: &mut ServiceConfig) {
    config
        .route("/", web::get().to(index))
        .route("/checkout/{id}", web::get().to(checkout))
        .route("/checkout/{id}", web::post().to(press));
}

#[derive(Template)]
#[template(path = "index.html")]
struct Index<'a> {
    gateway_url: &'a str,
    subscriptions: Vec<&'a Subscription>,
    webhooks: Vec<&'a SentWebhook>,
}

#[derive(Template)]
#[template(path = "checkout.html")]
struct Checkout<'a> {
    subscription: &'a Subscription,
    return_url: Option<&'a String>,
    webhook: Option<&'a SentWebhook>,
}

#[derive(Template)]
#[template(path = "refusal.html")]
struct Refusal<'a> {
    error: &'a ControlError,
}

#[derive(Deserialize)]
struct Button {
    action: Action,
    #[serde(default)]
    from_index: bool,
}

impl Subscription {
    fn buttons(&self) -> Vec<Action> {
        Action::ALL.into_iter().filter(|action| self.allows(*action)).collect()
    }

    /// Where the provider would send the customer now, if that is a web address.
    fn return_url(&self) -> Option<&String> {
        let url = match self.status {
            Status::Pending => None,
            Status::Active => self.terms.success_url.as_ref(),
            _ => self.terms.error_url.as_ref(),
        };
        url.filter(|url| web_url(url).is_ok())
    }
}

async fn index(shared: Data<Shared>) -> HttpResponse {
    let state = shared.lock();
    let index = Index {
        gateway_url: &state.gateway_url,
        subscriptions: state.subscriptions.iter().rev().take(LISTED_SUBSCRIPTIONS).collect(),
        webhooks: state.webhooks.iter().rev().take(LISTED_WEBHOOKS).collect(),
    };
    page(StatusCode::OK, &index)
}

async fn checkout(shared: Data<Shared>, id: Path<String>) -> HttpResponse {
    let state = shared.lock();
    match state.subscription(&id) {
        Ok(subscription) => {
            let webhook = state.webhooks.iter().rfind(|each| each.subscription_id == *id);
            let return_url = subscription.return_url();
            page(StatusCode::OK, &Checkout { subscription, return_url, webhook })
        }
        Err(error) => refusal(&error),
    }
}

async fn press(shared: Data<Shared>, id: Path<String>, button: Form<Button>) -> HttpResponse {
    match shared.act(&id, button.action, false).await {
        Ok(_) => {
            let back = if button.from_index { "/".to_owned() } else { format!("/checkout/{id}") };
            HttpResponse::SeeOther().insert_header((LOCATION, back)).finish()
        }
        Err(error) => refusal(&error),
    }
}

fn refusal(error: &ControlError) -> HttpResponse {
    page(error.status_code(), &Refusal { error })
}

fn page(status: StatusCode, template: &impl Template) -> HttpResponse {
    match template.render() {
        Ok(html) => HttpResponse::build(status)
            .insert_header(ContentType::html())
            .insert_header((
                CONTENT_SECURITY_POLICY,
                "default-src 'none'; style-src 'unsafe-inline'",
            ))
            .body(html),
        Err(error) => HttpResponse::InternalServerError().body(error.to_string()),
    }
}
