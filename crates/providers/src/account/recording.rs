//! Making one of an account's calls, and its masked record.

use subgate_domain::{CallRecord, CallResult, Failure, RecordCalls};

use super::Account;
use crate::findings::Finding;
use crate::http::REMOVED;
use crate::provider::{Api, PlannedCall};
use crate::{CallLog, CallSubject, Operation};

impl Account {
    /// Makes one call, and adds its record to the current [`CallLog`].
    pub(super) async fn call<T: Finding>(
        &self,
        operation: Operation,
        subject: CallSubject,
        plan: impl FnOnce(&dyn Api) -> PlannedCall<T>,
    ) -> Result<T, Failure> {
        // Read once, so that a reload cannot part the credentials from their mask.
        let parts = self.parts.get();
        let (api, base_url) = parts
            .api
            .as_ref()
            .zip(self.base_url.as_ref())
            .ok_or_else(|| operation.unsupported())?;
        let (call, secrets) = (plan(&**api)?, &parts.secrets);
        let log = CallLog::current().map(|log| (log.new_id(), log));
        let mut ended = self.client.get().run(operation.as_str(), base_url, &call, secrets).await;

        let decline = ended.outcome.as_mut().ok().and_then(Finding::decline);
        if let Some(message) = decline.and_then(|error| error.message.as_mut()) {
            *message = call.error_mask(secrets, ended.reply.as_ref()).replace(message, REMOVED);
        }
        let (result, error) = match &ended.outcome {
            Ok(found) if found.has_unknown_status() => {
                (CallResult::Unknown, Some("its status is not known to subgate".to_owned()))
            }
            Ok(_) => (CallResult::Ok, None),
            Err(failure) => (failure.kind.into(), Some(failure.to_string())),
        };
        let is_recorded = self.records(operation, result);
        if let Some((id, log)) = log.filter(|(_, log)| is_recorded || log.records_all()) {
            let mask = call.mask(secrets, ended.reply.as_ref());
            let record = CallRecord {
                id,
                account: self.name.clone(),
                operation: operation.as_str().to_owned(),
                subscription_id: None,
                payment_id: None,
                started_at: id.made_at(),
                duration_ms: ended.duration.as_millis() as u64,
                result,
                request: Some(call.masked(base_url, &mask)),
                response: ended.masked_response(&mask),
                error: error.map(|error| mask.apply(&error)),
            };
            log.add(subject, record);
        }
        ended.outcome
    }

    fn records(&self, operation: Operation, result: CallResult) -> bool {
        match self.record_calls {
            _ if result != CallResult::Ok => true,
            RecordCalls::Failures => false,
            RecordCalls::Writes => !operation.is_look_up(),
            RecordCalls::All => true,
        }
    }
}
