//! What the record of a call needs to know about a reply that was read.

use subgate_domain::{
    ChargeReply, Created, PaymentError, PaymentReport, Refund, RefundReport, Report, Status,
};

use crate::RefundBody;

/// What a call gives when it succeeds.
pub(crate) trait Finding {
    fn has_unknown_status(&self) -> bool {
        false
    }

    /// The provider's own words about a decline, which may quote a secret.
    fn decline(&mut self) -> Option<&mut PaymentError> {
        None
    }
}

impl Finding for Created {}

impl Finding for Refund {}

impl Finding for RefundBody {}

impl Finding for RefundReport {
    fn decline(&mut self) -> Option<&mut PaymentError> {
        self.error.as_mut()
    }
}

impl Finding for Report {
    fn has_unknown_status(&self) -> bool {
        self.status == Status::Unknown
    }
}

impl Finding for PaymentReport {
    fn has_unknown_status(&self) -> bool {
        self.unknown_status
    }

    fn decline(&mut self) -> Option<&mut PaymentError> {
        self.error.as_mut()
    }
}

impl Finding for Option<PaymentReport> {
    fn has_unknown_status(&self) -> bool {
        self.as_ref().is_some_and(Finding::has_unknown_status)
    }

    fn decline(&mut self) -> Option<&mut PaymentError> {
        self.as_mut()?.decline()
    }
}

impl Finding for ChargeReply {
    fn decline(&mut self) -> Option<&mut PaymentError> {
        match self {
            Self::Report(report) => report.decline(),
            Self::Authorized { .. } => None,
        }
    }
}
