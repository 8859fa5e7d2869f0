//! A consumed message, and the properties that messages are made of.

use std::fmt;
use std::time::Duration;

use lapin::options::BasicAckOptions;
use lapin::types::{ShortString, is_sendable_short_string};
use lapin::{BasicProperties, Channel};
use subgate_domain::input::Charset;

use crate::BrokerError;
use crate::consumer::Closer;
use crate::error::within;

const ACK_DEADLINE: Duration = Duration::from_secs(2);
const PERSISTENT: u8 = 2;

/// A consumed message. If it is never acked, it is delivered again when its channel closes.
pub struct Message {
    pub(crate) delivery: lapin::message::Delivery,
    /// Keeps the channel open for the ack, even after the consumer is dropped.
    pub(crate) channel: Channel,
    pub(crate) _closer: Closer,
}

impl Message {
    pub fn body(&self) -> &[u8] {
        &self.delivery.data
    }

    pub fn message_id(&self) -> Option<&str> {
        usable(self.delivery.properties.message_id())
    }

    /// The AMQP `type` property.
    pub fn kind(&self) -> Option<&str> {
        usable(self.delivery.properties.kind())
    }

    pub fn charset(&self) -> Option<Charset> {
        let properties = &self.delivery.properties;
        Charset::declared(usable(properties.content_type()), usable(properties.content_encoding()))
    }

    pub fn reply_to(&self) -> Option<&str> {
        usable(self.delivery.properties.reply_to())
    }

    pub(crate) fn correlation_id(&self) -> Option<&str> {
        usable(self.delivery.properties.correlation_id())
    }

    /// True once its channel has closed, which puts it back in the queue for any worker.
    pub fn is_requeued(&self) -> bool {
        !self.channel.status().connected()
    }

    /// Acks this message alone. A failure is only logged, since RabbitMQ then delivers it again.
    pub async fn ack(&self) {
        self.send_ack(BasicAckOptions { multiple: false }).await;
    }

    pub(crate) async fn send_ack(&self, options: BasicAckOptions) {
        if let Err(error) = within(ACK_DEADLINE, self.delivery.acker.ack(options)).await {
            tracing::warn!(%error, "an ack was lost, so its messages will come again");
        }
    }

    /// The properties for a copy of it: what a worker needs to act on it and to answer.
    pub(crate) fn copied_properties(&self) -> BasicProperties {
        let content_type = usable(self.delivery.properties.content_type());
        let mut copy = persistent(content_type.unwrap_or("application/json").into());
        if let Some(encoding) = usable(self.delivery.properties.content_encoding()) {
            copy = copy.with_content_encoding(encoding.into());
        }
        if let Some(id) = self.message_id() {
            copy = copy.with_message_id(id.into());
        }
        if let Some(kind) = self.kind() {
            copy = copy.with_type(kind.into());
        }
        if let Some(queue) = self.reply_to() {
            copy = copy.with_reply_to(queue.into());
        }
        if let Some(id) = self.correlation_id() {
            copy = copy.with_correlation_id(id.into());
        }
        copy
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message").field("bytes", &self.body().len()).finish_non_exhaustive()
    }
}

/// A property that lapin cannot send counts as absent. Otherwise the message could never be
/// dead-lettered.
fn usable(property: &Option<ShortString>) -> Option<&str> {
    let text = property.as_ref()?.as_str();
    (!text.is_empty() && is_sendable_short_string(text)).then_some(text)
}

/// `ShortString::from` panics on long text.
pub(crate) fn short(text: &str) -> Result<ShortString, BrokerError> {
    is_sendable_short_string(text).then(|| text.into()).ok_or(BrokerError::BadName)
}

pub(crate) fn persistent(content_type: ShortString) -> BasicProperties {
    BasicProperties::default().with_delivery_mode(PERSISTENT).with_content_type(content_type)
}
