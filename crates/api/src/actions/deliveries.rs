//! The actions on deliveries.

use subgate_worker::{DismissDeliveryError, Replayed};

use super::Action;
use super::button::{Button, Verdict, done};
use super::form::no_inputs;
use super::subjects::OnDelivery;
use crate::formatting::Text;
use crate::problem::Problem;
use crate::route::route;
use crate::users::UserRole::{Admin, Support};
use crate::v1::{deliveries, triggers};

pub static ALL: &[&Action] = &[&REPLAY, &DISMISS, &REPLAY_MATCHING, &TRIGGER];

static REPLAY: Action = Action {
    name: "deliveries.replay",
    role: Admin,
    route: route!(POST "/v1/deliveries/{delivery}/replay" => deliveries::replay),
    button: Some(&Button::<OnDelivery> {
        verb: "replay",
        label: "Replay",
        is_risky: false,
        rule: |it| {
            it.worker.why_not_replayable(&it.kept).map_or(Verdict::Offered, Verdict::withheld)
        },
        question: "Replay this delivery?",
        consequence: |_| {
            "Its body is read again with today's code and settings. No status can move back, and no \
             event is sent twice."
                .into()
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                let replayed = it.worker.replay(it.kept.summary.id, false).await?;
                let Replayed { outcome, reason, .. } =
                    replayed.ok_or_else(|| Problem::not_found("delivery"))?;
                let reason = reason.map(|reason| reason.sentence()).unwrap_or_default();
                Ok(format!("Replayed, with the outcome {outcome}. {reason}"))
            })
        },
    }),
};

static DISMISS: Action = Action {
    name: "deliveries.dismiss",
    role: Support,
    route: route!(POST "/v1/deliveries/{delivery}/dismiss" => deliveries::dismiss),
    button: Some(&Button::<OnDelivery> {
        verb: "dismiss-delivery",
        label: "Dismiss",
        is_risky: false,
        rule: |it| Verdict::when(DismissDeliveryError::check(&it.kept.summary).is_ok()),
        question: "Dismiss this delivery?",
        consequence: |_| {
            "Its outcome becomes ignored. Its body is kept, and it can still be replayed.".into()
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                let dismissed = it.worker.dismiss_delivery(it.kept.summary.id).await?;
                done(dismissed.is_some(), "The delivery was dismissed.")
            })
        },
    }),
};

static REPLAY_MATCHING: Action = Action {
    name: "deliveries.replay",
    role: Admin,
    route: route!(POST "/v1/deliveries/replay" => deliveries::replay_matching),
    button: None,
};

static TRIGGER: Action = Action {
    name: "triggers.create",
    role: Admin,
    route: route!(POST "/v1/triggers" => triggers::trigger),
    button: None,
};
