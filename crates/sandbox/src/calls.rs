//! Taking a call to a provider: its script, its stand-in's answer, and its entry in the log.

use std::{
    io, iter, mem,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use actix_web::{
    HttpRequest, HttpResponse,
    body::{BodySize, MessageBody},
    http::{
        StatusCode,
        header::{ContentType, HeaderValue, RETRY_AFTER},
    },
    web::{self, Bytes, Data, ServiceConfig},
};

use crate::{
    Action, Call, ControlError, Operation, Provider, Script,
    error::in_range,
    registry::stand_in,
    replies,
    stand_in::{Reply, Request, Route},
    state::{Shared, State},
    webhooks::MAX_WAIT_MS,
};

pub(crate) const MAX_BODY_BYTES: usize = 64 * 1024;
const MAX_SCRIPTED_CALLS: u64 = 1_000;

impl Script {
    pub(crate) fn check(
        &self,
        provider: Provider,
        operation: Operation,
    ) -> Result<(), ControlError> {
        if !stand_in(provider).routes.iter().any(|route| route.operation == operation) {
            return Err(ControlError::NoSuchOperation { provider, operation });
        }
        match self {
            Self::Decline { .. }
                if !matches!(
                    operation,
                    Operation::Charge | Operation::Capture | Operation::Refund
                ) =>
            {
                Err(ControlError::ScriptDoesNotApply(
                    "decline is for a charge, a capture or a refund",
                ))
            }
            Self::StayPending
                if !matches!(operation, Operation::Charge | Operation::Refund)
                    || provider == Provider::TumiPay =>
            {
                let rule = "stay_pending is for a refund, or a charge at Monnet or Yandex Pay";
                Err(ControlError::ScriptDoesNotApply(rule))
            }
            Self::Stall { ms } => in_range("ms", *ms, 0, MAX_WAIT_MS),
            Self::Answer { retry_after: Some(text), .. }
                if HeaderValue::from_str(text).is_err() =>
            {
                Err(ControlError::BadRetryAfter)
            }
            Self::Answer { status, .. } | Self::ProxyPage { status } => {
                in_range("status", (*status).into(), 200, 599)
            }
            Self::Error { code } if replies::listed_error(provider, operation, code).is_none() => {
                Err(ControlError::NoSuchErrorCode {
                    provider,
                    codes: replies::error_codes(provider, operation),
                })
            }
            _ => Ok(()),
        }
    }

    /// The reply that takes the place of the stand-in's own.
    fn reply(&self, provider: Provider, operation: Operation) -> Option<Reply> {
        let code_of = |status: &u16| StatusCode::from_u16(*status).unwrap_or_default();
        match self {
            Self::Answer { status, body, .. } => Some(Reply::new(code_of(status), body)),
            Self::Error { code } => replies::listed_error(provider, operation, code),
            Self::ErrorWithoutCode { message } => {
                Some(replies::error_without_code(provider, operation, message))
            }
            Self::Firewall => Some(replies::firewall()),
            Self::ProxyPage { status } => Some(replies::proxy_page(code_of(status))),
            _ => None,
        }
    }
}

impl State {
    pub fn script(
        &mut self,
        provider: Provider,
        operation: Operation,
        script: Script,
        times: u32,
    ) -> Result<(), ControlError> {
        script.check(provider, operation)?;
        let queue = self.scripts.entry((provider, operation)).or_default();
        in_range("times", times.into(), 1, MAX_SCRIPTED_CALLS)?;
        let waiting = queue.len() as u64 + u64::from(times);
        in_range("the number of scripted calls", waiting, 1, MAX_SCRIPTED_CALLS)?;
        queue.extend(iter::repeat_n(script, times as usize));
        Ok(())
    }
}

pub(crate) fn routes(config: &mut ServiceConfig) {
    for provider in Provider::ALL {
        for route in stand_in(provider).routes {
            let handler = move |shared, http, body| serve(provider, route, shared, http, body);
            let path = format!("/{provider}{}", route.path);
            config.route(&path, web::method(route.method.clone()).to(handler));
        }
    }
}

async fn serve(
    provider: Provider,
    route: &Route,
    shared: Data<Shared>,
    http: HttpRequest,
    body: Bytes,
) -> HttpResponse {
    // Before the call is logged, so that whoever sees it there can end its stall.
    let stall_ended = shared.stalls_ended.notified();
    let (script, mut reply) = receive(provider, route, &shared, &http, &body);
    let webhooks = mem::take(&mut reply.webhooks);
    if !webhooks.is_empty() {
        if script == Some(Script::ApproveFirst) {
            shared.dispatch(provider, webhooks).await;
        } else {
            shared.dispatch_soon(&mut shared.lock(), provider, webhooks);
        }
    }
    let mut response = HttpResponse::build(reply.status);
    match (script, &reply.created_id) {
        (Some(Script::HangUp), _) => return response.body(HangUp),
        (Some(Script::Stall { ms }), _) => {
            _ = tokio::time::timeout(Duration::from_millis(ms), stall_ended).await;
        }
        (Some(Script::ApproveFirst), Some(id)) => {
            // Forced, because TumiPay's are active from the start.
            if let Err(error) = shared.act(id, Action::Approve, true).await {
                tracing::warn!(%error, "the sandbox could not approve before its reply");
            }
        }
        (Some(Script::Answer { retry_after: Some(text), .. }), _) => {
            response.insert_header((RETRY_AFTER, text));
        }
        _ => {}
    }
    let is_html = reply.body.starts_with('<');
    let content_type = if is_html { ContentType::html() } else { ContentType::json() };
    response.insert_header(content_type).body(reply.body)
}

/// Decides the reply and logs the call, under one lock.
fn receive(
    provider: Provider,
    route: &Route,
    shared: &Shared,
    http: &HttpRequest,
    body: &[u8],
) -> (Option<Script>, Reply) {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let operation = route.operation;
    let mut state = shared.lock();
    let script = state.take_script(provider, operation);
    let headers = http.headers().iter();
    let request = Request {
        headers: headers.map(|(name, value)| (name.to_string(), text(value.as_bytes()))).collect(),
        id: http.match_info().get("id").unwrap_or_default().to_owned(),
        body: body.to_vec(),
        script: script.clone(),
    };
    let mut reply = match script.as_ref().and_then(|script| script.reply(provider, operation)) {
        Some(scripted) => scripted,
        None => (route.answer)(&request, &mut state).unwrap_or_else(|refusal| refusal),
    };
    if script == Some(Script::Minimal) {
        reply = replies::minimal(provider, reply);
    }
    if let Some(id) = &reply.cancelled_id {
        shared.cancel(&mut state, id);
    }
    state.calls.push(Call {
        provider,
        operation,
        path: http.path().to_owned(),
        headers: request.headers,
        body: text(body),
        status: (script != Some(Script::HangUp)).then_some(reply.status.as_u16()),
        reply: reply.body.clone(),
    });
    (script, reply)
}

/// A body that fails at once, which makes actix-web close before it has written the head.
struct HangUp;

impl MessageBody for HangUp {
    type Error = io::Error;

    fn size(&self) -> BodySize {
        BodySize::Stream
    }

    fn poll_next(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<io::Result<Bytes>>> {
        Poll::Ready(Some(Err(io::Error::other("the sandbox hung up, as scripted"))))
    }
}
