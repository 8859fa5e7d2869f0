//! TumiPay's webhook. Its field names are not public, so it is read where the merchant points.

use serde_json::{Value, json};
use subgate_domain::input::{Field, Fields, Json, Object};
use subgate_domain::{Notice, Report, Status};

use crate::Sample;
use crate::provider::Webhooks;
use crate::wire::{self, MAX_TEXT_CHARS, ObjectExt, ParseError, WordMap, notice};

const MAX_EVENTS: usize = 100;
const MAX_POINTER_STEPS: usize = 16;

/// The member that holds a sample for which the settings give no shape. It is ours, not TumiPay's.
const SAMPLE_KEY: &str = "subgate_sample";
/// The changes for which TumiPay says that it sends a webhook.
const SAMPLE_EVENTS: WordMap<Status> = WordMap(&[
    ("created", Status::Active),
    ("cancelled", Status::Cancelled),
    ("expired", Status::Expired),
]);

pub struct Webhook(pub Option<Layout>);

impl Webhooks for Webhook {
    fn read(&self, body: &[u8]) -> Notice {
        match &self.0 {
            Some(layout) => notice(body, |body| layout.notice(body)),
            None => Notice::Unrecognised(
                "the account has no webhook settings; add them, then replay this".to_owned(),
            ),
        }
    }

    fn missing_setting(&self) -> Option<&'static str> {
        self.0.is_none().then_some("webhook")
    }

    fn sample(&self, sample: &Sample) -> String {
        let event = SAMPLE_EVENTS.word_or_ours(sample.status);
        let stand_in =
            || json!({SAMPLE_KEY: {"subscription_id": sample.provider_id, "event": event}});
        self.0
            .as_ref()
            .and_then(|layout| layout.sample(sample))
            .unwrap_or_else(stand_in)
            .to_string()
    }

    fn read_sample(&self, body: &[u8]) -> Notice {
        notice(body, |object| {
            let Some(stand_in) = object.object(SAMPLE_KEY) else { return Ok(self.read(body)) };
            let (status, event) = SAMPLE_EVENTS.read(&stand_in, "event")?;
            let report = Report::new(stand_in.required_id("subscription_id")?, status);
            Ok(Report { provider_status: Some(event), ..report }.into())
        })
    }
}

/// Where the id and the event are, and what each event means.
pub struct Layout {
    id: Pointer,
    event: Pointer,
    statuses: Vec<(String, Status)>,
    ignored_events: Vec<String>,
}

impl Layout {
    pub fn configure(settings: &Fields<'_>) -> Option<Self> {
        let [id, event] =
            ["id_pointer", "event_pointer"].map(|key| Pointer::read(&settings.get(key).required()));
        let table = settings.get("statuses").required();
        let reported: Vec<_> = Status::REPORTED.iter().map(|status| status.as_str()).collect();
        let entry = |(event, status): (String, Field<'_>)| {
            Some((event, status.required().one_of(&reported)?.parse().ok()?))
        };
        let statuses: Vec<_> = table.entries(MAX_EVENTS).into_iter().filter_map(entry).collect();
        let ignored = settings.get("ignored_events").list(MAX_EVENTS);
        let ignored_events =
            ignored.iter().filter_map(|event| event.text(MAX_TEXT_CHARS)).collect();
        table.faults().require(table.path(), statuses.first())?;
        Some(Self { id: id?, event: event?, statuses, ignored_events })
    }

    /// The event is read first: one about a transaction need not name a subscription.
    fn notice(&self, body: &Object<'_>) -> Result<Notice, ParseError> {
        let event = self.event.find(body).and_then(Json::text);
        let event = event.ok_or_else(|| ParseError::unknown("event at event_pointer", None))?;
        let known = self.statuses.iter().find(|(name, _)| name.eq_ignore_ascii_case(&event));
        let id = self.id.find(body).and_then(wire::id);
        if known.is_none() && self.is_routine(&event) {
            let reason = "Its event does not change a subscription's status.".to_owned();
            return Ok(Notice::Routine { reason, subscription: id, payment: None });
        }
        let (name, status) =
            known.ok_or_else(|| ParseError::unknown("event", Some(&event)).about(id.clone()))?;
        let id = id.ok_or_else(|| ParseError::missing("the id at id_pointer"))?;
        Ok(Report { provider_status: Some(name.clone()), ..Report::new(id, *status) }.into())
    }

    /// Only the merchant knows the names of the transaction events. An event that the settings do
    /// not list may be a misspelt cancel, so it is not passed over.
    fn is_routine(&self, event: &str) -> bool {
        self.ignored_events.iter().any(|name| name.eq_ignore_ascii_case(event))
    }

    fn sample(&self, sample: &Sample) -> Option<Value> {
        let (event, _) = self.statuses.iter().find(|(_, status)| *status == sample.status)?;
        let mut body = Value::Null;
        *self.event.make(&mut body)? = json!(event);
        *self.id.make(&mut body)? = json!(sample.provider_id);
        Some(body)
    }
}

/// The steps of an RFC 6901 JSON pointer.
struct Pointer(Vec<String>);

impl Pointer {
    fn read(field: &Field<'_>) -> Option<Self> {
        let text = field.text(MAX_TEXT_CHARS)?;
        let unescape = |step: &str| step.replace("~1", "/").replace("~0", "~");
        let steps: Vec<_> = text.split('/').skip(1).map(unescape).collect();
        if !text.starts_with('/') || steps.len() > MAX_POINTER_STEPS {
            return field.refuse("must be a JSON pointer, such as /data/id");
        }
        Some(Self(steps))
    }

    fn find<'a>(&self, body: &Object<'a>) -> Option<Json<'a>> {
        let (first, rest) = self.0.split_first()?;
        rest.iter().try_fold(body.get(first)?, |value, step| match value.object() {
            Some(object) => object.get(step),
            None => value.list()?.get(step.parse::<usize>().ok()?).copied(),
        })
    }

    /// The place that it points to, made of objects as needed.
    fn make<'v>(&self, body: &'v mut Value) -> Option<&'v mut Value> {
        self.0.iter().try_fold(body, |value, step| {
            (value.is_null() || value.is_object()).then(move || &mut value[step])
        })
    }
}
