//! An action's button in the console: its words, the rule that offers it, and what it runs.

use std::any::Any;
use std::fmt::Display;

use futures_util::future::LocalBoxFuture;
use subgate_worker::Worker;

use super::form::{Form, Input};
use crate::formatting::{Text, link};
use crate::problem::{Code, Problem};

pub struct Button<S> {
    /// Its address is `/actions/VERB`.
    pub verb: &'static str,
    pub label: &'static str,
    /// It cannot be undone.
    pub is_risky: bool,
    /// Whether to offer it. It asks the rule that `run` will apply, by a dry run.
    pub rule: fn(&S) -> Verdict,
    /// The heading of the page that asks for confirmation.
    pub question: &'static str,
    /// What follows if it is confirmed.
    pub consequence: fn(&S) -> String,
    /// What the page asks for, apart from a note.
    pub inputs: fn(&S) -> Vec<Input>,
    /// Does it, and says what happened.
    pub run: for<'a> fn(&'a S, &'a Form) -> LocalBoxFuture<'a, Outcome>,
}

/// What a button acts on.
pub trait Subject: Sized + 'static {
    /// Finds it by its [`Self::key`].
    async fn load(worker: &Worker, key: &str) -> Result<Self, Problem>;
    fn key(&self) -> String;
    /// The page that shows an action's effect.
    fn home(&self) -> String;
    /// What tells it from others like it, on the page that asks for confirmation.
    async fn facts(&self) -> Result<Facts, Problem>;
}

pub type Facts = Vec<(&'static str, String)>;

pub enum Verdict {
    Offered,
    /// It would be refused, and a person who looks for the button needs to know why.
    Withheld(String),
    /// It does not apply.
    Hidden,
}

impl Verdict {
    pub fn when(applies: bool) -> Self {
        if applies { Self::Offered } else { Self::Hidden }
    }

    pub fn withheld(reason: impl Display) -> Self {
        Self::Withheld(reason.to_string().sentence())
    }

    /// From a dry run: whether it changed something, or its refusal, which is shown.
    pub fn of(dry_run: Result<bool, impl Display>) -> Self {
        dry_run.map_or_else(Self::withheld, Self::when)
    }
}

/// What happened, in words.
pub type Outcome = Result<String, ActionError>;

/// An action that was refused, was done only in part, or got no answer.
#[derive(Clone)]
pub struct ActionError {
    /// Replaces the heading that the problem's code would get.
    pub heading: Option<&'static str>,
    pub problem: Problem,
}

impl<Error: Into<Problem>> From<Error> for ActionError {
    fn from(error: Error) -> Self {
        Self { heading: None, problem: error.into() }
    }
}

/// For an action whose subject may have gone since the page was shown.
pub fn done(was_there: bool, result: &str) -> Outcome {
    let gone = || Problem::new(Code::WrongState, "there is nothing to do: it has changed since");
    Ok(was_there.then(|| result.to_owned()).ok_or_else(gone)?)
}

/// The page that asks for confirmation.
pub struct Confirmation {
    pub question: &'static str,
    pub verdict: Verdict,
    pub consequence: String,
    pub facts: Facts,
    pub inputs: Vec<Input>,
    pub home: String,
}

/// What came of a press, and the page that shows its effect.
#[derive(Clone)]
pub struct Pressed {
    pub outcome: Outcome,
    pub home: String,
}

type Loading<'a, T> = LocalBoxFuture<'a, Result<T, Problem>>;

/// A [`Button`], whatever its subject.
pub trait AnyButton: Sync {
    fn link(&self, key: &str) -> String;
    fn label(&self) -> &'static str;
    fn is_risky(&self) -> bool;
    /// `None` for another kind of subject.
    fn verdict(&self, subject: &dyn Any) -> Option<Verdict>;
    fn confirm<'a>(&'a self, worker: &'a Worker, key: &'a str) -> Loading<'a, Confirmation>;
    /// The rule is not asked first: the write applies it, in its transaction.
    fn press<'a>(
        &'a self,
        worker: &'a Worker,
        key: &'a str,
        form: &'a Form,
    ) -> Loading<'a, Pressed>;
}

impl<S: Subject> AnyButton for Button<S> {
    fn link(&self, key: &str) -> String {
        link(&format!("/actions/{}", self.verb), [("on", key)])
    }

    fn label(&self) -> &'static str {
        self.label
    }

    fn is_risky(&self) -> bool {
        self.is_risky
    }

    fn verdict(&self, subject: &dyn Any) -> Option<Verdict> {
        subject.downcast_ref().map(self.rule)
    }

    fn confirm<'a>(&'a self, worker: &'a Worker, key: &'a str) -> Loading<'a, Confirmation> {
        Box::pin(async move {
            let subject = S::load(worker, key).await?;
            Ok(Confirmation {
                question: self.question,
                verdict: (self.rule)(&subject),
                consequence: (self.consequence)(&subject),
                facts: subject.facts().await?,
                inputs: (self.inputs)(&subject),
                home: subject.home(),
            })
        })
    }

    fn press<'a>(
        &'a self,
        worker: &'a Worker,
        key: &'a str,
        form: &'a Form,
    ) -> Loading<'a, Pressed> {
        Box::pin(async move {
            let subject = S::load(worker, key).await?;
            Ok(Pressed { outcome: (self.run)(&subject, form).await, home: subject.home() })
        })
    }
}
