//! The actions that bring data in, take it out, or erase it.

use super::Action;
use crate::route::route;
use crate::users::UserRole::{Admin, Viewer};
use crate::v1::{erasures, exports, imports};

pub static ALL: &[&Action] = &[
    &IMPORT,
    &IMPORT_PAYMENTS,
    &EXPORT_SUBSCRIPTIONS,
    &EXPORT_PAYMENTS,
    &EXPORT_REFUNDS,
    &EXPORT_SCHEDULES,
    &ERASE,
];

static IMPORT: Action = Action {
    name: "imports.create",
    role: Admin,
    route: route!(POST "/v1/imports" => imports::import),
    button: None,
};

static IMPORT_PAYMENTS: Action = Action {
    name: "imports.payments",
    role: Admin,
    route: route!(POST "/v1/imports/payments" => imports::payments),
    button: None,
};

pub static EXPORT_SUBSCRIPTIONS: Action = Action {
    name: "exports.subscriptions",
    role: Viewer,
    route: route!(GET "/v1/exports/subscriptions" => exports::subscriptions),
    button: None,
};

pub static EXPORT_PAYMENTS: Action = Action {
    name: "exports.payments",
    role: Viewer,
    route: route!(GET "/v1/exports/payments" => exports::payments),
    button: None,
};

pub static EXPORT_REFUNDS: Action = Action {
    name: "exports.refunds",
    role: Viewer,
    route: route!(GET "/v1/exports/refunds" => exports::refunds),
    button: None,
};

static EXPORT_SCHEDULES: Action = Action {
    name: "exports.schedules",
    role: Viewer,
    route: route!(GET "/v1/exports/schedules" => exports::schedules),
    button: None,
};

static ERASE: Action = Action {
    name: "erasures.create",
    role: Admin,
    route: route!(POST "/v1/erasures" => erasures::erase),
    button: None,
};
