//! The JSON routes under `/control`.

use actix_web::{
    HttpResponse, ResponseError,
    error::InternalError,
    http::StatusCode,
    web::{self, Data, Json, JsonConfig, Path, PathConfig, ServiceConfig},
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    Action, Behaviour, ControlError, Operation, Outage, Provider, Script, Subscription,
    WebhookMode, accounts, calls::MAX_BODY_BYTES, clock::Move, state::Shared,
};

type Done = Result<HttpResponse, ControlError>;

pub(crate) fn routes(config: &mut ServiceConfig) {
    let bodies = JsonConfig::default().limit(MAX_BODY_BYTES);
    config.service(
        web::scope("/control")
            .app_data(bodies.error_handler(|error, _| unreadable(error)))
            .app_data(PathConfig::default().error_handler(|error, _| unreadable(error)))
            .route("/subscriptions", web::get().to(subscriptions))
            .route("/subscriptions/{id}", web::get().to(subscription))
            .route("/subscriptions/{id}", web::post().to(act))
            .route("/accounts.toml", web::get().to(accounts_toml))
            .route("/charges.toml", web::get().to(charges_toml))
            .route("/debits", web::get().to(debits))
            .route("/declines", web::get().to(declines))
            .route("/credits", web::get().to(credits))
            .route("/behaviour/{provider}", web::get().to(behaviour))
            .route("/behaviour/{provider}", web::put().to(set_behaviour))
            .route("/outages/{provider}", web::post().to(start_outage))
            .route("/outages", web::delete().to(end_outages))
            .route("/clock", web::get().to(clock))
            .route("/clock", web::post().to(move_clock))
            .route("/calls", web::get().to(calls))
            .route("/webhooks", web::get().to(webhooks))
            .route("/sink", web::post().to(async || HttpResponse::NoContent().finish()))
            .route("/gateway", web::put().to(set_gateway_url))
            .route("/webhooks/{provider}/url", web::put().to(set_webhook_url))
            .route("/webhooks/{provider}/mode", web::put().to(set_webhook_mode))
            .route("/scripts/{provider}/{operation}", web::post().to(script))
            .route("/scripts", web::delete().to(clear_scripts)),
    );
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Act {
    action: Action,
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Target {
    url: String,
}

#[derive(Deserialize)]
struct Scripted {
    #[serde(flatten)]
    script: Script,
    times: Option<u32>,
}

async fn subscriptions(shared: Data<Shared>) -> HttpResponse {
    list(shared.lock().subscriptions.to_vec())
}

async fn subscription(
    shared: Data<Shared>,
    id: Path<String>,
) -> Result<Json<Subscription>, ControlError> {
    shared.lock().subscription(&id).cloned().map(Json)
}

async fn act(
    shared: Data<Shared>,
    id: Path<String>,
    body: Json<Act>,
) -> Result<Json<Subscription>, ControlError> {
    shared.act(&id, body.action, body.force).await.map(Json)
}

async fn accounts_toml(shared: Data<Shared>) -> String {
    accounts::accounts_toml(&shared.lock().url)
}

async fn charges_toml(shared: Data<Shared>) -> String {
    let url = shared.lock().url.clone();
    Provider::ALL.map(|provider| accounts::charges_toml(provider, provider.name(), &url)).concat()
}

async fn debits(shared: Data<Shared>) -> HttpResponse {
    list(shared.lock().debits.to_vec())
}

async fn declines(shared: Data<Shared>) -> HttpResponse {
    list(shared.lock().declines.to_vec())
}

async fn credits(shared: Data<Shared>) -> HttpResponse {
    list(shared.lock().credits.to_vec())
}

async fn behaviour(shared: Data<Shared>, path: Path<Provider>) -> Json<Behaviour> {
    Json(shared.lock().behaviour(*path))
}

async fn set_behaviour(shared: Data<Shared>, path: Path<Provider>, body: Json<Behaviour>) -> Done {
    shared.lock().set_behaviour(*path, body.0).map(no_content)
}

async fn start_outage(shared: Data<Shared>, path: Path<Provider>, body: Json<Outage>) -> Done {
    shared.lock().start_outage(*path, body.0).map(no_content)
}

async fn end_outages(shared: Data<Shared>) -> HttpResponse {
    shared.lock().outages.clear();
    no_content(())
}

async fn clock(shared: Data<Shared>) -> HttpResponse {
    HttpResponse::Ok().json(json!({"now": shared.lock().now()}))
}

async fn move_clock(shared: Data<Shared>, body: Json<Move>) -> Done {
    Ok(HttpResponse::Ok().json(json!({"now": shared.move_clock(body.0).await?})))
}

async fn calls(shared: Data<Shared>) -> HttpResponse {
    list(shared.lock().calls.to_vec())
}

async fn webhooks(shared: Data<Shared>) -> HttpResponse {
    list(shared.lock().webhooks.to_vec())
}

async fn set_gateway_url(shared: Data<Shared>, body: Json<Target>) -> Done {
    shared.lock().set_gateway_url(&body.url).map(no_content)
}

async fn set_webhook_url(shared: Data<Shared>, path: Path<Provider>, body: Json<Target>) -> Done {
    shared.lock().set_webhook_url(*path, &body.url).map(no_content)
}

async fn set_webhook_mode(
    shared: Data<Shared>,
    path: Path<Provider>,
    mode: Json<WebhookMode>,
) -> Done {
    shared.set_webhook_mode(*path, *mode).map(no_content)
}

async fn script(
    shared: Data<Shared>,
    path: Path<(Provider, Operation)>,
    Json(body): Json<Scripted>,
) -> Done {
    let (provider, operation) = *path;
    shared.lock().script(provider, operation, body.script, body.times.unwrap_or(1)).map(no_content)
}

async fn clear_scripts(shared: Data<Shared>) -> HttpResponse {
    shared.lock().scripts.clear();
    no_content(())
}

fn list(items: Vec<impl Serialize>) -> HttpResponse {
    HttpResponse::Ok().json(json!({"data": items}))
}

fn no_content((): ()) -> HttpResponse {
    HttpResponse::NoContent().finish()
}

fn refusal(error: &impl ResponseError) -> HttpResponse {
    HttpResponse::build(error.status_code()).json(json!({"error": error.to_string()}))
}

fn unreadable(error: impl ResponseError + 'static) -> actix_web::Error {
    let response = refusal(&error);
    InternalError::from_response(error, response).into()
}

impl ResponseError for ControlError {
    fn status_code(&self) -> StatusCode {
        match self {
            Self::NoSuchSubscription(_) | Self::ClockIsFixed | Self::NoSuchOperation { .. } => {
                StatusCode::NOT_FOUND
            }
            Self::NotPossible { .. } => StatusCode::CONFLICT,
            Self::OutOfRange { .. }
            | Self::NoSuchErrorCode { .. }
            | Self::ScriptDoesNotApply(_)
            | Self::NoSuchBehaviour { .. }
            | Self::TooLong(_)
            | Self::BadMove(_)
            | Self::TimeHasPassed(_)
            | Self::BadRetryAfter
            | Self::BadUrl(_) => StatusCode::BAD_REQUEST,
            Self::Signing(_) | Self::ClockStopped(_) => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    fn error_response(&self) -> HttpResponse {
        refusal(self)
    }
}
