//! A deployment under load, and the means to harm it.

mod billing;
mod disk;
mod evidence;
mod faults;
mod load;
mod progress;
mod trial;

use subgate_testkit::own_servers as servers;

pub use evidence::depth;
pub use faults::Fault;
pub use load::Pace;
pub use progress::{FOR_GOOD, LOG_REQUESTS, replies, requests_to_record};
pub use servers::{Server, Servers};
pub use trial::{Plan, Trial, Verdict};
