//! subgate's types and business rules. Nothing here does I/O or reads a clock.
//!
//! A webhook is stored as a [`Delivery`] and parsed into a [`Notice`]. The [`Book`] applies the
//! notice to a subscription's [`Record`], and writes an [`Event`] if something changed. Work for
//! later is a [`Task`].
//!
//! Start at [`Status`], then read `book`. [`input`] parses and validates outside data. `schedule`
//! has the rules of renewals, and `import` reads a merchant's existing subscriptions.

mod access;
mod account;
mod action;
mod audit;
mod book;
mod call;
mod call_record;
mod charge;
mod charge_request;
mod charging;
mod compat;
mod delivery;
mod event;
mod id;
mod import;
pub mod input;
mod mask;
mod money;
mod notice;
mod payment;
mod phone;
#[cfg(test)]
mod properties;
mod record;
mod refund;
mod refusal;
mod reloadable;
mod request;
mod schedule;
mod secret;
pub mod spreadsheet;
mod status;
mod string_enum;
mod subscription;
mod task;
mod time;
mod totals;
mod warning;

pub use access::Access;
pub use account::{AccountName, ChargedByProvider, InvalidAccountName, Rulebook, Rules};
pub use action::{Action, ActionKind, Actor};
pub use audit::AuditEntry;
pub use book::{
    Book, CALL_MARGIN, CancelDay, CancelRefusal, Changes, ChargeLookup, ChargeRefusal, Correction,
    CorrectionRefusal, CreateConflict, NewCharge, NewCreate, NewRefund, NotReleasable,
    PaymentCorrection, PaymentCorrectionRefusal, PlannedCancelRefusal, RefundRefusal,
    ReplaceRefusal, ResolveRefusal, Row, ScheduleAction, SubscriptionUpdate, UpdateRefusal,
};
pub use call::{Checkout, Created, Failure, FailureKind, Order, Trial, without_contacts};
pub use call_record::{CallRecord, CallRequest, CallResponse, CallResult, RecordCalls};
pub use charge::{
    ChargeCall, ChargeKey, ChargeOrder, ChargeReply, ChargeRules, ChargeStep, ChargeWorkings,
    FailedBy, NotChargeable,
};
pub use charge_request::ChargeRequest;
pub use charging::{Breaker, Charging, Pause, PauseReason};
pub use compat::LateAmount;
pub use delivery::{Delivery, Outcome, Verdict};
pub use event::{Event, EventData, EventType};
pub use id::{
    AuditId, CallId, DeliveryId, EventId, InvalidId, InvalidProviderId, PaymentId, ProviderId,
    RefundId, SubscriptionId,
};
pub use import::{
    DateOrder, DecimalMark, IMPORT_FIELDS, ImportFormat, ImportRow, PAYMENT_FIELDS, RowCounts,
    RowOutcome, RowResult, RowSchedule,
};
pub use mask::{Mask, MaskedText};
pub use money::{Amount, Currency, InvalidAmount, InvalidCurrency};
pub use notice::{Hint, Notice, PaymentReport, Refund, Report};
pub use payment::{Claim, Payment, PaymentError, PaymentOrigin, PaymentWorkings, Retry};
pub use phone::{Country, InvalidCountry, InvalidPhone, Phone};
pub use record::{Answer, Attempt, Record, Resend, Stamp, Workings};
pub use refund::{
    PaymentRefund, RefundCall, RefundOrigin, RefundReport, RefundStatus, RefundWorkings,
    refund_number,
};
pub use refusal::RefusedSender;
pub use reloadable::Reloadable;
pub use request::{CreateRequest, ReturnUrls, read_metadata};
pub use schedule::{
    BillingPeriod, ExportedSchedule, FirstDates, Forecast, ListedPeriod, Period, PeriodPosition,
    PeriodSource, PeriodStatus, Periods, PlannedChange, Renewal, RenewalKey, Schedule,
    ScheduleChange, ScheduleRefusal, ScheduleRules, ScheduleState, ScheduleStatus, ScheduleTerms,
    Stall, StallCause,
};
pub use secret::Secret;
pub use status::{PaymentStatus, Status};
pub use string_enum::UnknownWord;
pub use subscription::{
    Attention, AttentionCode, Customer, Details, Document, Interval, IntervalUnit, Metadata,
    Origin, Plan, ProviderError, Subscription,
};
pub use task::{Task, Work};
pub use time::{Backoff, after, before, elapsed, in_words};
pub use totals::{Share, Total, Totals};
pub use warning::Warning;
