//! Confirming an action, running it, and reporting its result.

use actix_web::ResponseError;
use askama::Template;
use subgate_domain::input::Fault;
use subgate_worker::Worker;
use uuid::Uuid;

use super::context::{Answer, PageContext, page};
use super::error::error_page;
use super::{forms, presses};
use crate::actions::Action;
use crate::actions::button::{ActionError, AnyButton, Confirmation, Pressed, Verdict};
use crate::actions::form::{Form, Input, InputKind};
use crate::formatting::Text;
use crate::input::{Body, query};
use crate::problem::Problem;
use crate::state::ReadyWorker;

const MAX_KEY_CHARS: usize = 512;

#[derive(Template)]
#[template(path = "confirm.html")]
struct ConfirmPage<'a> {
    context: &'a PageContext,
    button: &'a dyn AnyButton,
    link: String,
    asked: Confirmation,
    /// Why it cannot be done now.
    refusal: Option<String>,
    faults: Vec<String>,
    /// Tells a second click on this page from a second request.
    once: Uuid,
}

impl<'a> ConfirmPage<'a> {
    async fn load(
        context: &'a PageContext,
        button: &'a dyn AnyButton,
        worker: &Worker,
    ) -> Result<Self, Problem> {
        let key = key(context)?;
        let mut asked = button.confirm(worker, &key).await?;
        if asked.inputs.iter().all(|input| input.name != "note") {
            asked.inputs.push(Input::note().hint("why, for the record"));
        }
        let refusal = match &asked.verdict {
            Verdict::Offered => None,
            Verdict::Withheld(reason) => Some(reason.clone()),
            Verdict::Hidden => {
                Some("This does not apply now. It may have been done already.".into())
            }
        };
        let (link, once) = (button.link(&key), Uuid::new_v4());
        Ok(Self { context, button, link, asked, refusal, faults: Vec::new(), once })
    }

    /// With what was typed, and what is wrong with it.
    fn refilled(mut self, form: &Form, faults: &[Fault]) -> Self {
        for input in &mut self.asked.inputs {
            form.get(input.name).clone_into(&mut input.value);
        }
        let in_words = |Fault { field, message }: &Fault| {
            let input = self.asked.inputs.iter().find(|input| input.name == field);
            format!("{} {message}", input.map_or(field.as_str(), |input| input.label)).sentence()
        };
        self.faults = faults.iter().map(in_words).collect();
        self
    }
}

pub async fn ask(
    action: &'static Action,
    button: &'static dyn AnyButton,
    context: PageContext,
    worker: ReadyWorker,
) -> Answer {
    context.user.iter().try_for_each(|user| user.require(action.role, action.name))?;
    context.show(&ConfirmPage::load(&context, button, &worker).await?)
}

pub async fn perform(
    button: &'static dyn AnyButton,
    context: PageContext,
    worker: ReadyWorker,
    body: Body,
) -> Answer {
    let (key, form) = (key(&context)?, Form::parse(&body));
    forms::check(&context.request, &body)?;
    let press = button.press(&worker, &key, &form);
    let Pressed { outcome, home } = match form.get("once") {
        "" => press.await?,
        _ => presses::once(&button.link(&key), &body, press).await?,
    };
    match outcome {
        Ok(result) => Ok(context.report(result.trim_end(), &home)),
        Err(ActionError { problem, .. }) if !problem.faults().is_empty() => {
            let asked = ConfirmPage::load(&context, button, &worker).await?;
            page(problem.status_code(), &asked.refilled(&form, problem.faults()))
        }
        Err(ActionError { heading, problem }) => error_page(&context, heading, &problem, &home),
    }
}

fn key(context: &PageContext) -> Result<String, Problem> {
    query(&context.request, |fields| Some(fields.get("on").text(MAX_KEY_CHARS).unwrap_or_default()))
}
