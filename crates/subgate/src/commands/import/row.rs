//! One row of the file, as it is sent.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use subgate_domain::input::Fault;

#[derive(Serialize, Deserialize)]
pub struct Row {
    pub number: u64,
    pub provider_id: Option<String>,
    /// The cell of [`super::kind::Kind::id_time`], as it was written. Rows of one day sort together
    /// in any order of day, month and year.
    pub id_time: Option<String>,
    /// The object that is sent.
    pub fields: Box<RawValue>,
    /// What the API cannot see. A fault with no field is the whole row's.
    pub faults: Vec<Fault>,
}
